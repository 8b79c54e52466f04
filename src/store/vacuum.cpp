#include "delta/store/vacuum.h"

#include <algorithm>

#include "delta/pg/worker.h"
#include "delta/store/crew.h"
#include "delta/store/heap_files.h"
#include "delta/store/ledger.h"

extern "C" {
#include "access/xact.h"
#include "catalog/namespace.h"
#include "commands/cluster.h"
#include "commands/vacuum.h"
#include "nodes/makefuncs.h"
#include "tcop/pquery.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
}

namespace delta::store {
namespace {

constexpr policy::Bytes megabyte = 1 << 20;
/// Even an empty heap has a few pages, and so has each of its indexes.
constexpr policy::Bytes file_allowance = 8 * megabyte;

policy::Bytes file_limit() { return 2 * settings::capacity() + file_allowance; }

bool nearly_full() { return ledger::total().files > file_limit() - file_allowance / 2; }

/// A fresh heap's indexes take up to two thirds as much as its rows.
bool is_bloated(const ledger::Weight& weight) {
  return weight.files > weight.rows / 10 * 18 + megabyte / 4;
}

VacuumRelation* target(Oid relation) { return makeVacuumRelation(nullptr, relation, NIL); }

/// The catalog too: every batch leaves a few dead rows there.
void vacuum_with_catalog(Oid heap) {
  VacuumParams parameters{.options = VACOPT_VACUUM | VACOPT_SKIP_LOCKED | VACOPT_PROCESS_TOAST,
                          .freeze_min_age = -1,
                          .freeze_table_age = -1,
                          .multixact_freeze_min_age = -1,
                          .multixact_freeze_table_age = -1,
                          .log_min_duration = -1,
                          .index_cleanup = VACOPTVALUE_ENABLED,
                          .truncate = VACOPTVALUE_DISABLED,
                          .nworkers = -1};
  // VACUUM commits as it goes, and keeps what must last in the portal's memory.
  static MemoryContext lasting =
      AllocSetContextCreate(TopMemoryContext, "delta vacuum", ALLOCSET_DEFAULT_SIZES);
  MemoryContextReset(lasting);
  PortalContext = lasting;
  const Oid objects = get_relname_relid("store_object", get_namespace_oid("delta", false));
  MemoryContextSwitchTo(lasting);
  vacuum(lappend(lappend(NIL, target(heap)), target(objects)), &parameters, nullptr, true);
}

void weigh_files(Oid heap) {
  if (const HeapPointer opened = open_heap(heap, AccessShareLock)) {
    ledger::vacuumed(opened->id(), file_bytes(heap));
  }
}

void rewrite(Oid heap) {
  const HeapPointer opened = open_heap(heap, AccessExclusiveLock);
  if (!opened) return;
  ClusterParams parameters{};
  pg::call([&] { cluster_rel(heap, opened->record.key_index, &parameters); });
  pg::next_command();
  weigh_files(heap);
}

}  // namespace

bool files_are_full() { return ledger::total().files > file_limit(); }

void vacuum_if_due(policy::HeapId heap) {
  const ledger::Weight weight = ledger::weight(heap);
  if (weight.dead > std::max(weight.rows / 5, megabyte)) enqueue({Job::Kind::vacuum, heap});
  if (!nearly_full()) return;
  for (const policy::HeapId other : ledger::heaps()) {
    if (is_bloated(ledger::weight(other))) enqueue({Job::Kind::vacuum, other});
  }
}

void vacuum_heap(policy::HeapId heap) {
  const Oid relation = relation_of(heap);
  const auto attempt = [](const std::function<void()>& step) {
    if (const auto failure = pg::try_transaction(step)) pg::log_failure("vacuum", *failure);
  };
  if (nearly_full() && is_bloated(ledger::weight(heap))) attempt([&] { rewrite(relation); });
  if (ledger::weight(heap).dead == 0) return;
  attempt([&] { pg::call([&] { vacuum_with_catalog(relation); }); });
  attempt([&] { weigh_files(relation); });
}

}  // namespace delta::store
