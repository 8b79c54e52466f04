#include "delta/cache/store/heap.h"

#include <algorithm>

#include "delta/cache/store/column_types.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/view.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/fallback_tracking.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/htup_details.h"
#include "access/tupdesc.h"
#include "catalog/pg_am.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
}

namespace delta::store {
namespace {

/// The tuple header, line pointer, key and mask.
constexpr double row_overhead = 48;

void read_types(Heap& heap) {
  const pg::Table table(heap.record.heap, AccessShareLock);
  heap.types.resize(heap.description.columns.size());
  for (int column = 0; column < std::ssize(heap.types); ++column) {
    if (attribute_of(column) > table.descriptor()->natts) break;
    const auto* attribute = TupleDescAttr(table.descriptor(), attribute_of(column) - 1);
    if (attribute->attisdropped || NameStr(attribute->attname) != stored_name(column)) continue;
    heap.types[column] = {attribute->atttypid, attribute->atttypmod};
    heap.all_columns.add(column);
  }
}

/// Whether `index` is valid, and as create_heap would make one on `attributes`.
bool is_index_on(Oid index, Relation heap, std::span<const int> attributes) {
  HeapTuple row = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
  if (row == nullptr) return false;
  const auto* form = reinterpret_cast<Form_pg_index>(GETSTRUCT(row));
  bool fits = form->indisvalid && form->indnkeyatts == form->indnatts &&
              std::ranges::equal(std::span(form->indkey.values, form->indnatts), attributes);
  ReleaseSysCache(row);
  for (int i = 0; fits && i < std::ssize(attributes); ++i) {
    const auto* column = TupleDescAttr(RelationGetDescr(heap), attributes[i] - 1);
    fits =
        get_index_column_opclass(index, i + 1) == GetDefaultOpClass(column->atttypid, BTREE_AM_OID);
  }
  return fits;
}

/// The oldest, should pg_repack be building another. InvalidOid if there is none.
Oid find_index(Oid heap, const std::vector<int>& attributes) {
  const pg::Table table(heap, AccessShareLock);
  return pg::call([&] {
    const List* indexes = RelationGetIndexList(table.relation());
    for (int i = 0; i < list_length(indexes); ++i) {
      const Oid index = list_nth_oid(indexes, i);
      // A copied one may be partial, or go at any time.
      if (is_index_on(index, table.relation(), attributes) &&
          !is_copied_name(get_rel_name(index))) {
        return index;
      }
    }
    return InvalidOid;
  });
}

void find_indexes(HeapRecord& record, std::vector<int> primary_key) {
  record.key_index = find_index(record.heap, {key_attribute});
  if (primary_key.empty()) return;
  std::ranges::transform(primary_key, primary_key.begin(), attribute_of);
  record.primary_key_index = find_index(record.heap, primary_key);
}

void find_unique_keys(Heap& heap) {
  if (!OidIsValid(heap.record.primary_key_index)) return;
  heap.unique_keys.push_back({heap.description.primary_key, heap.record.primary_key_index});
  for (const std::vector<int>& columns : heap.description.unique_keys) {
    std::vector<int> attributes = columns;
    std::ranges::transform(columns, attributes.begin(), attribute_of);
    const Oid index = find_index(heap.record.heap, attributes);
    if (OidIsValid(index)) heap.unique_keys.push_back({columns, index});
  }
}

void match_columns(Heap& heap, const std::vector<std::string>& names) {
  const auto& columns = heap.description.columns;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const auto found = std::ranges::find(columns, names[i], &wire::Description::Column::name);
    const int column = static_cast<int>(found - columns.begin());
    const pg::ColumnType declared = declared_type(heap.record.table, i);
    const Oid stored = heap.all_columns.contains(column) ? heap.types[column].type : InvalidOid;
    heap.repository_columns.push_back(OidIsValid(stored) && stored == declared.type ? column : -1);
    if (stored != declared.type && can_be_converted(stored, declared.type)) {
      heap.converted.push_back({static_cast<int>(i), column, declared});
    }
  }
  for (const int column : heap.all_columns.members()) {
    heap.types[column] = type_on_link(columns[column], heap.types[column]);
  }
  for (const int column : heap.description.position_columns) {
    const auto found = std::ranges::find(heap.repository_columns, column);
    heap.position.push_back(static_cast<int>(found - heap.repository_columns.begin()) +
                            (found == heap.repository_columns.end() ? column : 0));
  }
}

}  // namespace

std::string stored_name(int column) { return "column_" + std::to_string(column + 1); }

Heap::Heap(HeapRecord stored)
    : record(std::move(stored)), description(wire::decode_description(record.description)) {
  const remote::TableOptions options = remote::table_options(record.table);
  server = options.server;
  tracking = remote::tracking_in_effect(options, description);
  kind = &source::kind_of(server, tracking);
  byte_cost = remote::server_options(server).byte_cost;
  columns_apart = options.columns_apart && has_primary_key();
  const space::Curve& curve = description.curve;
  const int deepest = abilities().object_bits / std::max(curve.dimensions(), 1);
  const int depth =
      std::min({options.depth.value_or(description.depth), curve.max_depth(), deepest});
  tiling = {curve, is_asked_by_value() ? curve.max_depth() : depth};
  density = {curve.home_keys(), description.density, description.stray_rows};
  base_columns = coverage::ColumnSet(description.primary_key) |
                 coverage::ColumnSet(description.position_columns);
  read_types(*this);
  find_indexes(record, description.primary_key);
  find_unique_keys(*this);
  match_columns(*this, options.column_names);
  if (!remote::knows_column_types(record.table) &&
      remote::shows_alike_types(record.table, description)) {
    remote::note_alike_types(record.table);
  }
}

policy::HeapId Heap::id() const { return heap_id(MyDatabaseId, record.heap); }

double Heap::heap_width(const coverage::ColumnSet& columns) const {
  double width = row_overhead;
  for (const int column : columns.members()) width += description.columns[column].width;
  return width;
}

double Heap::packed_width(const coverage::ColumnSet& columns) const {
  // A table that was empty when described has no widths to give.
  constexpr double unknown_width = 4;
  double width = 0;
  for (const int number : columns.members()) {
    const wire::Description::Column& column = description.columns[number];
    width += column.packed_width > 0 ? column.packed_width : unknown_width;
  }
  return width;
}

space::RangeSet Heap::objects(const space::RangeSet& keys) const {
  space::RangeSet result;
  for (const space::Range& range : keys) {
    result.add({tiling.object_of(range.begin), tiling.object_of(range.end - 1) + 1});
  }
  return result;
}

TableView empty_view_of(const Heap& heap) {
  return {.table = heap.record.table,
          .heap = heap.record.heap,
          .key_index = heap.record.key_index,
          .unique_keys = heap.unique_keys,
          .repository_columns = heap.repository_columns,
          .converted = heap.converted,
          .position = heap.position,
          .curve = heap.description.curve,
          .rows_per_key = heap.description.rows_per_key};
}

policy::HeapId heap_id(Oid database, Oid heap) { return policy::HeapId{database} << 32 | heap; }
Oid database_of(policy::HeapId id) { return static_cast<Oid>(id >> 32); }
Oid relation_of(policy::HeapId id) { return static_cast<Oid>(id); }

}  // namespace delta::store
