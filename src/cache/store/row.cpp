#include "delta/cache/store/row.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/store/view.h"
#include "delta/core/wire/damaged.h"
#include "delta/pg/lifetime.h"
#include "delta/source/remote/conversions.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/pg_type.h"
}

namespace delta::store {
namespace {

std::size_t index_of(int column) { return attribute_of(column) - 1; }

/// The heap's column for each of the block's, after the key that a `removed` block begins with.
std::vector<int> columns_in(const Heap& heap, const wire::RowGroup& group) {
  if (group.kind == wire::RowGroup::Kind::removed) return heap.description.primary_key;
  const coverage::ColumnSet required = group.kind == wire::RowGroup::Kind::widened
                                           ? coverage::ColumnSet(heap.description.primary_key)
                                           : heap.base_columns;
  if (!heap.all_columns.contains(group.columns) || !group.columns.contains(required)) {
    throw wire::Damaged("A block has columns that were not asked for.");
  }
  return group.columns.members();
}

/// A block's rows, to be read in any order.
class UnpackedBlock {
 public:
  UnpackedBlock(const std::vector<pg::ColumnType>& types, std::string_view block)
      : unpacker_(types), width_(types.size()) {
    unpacker_.open(block);
    rows_ = unpacker_.rows_left();
    values_ = std::make_unique_for_overwrite<Datum[]>(rows_ * width_);
    nulls_ = std::make_unique_for_overwrite<bool[]>(rows_ * width_);
    for (std::size_t row = 0; row < rows_; ++row) {
      unpacker_.next(&values_[row * width_], &nulls_[row * width_]);
    }
  }

  std::size_t rows() const { return rows_; }
  const Datum* values(std::size_t row) const { return &values_[row * width_]; }
  const bool* nulls(std::size_t row) const { return &nulls_[row * width_]; }

 private:
  /// It owns what the values point to.
  pg::RowUnpacker unpacker_;
  std::size_t width_;
  std::size_t rows_ = 0;
  std::unique_ptr<Datum[]> values_;
  std::unique_ptr<bool[]> nulls_;
};

}  // namespace

Row::Row(const Heap& heap)
    : heap_(heap),
      values_(index_of(static_cast<int>(heap.types.size()))),
      nulls_(std::make_unique<bool[]>(values_.size())) {
  for (const pg::ColumnType& column : heap.types) {
    ordinals_.push_back(
        pg::call([&] { return OidIsValid(column.type) ? pg::ordinal_for(column.type) : nullptr; }));
  }
  std::vector<Oid> types;
  for (const int column : heap.description.position_columns)
    types.push_back(heap.types[column].type);
  position_ = pg::call([&] { return pg::PositionReader(heap.description.curve, types); });
  for (const Heap::ConvertedColumn& column : heap.converted) {
    conversions_.emplace_back(heap.types[column.stored].type, column.declared);
  }
}

void Row::unpack(const wire::RowGroup& group, const std::function<void()>& visit) {
  const bool keyed = group.kind == wire::RowGroup::Kind::removed;
  std::vector<int> columns = columns_in(heap_, group);
  std::ranges::sort(columns);
  std::vector<pg::ColumnType> types;
  if (keyed) types.push_back({INT8OID});
  for (const int column : columns) types.push_back(heap_.types[column]);

  const UnpackedBlock block(types, group.block);
  keep({});
  columns_ = coverage::ColumnSet(columns);
  // Where a column is in the block's rows, and where in this one.
  using Places = std::vector<std::pair<std::size_t, std::size_t>>;
  Places all;
  Places of_position;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    all.emplace_back(keyed ? i + 1 : i, index_of(columns[i]));
    if (std::ranges::count(heap_.description.position_columns, columns[i]) > 0) {
      of_position.push_back(all.back());
    }
  }
  const auto take_from = [&](std::size_t row, const Places& places) {
    const Datum* values = block.values(row);
    const bool* nulls = block.nulls(row);
    for (const auto& [from, to] : places) {
      values_[to] = values[from];
      nulls_[to] = nulls[from];
    }
  };

