#include "delta/cache/store/vacuum.h"

#include <algorithm>

#include "delta/cache/store/answer_table.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/maintenance.h"
#include "delta/pg/worker.h"

extern "C" {
#include "access/xact.h"
#include "catalog/namespace.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::store {
namespace {

constexpr policy::Bytes megabyte = 1 << 20;
constexpr coverage::Moment second = 1'000'000;
/// Keeps a tiny cache from being rewritten all the time.
constexpr policy::Bytes file_allowance = 8 * megabyte;
/// Even an empty heap has a few pages, and so has each of its indexes.
constexpr policy::Bytes heap_allowance = megabyte / 8;

policy::Bytes file_limit() {
  return 2 * settings::capacity() + file_allowance + heap_allowance * std::ssize(ledger::heaps());
}

bool nearly_full() { return !files_have_room_for(0); }

/// A fresh heap's indexes take up to two thirds as much as its rows.
bool is_bloated(const ledger::HeapSize& size) {
  return size.files > size.rows / 10 * 18 + heap_allowance;
}

bool rewrite_is_due(policy::HeapId heap) {
  return is_bloated(ledger::size_of(heap)) && !ledger::is_put_off(heap, ledger::Work::rewriting);
}

void queue_rewrites() {
  for (const policy::HeapId heap : ledger::heaps()) {
    if (rewrite_is_due(heap)) enqueue({Job::Kind::vacuum, heap});
  }
}

/// The catalog too: every batch leaves a few dead rows there.
void vacuum_with_catalog(Oid heap) {
  pg::vacuum_tables({heap, get_relname_relid("store_object", get_namespace_oid("delta", false))});
}

/// The ledger counts the table of answers as a heap.
bool holds_answers(Oid heap) { return heap_id(MyDatabaseId, heap) == answer_table::id(); }

void weigh_files(Oid heap) {
  if (holds_answers(heap) || open_heap(heap, AccessShareLock)) {
    ledger::vacuumed(heap_id(MyDatabaseId, heap), file_bytes(heap));
  }
}

void rewrite(Oid heap) {
  // A busy heap is never free by chance. While this waits, new queries ship without locking it.
  pg::call([&] {
    set_config_option("lock_timeout", "500ms", PGC_SUSET, PGC_S_SESSION, GUC_ACTION_LOCAL, true,
                      ERROR, false);
    LockRelationOid(heap, AccessExclusiveLock);
  });
  Oid order = InvalidOid;
  if (holds_answers(heap)) {
    order = pg::own_relation("store_answer_pkey");
  } else if (const HeapPointer opened = open_heap(heap, AccessExclusiveLock)) {
    drop_invalid_indexes(heap);
    order = opened->record.key_index;
  } else {
    return;
  }
  pg::call([&] { pg::cluster_table(heap, order); });
  pg::next_command();
  weigh_files(heap);
}

/// Whether the heap is large only for its copied indexes, so that a rewrite would not help.
bool is_swollen_by_indexes(policy::HeapId heap) {
  ledger::HeapSize size = ledger::size_of(heap);
  if (!is_bloated(size)) return false;
  pg::try_transaction([&] {
    if (!open_heap(relation_of(heap), AccessShareLock)) return;
    for (const CopiedIndex& copied : copied_indexes(relation_of(heap))) {
      size.files -= index_bytes(copied.index);
    }
  });
  return !is_bloated(size);
}

}  // namespace

bool files_have_room_for(policy::Bytes bytes) {
  return ledger::total().files + bytes <= file_limit() - file_allowance / 2;
}

bool files_are_full() {
  if (ledger::total().files <= file_limit()) return false;
  queue_rewrites();
  return true;
}

bool await_room_in_files() {
  constexpr policy::Bytes rewritten_in_a_second = 20 * megabyte;
  const coverage::Moment deadline =
      pg::monotonic_now() + (3 + ledger::total().files / rewritten_in_a_second) * second;
  while (files_are_full()) {
    if (pg::monotonic_now() > deadline) return false;
    pg::wait_for_worker(std::chrono::milliseconds(20));
  }
  return true;
}

void vacuum_if_due(policy::HeapId heap) {
  const ledger::HeapSize size = ledger::size_of(heap);
  if (size.dead > std::max(size.rows / 5, megabyte)) enqueue({Job::Kind::vacuum, heap});
  if (nearly_full()) queue_rewrites();
}

void vacuum_heap(policy::HeapId heap) {
  const Oid relation = relation_of(heap);
  const auto attempt = [](const std::function<void()>& step) {
    if (const auto failure = pg::try_transaction(step)) pg::log_failure("vacuum", *failure);
  };
  while (nearly_full() && is_swollen_by_indexes(heap)) {
    // A reader may keep one from going, and no other need go for that.
    if (!drop_spare_indexes(relation)) return;
    if (!nearly_full() || !shed_index(relation)) break;
  }
  if (nearly_full() && rewrite_is_due(heap)) {
    const coverage::Moment start = pg::monotonic_now();
    attempt([&] { rewrite(relation); });
    // An old snapshot or a long reader is in the way, and trying again at once would be no use.
    if (is_bloated(ledger::size_of(heap))) {
      ledger::put_off(heap, ledger::Work::rewriting, second + 5 * (pg::monotonic_now() - start));
    }
  }
  if (ledger::size_of(heap).dead == 0) return;
  attempt([&] { pg::call([&] { vacuum_with_catalog(relation); }); });
  attempt([&] { weigh_files(relation); });
}

}  // namespace delta::store
