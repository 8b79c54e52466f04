#pragma once

// A row in the shape of a heap.

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "delta/cache/store/heap.h"
#include "delta/pg/conversion.h"
#include "delta/pg/ordinal.h"
#include "delta/pg/position.h"

namespace delta::store {

class Row {
 public:
  explicit Row(const Heap& heap);

  /// Calls `visit` with each row of `group` in this Row. A row that has its position, or is
  /// `removed`, gets its key. They come in order of key, so that neighbours are stored on one page.
  /// The current memory context is reset after each row.
  void unpack(const wire::RowGroup& group, const std::function<void()>& visit);
  /// The values last as long as `tuple`.
  void read(HeapTuple tuple, TupleDesc descriptor);
  /// Has these values of `columns`, which include the position, and no others.
  void assign(const coverage::ColumnSet& columns, const Datum* values, const bool* nulls);
  /// Takes the values of the columns that `other` has.
  void take(const Row& other);
  /// Forgets all other columns.
  void keep(const coverage::ColumnSet& kept);

  /// The columns of this row that `regions` hold. Missing if it lies in none of them.
  std::optional<coverage::ColumnSet> held_columns(std::span<const coverage::Region> regions) const;

  space::Key key() const { return key_; }
  const coverage::ColumnSet& columns() const { return columns_; }
  Datum value(int column) const;
  bool is_null(int column) const;
  /// NaN for NULL, which no interval contains, and for a type that has no ordinals.
  double ordinal(int column) const;

  /// For heap_form_tuple.
  Datum* values();
  bool* nulls() { return nulls_.get(); }

 private:
  space::Key key_of_position() const;
  void try_conversions();

  const Heap& heap_;
  std::vector<pg::Ordinal> ordinals_;
  /// For each of the heap's converted columns.
  std::vector<pg::Conversion> conversions_;
  pg::PositionReader position_;
  std::vector<Datum> values_;
  std::unique_ptr<bool[]> nulls_;
  space::Key key_ = 0;
  coverage::ColumnSet columns_;
};

}  // namespace delta::store
