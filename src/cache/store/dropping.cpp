// Makes DROP leave nothing of the cache behind, on disk or in shared memory.

#include <algorithm>
#include <vector>

#include "delta/cache/journal/journal.h"
#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/answer_table.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/hook.h"
#include "delta/pg/module.h"

extern "C" {
#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_class.h"
#include "catalog/pg_database.h"
#include "commands/event_trigger.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
}

namespace delta::store {
namespace {

object_access_hook_type previous_hook = nullptr;

/// What the open transaction has dropped. The ledger is put right by a visit, should a savepoint
/// or ROLLBACK PREPARED bring a heap back.
struct Dropped {
  std::vector<policy::HeapId> heaps;
  std::vector<Oid> foreign_tables;
  std::vector<Oid> databases;
  /// A heap should have gone too, but was in use.
  bool left_over = false;
} dropped;

void forget_dropped() {
  // No event trigger sweeps after a temporary table, or under session_replication_role = replica.
  const auto is_here = [](policy::HeapId heap) { return database_of(heap) == MyDatabaseId; };
  const bool orphans =
      !dropped.foreign_tables.empty() && std::ranges::any_of(ledger::heaps(), is_here);
  if (!dropped.heaps.empty() || dropped.left_over || orphans) request_visit(MyDatabaseId);
  for (const Oid database : dropped.databases) {
    std::ranges::copy_if(ledger::heaps(), std::back_inserter(dropped.heaps),
                         [&](policy::HeapId heap) { return database_of(heap) == database; });
    forget_database(database);
    journal::forget_database(database);
  }
  for (const policy::HeapId heap : dropped.heaps) {
    answer_directory::forget(heap);
    ledger::forget(heap);
    with_policy([&](policy::Policy& policy) { policy.dropped(heap); });
  }
  for (const Oid table : dropped.foreign_tables) journal::forget_table(table);
}

void on_transaction_end(XactEvent event, void* /*unused*/) {
  if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_PREPARE && event != XACT_EVENT_ABORT) {
    return;
  }
  try {
    if (event != XACT_EVENT_ABORT) forget_dropped();
  } catch (const std::bad_alloc&) {
    // It is too late for an error, and all of this may be lost.
  }
  dropped = {};
}

/// For adding to `dropped`. Until then a backend's transactions pay nothing.
Dropped& to_forget() {
  if (pg::preloaded()) pg::watch_transactions<on_transaction_end>();
  return dropped;
}

void note_drop(Oid catalog, Oid object) {
  if (catalog == DatabaseRelationId) {
    // The caller has been found to own the database, and is about to wait for it to be empty.
    stop_workers_in(object);
    to_forget().databases.push_back(object);
    return;
  }
  if (pg::call([&] { return get_rel_relkind(object); }) == RELKIND_FOREIGN_TABLE) {
    to_forget().foreign_tables.push_back(object);
  } else if (std::ranges::binary_search(ledger::heaps(), heap_id(MyDatabaseId, object))) {
    forget_at_commit(heap_id(MyDatabaseId, object));
  }
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int part, void* argument) {
  if (previous_hook != nullptr) previous_hook(access, catalog, object, part, argument);
  if (access != OAT_DROP || part != 0) return;
  if (catalog != DatabaseRelationId && catalog != RelationRelationId) return;
  pg::entry([&] { note_drop(catalog, object); });
}

const pg::AtLoad watch_drops([] {
  if (!pg::preloaded()) return;
  previous_hook = object_access_hook;
  object_access_hook = on_object_access;
});

}  // namespace

void forget_at_commit(policy::HeapId heap) { to_forget().heaps.push_back(heap); }

}  // namespace delta::store

DELTA_SQL_FUNCTION(delta_sweep_store) {
  using namespace delta;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo)) {
    throw pg::Error(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED,
                    "delta.sweep_store() must be called as an event trigger");
  }
  if (store::has_catalog() && !store::sweep_heaps()) store::to_forget().left_over = true;
  if (pg::preloaded()) store::answer_table::sweep();
  return 0;
}
