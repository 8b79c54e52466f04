#pragma once

// Reads the rows of a heap for a scan. A heap also holds rows that were not validated for this run,
// or that lack columns, and none of those may pass.

#include <string>
#include <utility>
#include <vector>

#include "delta/cache/local/scan_plan.h"
#include "delta/pg/conversion.h"
#include "delta/pg/error.h"
#include "delta/pg/ordinal.h"

extern "C" {
#include "access/htup.h"
#include "access/tupdesc.h"
#include "executor/tuptable.h"
}

namespace delta::local {

/// Takes a heap's tuples apart, straight into the columns of the foreign table.
class RowReader {
 public:
  /// Keeps a reference to `plan`.
  RowReader(const ScanPlan& plan, TupleDesc heap);

  /// False if the row is outside the plan's keys or cut, or lacks one of its columns. Otherwise
  /// fills in those columns, and no others. It may allocate.
  pg::Ereports<bool> read(HeapTupleHeader tuple, Datum* values, bool* nulls);
  /// Call when the plan's keys have changed.
  void forget_keys() { recent_ = {}; }

 private:
  struct Attribute {
    int16 length;
    /// One less than the alignment, in bytes.
    uint8 alignment_mask;
    bool by_value;
    bool is_cut;
    /// Negative if it is only stepped over.
    int slot_index;
  };

  void add_place(const ColumnPlace& place);
  void convert(Datum* values, const bool* nulls);
  bool has_key(space::Key key);
  pg::Ereports<bool> has_columns(const char* mask) const;

  const ScanPlan& plan_;
  /// From the first after the mask to the last that is needed.
  std::vector<Attribute> attributes_;
  /// Slot indexes, for foreign columns that name the same column of the repository.
  std::vector<std::pair<int, int>> copies_;
  /// For each of the plan's converted columns.
  std::vector<pg::Conversion> conversions_;
  std::string mask_;
  pg::Ordinal cut_ordinal_ = nullptr;
  /// The range of the last key that passed. Neighbours in the heap are often neighbours in the sky.
  space::Range recent_;
};

/// Copies the first `count` values of `row`. A pointer into the store's TOAST table would outlive
/// the snapshot that keeps it valid, so its value is fetched into the current memory context.
pg::Ereports<void> copy_without_toast_pointers(const TupleTableSlot* row, int count, Datum* values,
                                               bool* nulls);

}  // namespace delta::local