  pg::Scratch scratch;
  std::vector<std::pair<space::Key, std::size_t>> order;
  order.reserve(block.rows());
  for (std::size_t row = 0; row < block.rows(); ++row) {
    space::Key key = 0;
    if (keyed) {
      key = DatumGetInt64(block.values(row)[0]);
    } else if (group.kind != wire::RowGroup::Kind::widened) {
      const pg::InContext per_row(scratch.reset());
      take_from(row, of_position);
      key = key_of_position();
    }
    order.emplace_back(key, row);
  }
  if (!std::ranges::is_sorted(order)) std::ranges::sort(order);
  for (const auto& [key, row] : order) {
    const pg::InContext per_row(scratch.reset());
    take_from(row, all);
    key_ = key;
    if (!keyed) try_conversions();
    visit();
  }
}

/// A local scan converts the values of rows that its conditions will reject, and that the
/// repository would never have converted. So a value that fails must not be held.
void Row::try_conversions() {
  for (std::size_t i = 0; i < conversions_.size(); ++i) {
    const Heap::ConvertedColumn& column = heap_.converted[i];
    if (!columns_.contains(column.stored) || is_null(column.stored)) continue;
    try {
      conversions_[i](value(column.stored));
    } catch (const pg::ServerError& failure) {
      if (ERRCODE_TO_CATEGORY(failure.data->sqlerrcode) != ERRCODE_DATA_EXCEPTION) throw;
      failure.reword({failure.data->sqlerrcode,
                      "a value of " + remote::column_in_words(heap_.record.table, column.own + 1) +
                          " cannot be read as the type that is declared"});
      throw;
    }
  }
}

void Row::read(HeapTuple tuple, TupleDesc descriptor) {
  pg::call([&] { heap_deform_tuple(tuple, descriptor, values_.data(), nulls_.get()); });
  key_ = DatumGetInt64(values_[key_attribute - 1]);
  columns_ = coverage::ColumnSet::from_mask(pg::bytes_of(values_[mask_attribute - 1]));
}

void Row::assign(const coverage::ColumnSet& columns, const Datum* values, const bool* nulls) {
  keep({});
  columns_ = columns;
  for (const int column : columns.members()) {
    values_[index_of(column)] = *values++;
    nulls_[index_of(column)] = *nulls++;
  }
  key_ = key_of_position();
}

void Row::take(const Row& other) {
  for (const int column : other.columns_.members()) {
    values_[index_of(column)] = other.value(column);
    nulls_[index_of(column)] = other.is_null(column);
  }
  columns_ = columns_ | other.columns_;
}

void Row::keep(const coverage::ColumnSet& kept) {
  columns_ = columns_ & kept;
  for (int column = 0; column < std::ssize(heap_.types); ++column) {
    if (!columns_.contains(column)) nulls_[index_of(column)] = true;
  }
}

std::optional<coverage::ColumnSet> Row::held_columns(
    std::span<const coverage::Region> regions) const {
  const auto passes = [&](const coverage::Cut& cut) {
    return cut == coverage::some_rows || cut.interval.contains(ordinal(cut.column));
  };
  std::optional<coverage::ColumnSet> held;
  for (const coverage::Region& region : regions) {
    if (!region.keys.contains(key_) || !std::ranges::all_of(region.cuts, passes)) continue;
    held = held ? *held | region.columns : region.columns;
  }
  return held;
}

Datum Row::value(int column) const { return values_[index_of(column)]; }

bool Row::is_null(int column) const { return nulls_[index_of(column)]; }

Datum* Row::values() {
  values_[key_attribute - 1] = Int64GetDatum(key_);
  values_[mask_attribute - 1] = pg::datum_of(columns_.mask());
  nulls_[key_attribute - 1] = nulls_[mask_attribute - 1] = false;
  return values_.data();
}

double Row::ordinal(int column) const {
  if (is_null(column) || ordinals_[column] == nullptr) return std::nan("");
  return pg::call([&] { return ordinals_[column](value(column)); });
}

space::Key Row::key_of_position() const {
  const std::vector<int>& columns = heap_.description.position_columns;
  const auto value_of = [&](int i) {
    return NullableDatum{value(columns[i]), is_null(columns[i])};
  };
  return heap_.description.curve.key(pg::call([&] { return position_(value_of); }));
}

}  // namespace delta::store
