#include "delta/cache/store/copied_indexes.h"

#include <algorithm>
#include <charconv>

#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/vacuum.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/concurrent_index.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/maintenance.h"
#include "delta/pg/worker.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/dependency.h"
#include "catalog/pg_class.h"
#include "catalog/pg_index.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/fmgrprotos.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::store {
namespace {

/// The heap's OID and the digest follow.
constexpr std::string_view copied_prefix = "store_copied_";
/// After a failed build, and after being dropped for room.
constexpr coverage::Moment long_rest = 600'000'000;
/// With the wait for a writer to finish.
constexpr coverage::Moment longest_definition = 6'000'000;

void set_for_transaction(const char* name, const char* value) {
  pg::call([&] {
    set_config_option(name, value, PGC_SUSET, PGC_S_SESSION, GUC_ACTION_LOCAL, true, ERROR, false);
  });
}

/// Whether `error` came of others' work, and says nothing against an index.
bool is_passing(const pg::Error& error) {
  const int category = ERRCODE_TO_CATEGORY(error.sqlstate);
  return category == ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE ||
         category == ERRCODE_OPERATOR_INTERVENTION || category == ERRCODE_TRANSACTION_ROLLBACK ||
         error.sqlstate == ERRCODE_CONFIGURATION_LIMIT_EXCEEDED;
}

/// False if the heap is gone, or someone else has a lock in the way.
bool try_lock_heap(Oid heap, LOCKMODE lock) {
  return pg::call([&] { return ConditionalLockRelationOid(heap, lock); }) && is_heap(heap);
}

void note_changed_indexes(Oid heap) {
  const policy::HeapId id = heap_id(MyDatabaseId, heap);
  index_registry::advance_generation();
  pg::try_transaction([&] {
    if (!try_lock_heap(heap, AccessShareLock)) return;
    announce_indexes(heap);
    ledger::record_change(id, 0, 0, file_bytes(heap));
  });
}

/// Every reader must have been told that the index is invalid before any writer leaves a row out.
/// Others are told only after a commit, so this takes two.
bool stop_writing(Oid heap, const CopiedIndex& copied) {
  for (const auto state : {pg::IndexState::written, pg::IndexState::unwritten}) {
    const auto failure =
        pg::try_transaction([&] { pg::call([&] { pg::demote_index(copied.index, state); }); });
    if (failure) return false;
  }
  note_changed_indexes(heap);
  return true;
}

std::vector<CopiedIndex> written_indexes(Oid heap) {
  std::vector<CopiedIndex> indexes;
  pg::try_transaction([&] {
    if (try_lock_heap(heap, AccessShareLock)) indexes = copied_indexes(heap);
  });
  std::erase_if(indexes, [](const CopiedIndex& copied) { return !copied.is_ready; });
  return indexes;
}

/// InvalidOid if the index is not to be built.
Oid begin_build(Oid heap, IndexDigest digest, const IndexStmt* statement) {
  // Longer than deadlock_timeout, after which an autovacuum gives way. No reader or writer queues
  // behind this lock.
  set_for_transaction("lock_timeout", "5s");
  pg::call([&] { LockRelationOid(heap, ShareUpdateExclusiveLock); });
  if (!open_heap(heap, AccessShareLock) ||
      std::ranges::count(copied_indexes(heap), digest, &CopiedIndex::digest) > 0 ||
      !index_registry::enter(heap_id(MyDatabaseId, heap), digest, false)) {
    return InvalidOid;
  }
  index_registry::expect_definition(heap_id(MyDatabaseId, heap), longest_definition);
  const std::string name =
      std::string(copied_prefix) + std::to_string(heap) + "_" + std::to_string(digest);
  return pg::call([&] {
    auto* own = static_cast<IndexStmt*>(copyObjectImpl(statement));
    own->idxname = pstrdup(name.c_str());
    own->relation = makeRangeVar(pstrdup("delta"), get_rel_name(heap), -1);
    return pg::define_empty_index(heap, own);
  });
}

/// False if there was none to drop.
bool drop_one_index(Oid heap) {
  announce_indexes(heap);
  for (const CopiedIndex& copied : copied_indexes(heap)) {
    if (copied.is_valid && !index_registry::is_unused(heap_id(MyDatabaseId, heap), copied.digest)) {
      continue;
    }
    pg::call([&] { pg::drop_index_concurrently(copied.index); });
    return true;
  }
  return false;
}

}  // namespace

bool is_copied_name(const char* name) {
  return name != nullptr && std::string_view(name).starts_with(copied_prefix);
}

IndexDigest digest_in_name(const char* name) {
  if (!is_copied_name(name)) return 0;
  const std::string_view text = name;
  IndexDigest digest = 0;
  const char* end = text.data() + text.size();
  return std::from_chars(text.data() + text.rfind('_') + 1, end, digest).ptr == end ? digest : 0;
}

