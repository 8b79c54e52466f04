#include "delta/cache/store/added_columns.h"

#include <algorithm>

#include "delta/cache/store/column_types.h"
#include "delta/cache/store/heap_files.h"
#include "delta/core/wire/redefinition.h"

extern "C" {
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

/// Its values were stored for no column of the foreign table, or for another.
bool gains_a_stored_column(const Heap& heap) {
  const std::vector<std::string> names = remote::table_options(heap.record.table).column_names;
  const auto added = std::span(names).subspan(columns_defined(heap.record).value_or(0));
  return std::ranges::any_of(heap.all_columns.members(), [&](int column) {
    return std::ranges::count(added, heap.description.columns[column].name) > 0;
  });
}

/// The first tick that shows the new columns is checked against their description. One that came
/// after that description, but was merged before it, has escaped the check.
bool was_checked_after(const Heap& heap, const wire::Description& newer) {
  return Catalog(SnapshotSelf).tick(heap.record.heap).value().checked.serial > newer.serial;
}

}  // namespace

bool only_adds_columns(const wire::Description& older, const wire::Description& newer) {
  const auto is_same = [](const auto& one, const auto& other) {
    return one.name == other.name && one.type == other.type;
  };
  return newer.identity == older.identity && newer.columns.size() >= older.columns.size() &&
         std::equal(older.columns.begin(), older.columns.end(), newer.columns.begin(), is_same) &&
         (!newer.outline || wire::change_of_columns(older, *newer.outline).empty());
}

bool add_columns(const HeapRecord& record, const Described& batch) {
  pg::call([&] { LockRelationOid(record.heap, AccessExclusiveLock); });
  const HeapPointer heap = open_heap(record.heap, AccessExclusiveLock);
  const wire::Description newer = wire::decode_description(batch.description);
  // An object's digest is of whole rows.
  if (!heap || heap->has_digests() || !only_adds_columns(heap->description, newer) ||
      gains_a_stored_column(*heap) ||
      (heap->abilities().change_log && was_checked_after(*heap, newer))) {
    return false;
  }
  wire::Description description = heap->description;
  description.columns.insert(description.columns.end(),
                             newer.columns.begin() + std::ssize(description.columns),
                             newer.columns.end());
  if (!description.outline || !newer.outline) {
    description.outline = newer.outline;
  } else {
    description.outline->columns = newer.outline->columns;
  }
  store_columns(*heap, storable_types(record.table, description));

  HeapRecord extended = heap->record;
  extended.definition = batch.definition;
  extended.description = wire::encode(description);
  Catalog(SnapshotSelf).put(extended);
  pg::call([&] { CacheInvalidateRelcacheByRelid(record.heap); });
  return true;
}

}  // namespace delta::store
