// Makes a table's heap from its description, or renews the estimates and the unique keys of the one
// that it has.

#include <algorithm>

#include "delta/cache/store/added_columns.h"
#include "delta/cache/store/apply.h"
#include "delta/cache/store/claims.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/pg/worker.h"

extern "C" {
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

/// One that has gone stays in the description, so that the next request resets the heap.
void add_unique_keys(const Heap& heap, const wire::Description& newer,
                     wire::Description& description) {
  bool added = index_unique_keys(heap, newer.unique_keys);
  for (const std::vector<int>& key : newer.unique_keys) {
    if (std::ranges::count(description.unique_keys, key) > 0 ||
        std::ranges::max(key) >= std::ssize(description.columns)) {
      continue;
    }
    description.unique_keys.push_back(key);
    added = true;
  }
  // At the instant of an earlier tick, there may have been duplicates.
  if (added) ledger::distrust(heap.server);
}

void renew_estimates(const Heap& heap, const wire::Description& newer) {
  wire::Description description = heap.description;
  if (newer.curve != description.curve || !only_adds_columns(description, newer)) return;
  if (newer.outline && !description.outline) {
    description.outline = newer.outline;
    description.outline->columns.resize(description.columns.size());
  }
  description.density = newer.density;
  description.stray_rows = newer.stray_rows;
  description.common_keys = newer.common_keys;
  description.rows_per_key = newer.rows_per_key;
  description.finds_rows = newer.finds_rows;
  // An archive's are tied to the version of its description.
  if (heap.abilities().change_log) add_unique_keys(heap, newer, description);
  for (std::size_t i = 0; i < description.columns.size(); ++i) {
    description.columns[i].width = newer.columns[i].width;
    description.columns[i].packed_width = newer.columns[i].packed_width;
  }
  HeapRecord record = heap.record;
  record.description = wire::encode(description);
  Catalog(SnapshotSelf).put(record);
  pg::call([&] { CacheInvalidateRelcacheByRelid(record.heap); });
}

}  // namespace

std::optional<pg::Error> apply(const Described& batch) {
  Oid created = InvalidOid;
  std::optional<pg::Error> failure = pg::try_transaction([&] {
    if (!pg::call([&] { return ConditionalLockRelationOid(batch.table, AccessShareLock); }) ||
        definition_of(batch.table, batch.mapping) != batch.definition) {
      throw pg::Error(ERRCODE_OBJECT_IN_USE, "the table's definition is not committed");
    }
    const wire::Description description = wire::decode_description(batch.description);
    const Catalog catalog(SnapshotSelf);
    for (const HeapRecord& record : catalog.heaps()) {
      if (record.table != batch.table || record.mapping != batch.mapping ||
          !columns_defined(record)) {
        continue;
      }
      claim(record.heap);
      if (record.definition != batch.definition) {
        if (add_columns(record, batch)) return;
        retire_heap(record.heap);
        continue;
      }
      if (retire_if_damaged(record)) continue;
      if (const HeapPointer heap = open_heap(record.heap, RowExclusiveLock)) {
        renew_estimates(*heap, description);
      }
      return;
    }
    if (ledger::heaps().size() >= ledger::max_heaps) {
      throw pg::Error(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "too many tables are cached");
    }
    HeapRecord record{InvalidOid, batch.table, batch.mapping, batch.definition};
    record.description = batch.description;
    create_heap(record);
    catalog.put(record);
    catalog.put(record.heap, TickRecord{{description.version, description.serial, batch.at}});
    created = record.heap;
  });
  if (!failure && OidIsValid(created)) ledger::enter(heap_id(MyDatabaseId, created), {});
  return failure;
}

}  // namespace delta::store