std::vector<CopiedIndex> copied_indexes(Oid heap) {
  // The relation's own list leaves out an index that is half dropped.
  const ScanKeyData keys[] = {pg::oid_key(1, heap)};
  const pg::LatestSnapshot snapshot;
  std::vector<CopiedIndex> indexes;
  pg::Table(IndexRelationId, AccessShareLock)
      .scan(IndexIndrelidIndexId, keys, snapshot.get(), [&](HeapTuple row) {
        const auto* form = reinterpret_cast<Form_pg_index>(GETSTRUCT(row));
        const IndexDigest digest =
            pg::call([&] { return digest_in_name(get_rel_name(form->indexrelid)); });
        if (digest == 0) return;
        indexes.push_back({form->indexrelid, digest, form->indisready, form->indisvalid});
      });
  return indexes;
}

policy::Bytes index_bytes(Oid index) {
  return pg::call([&] {
    // It may have been dropped since it was listed.
    LockRelationOid(index, AccessShareLock);
    if (get_rel_relkind(index) != RELKIND_INDEX) return int64{0};
    return DatumGetInt64(DirectFunctionCall1(pg_total_relation_size, ObjectIdGetDatum(index)));
  });
}

void announce_indexes(Oid heap) {
  const policy::HeapId id = heap_id(MyDatabaseId, heap);
  std::vector<IndexDigest> digests;
  for (const CopiedIndex& copied : copied_indexes(heap)) {
    index_registry::enter(id, copied.digest, !copied.is_valid);
    digests.push_back(copied.digest);
  }
  index_registry::keep_only(id, digests);
}

void drop_invalid_indexes(Oid heap) {
  for (const CopiedIndex& copied : copied_indexes(heap)) {
    if (copied.is_valid) continue;
    const ObjectAddress address{RelationRelationId, copied.index, 0};
    pg::call([&] { performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL); });
  }
  pg::next_command();
}

bool await_index_definition(Oid heap) {
  constexpr coverage::Moment longest_wait = 500'000;
  const coverage::Moment deadline = pg::monotonic_now() + longest_wait;
  while (index_registry::expects_definition(heap_id(MyDatabaseId, heap)) &&
         pg::monotonic_now() < deadline) {
    if (try_lock_heap(heap, RowExclusiveLock)) return true;
    pg::wait_for_latch(std::chrono::milliseconds(2));
  }
  return false;
}

void build_index(Oid heap, IndexDigest digest, const IndexStmt* statement, policy::Bytes bytes) {
  const policy::HeapId id = heap_id(MyDatabaseId, heap);
  if (index_registry::is_resting(id, digest) || !files_have_room_for(bytes)) return;
  Oid index = InvalidOid;
  std::optional<pg::Error> failure =
      pg::try_transaction([&] { index = begin_build(heap, digest, statement); });
  if (!failure && !OidIsValid(index)) return;
  for (const auto step : {pg::fill_empty_index, pg::await_writers, pg::complete_index}) {
    if (failure) break;
    failure = pg::try_transaction([&] {
      set_for_transaction("lock_timeout", "10s");
      // They would take the slots of Delta's own workers.
      set_for_transaction("max_parallel_maintenance_workers", "0");
      pg::call([&] { step(heap, index); });
    });
  }
  if (failure) {
    pg::log_failure("index cached rows", *failure);
    index_registry::rest(id, digest, is_passing(*failure) ? 0 : long_rest);
  } else {
    // The planner knows nothing of an expression's values until then.
    pg::try_transaction([&] { pg::call([&] { pg::analyze_table(heap); }); });
  }
  note_changed_indexes(heap);
  vacuum_if_due(id);
}

bool give_up_indexes(std::span<const Oid> heaps, const pg::Error& error) {
  if (is_passing(error)) return false;
  bool any = false;
  for (const Oid heap : heaps) {
    const policy::HeapId id = heap_id(MyDatabaseId, heap);
    for (const CopiedIndex& copied : written_indexes(heap)) {
      if (!stop_writing(heap, copied)) continue;
      index_registry::rest(id, copied.digest, 0);
      enqueue({Job::Kind::index, id});
      any = true;
    }
  }
  if (any) pg::log_failure("keep its indexes on cached rows", error);
  return any;
}

bool shed_index(Oid heap) {
  const policy::HeapId id = heap_id(MyDatabaseId, heap);
  const std::vector<CopiedIndex> indexes = written_indexes(heap);
  const auto oldest = std::ranges::min_element(indexes, {}, [&](const CopiedIndex& copied) {
    return index_registry::usage(id, copied.digest).value_or(index_registry::Usage{}).last_at;
  });
  if (oldest == indexes.end() || !stop_writing(heap, *oldest)) return false;
  index_registry::rest(id, oldest->digest, long_rest);
  return true;
}

bool drop_spare_indexes(Oid heap) {
  for (;;) {
    bool is_locked = false;
    bool found = true;
    // A reader that outlasts the wait leaves the index invalid, for the supervisor to ask again.
    const auto failure = pg::try_transaction([&] {
      is_locked = try_lock_heap(heap, ShareUpdateExclusiveLock);
      found = is_locked && drop_one_index(heap);
    });
    if (found) note_changed_indexes(heap);
    if (failure && !is_passing(*failure)) pg::log_failure("drop an index on cached rows", *failure);
    if (failure || !found) return is_locked && !failure;
  }
}

}  // namespace delta::store
