// The appliers: the only processes that write a database's store. They start on demand, take locks
// only briefly, never wait on the network, and leave when they have been idle for a while. The
// first also does the chores. Extra ones start when it is busy and another heap could be written.

#include <algorithm>

#include "delta/cache/store/answer_table.h"
#include "delta/cache/store/apply.h"
#include "delta/cache/store/claims.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/edit.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/units.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/worker.h"

extern "C" {
#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

using namespace std::chrono_literals;
using Outcome = std::optional<pg::Error>;

/// CREATE DATABASE waits five seconds for its template to be left.
constexpr coverage::Moment idle_time = 3'000'000;
/// For chores that found a heap locked.
constexpr coverage::Moment retry_time = 10'000'000;

bool has_rows(const Heap& heap) {
  bool found = false;
  pg::Table(heap.record.heap, AccessShareLock)
      .scan(heap.record.key_index, {}, SnapshotSelf, [&](HeapTuple) { found = true; });
  return found;
}

/// Tells the ledger and the policy what one heap holds. False if it is locked, or yet to be swept.
bool announce(Oid relation) {
  const HeapPointer heap = open_heap(relation, AccessShareLock);
  if (!heap) {
    const std::optional<HeapRecord> record = Catalog(SnapshotSelf).heap(relation);
    return !record || !OidIsValid(record->table) || retire_if_damaged(*record);
  }
  ledger::HeapSize size{0, file_bytes(relation), ledger::size_of(heap->id()).dead};
  std::vector<HeldUnit> units;
  for (const ObjectRecord& object : Catalog(SnapshotSelf).all_objects(*heap)) {
    size.rows += object.bytes;
    ++size.objects;
    std::ranges::copy(held_units(*heap, object), std::back_inserter(units));
  }
  // A crash empties a table of the catalog that was made unlogged. Rows would be stored twice.
  if (size.rows == 0 && has_rows(*heap)) {
    retire_heap(relation);
    return true;
  }
  ledger::enter(heap->id(), size);
  announce_indexes(relation);
  with_policy([&](policy::Policy& policy) {
    for (const auto& [unit, size] : units) policy.stored(unit, size);
  });
  show_life();
  return true;
}

/// Each heap gets a transaction, since all their locks together may not fit in the lock table.
bool try_announce(Oid heap) {
  bool done = false;
  const ClaimScope claims;
  pg::try_transaction([&] {
    claim(heap);
    done = !has_catalog() || announce(heap);
  });
  return done;
}

bool has_batches(const WorkerSlots& state) {
  return std::ranges::count(state.batches, MyDatabaseId, &QueuedBatch::database) > 0;
}

class Applier {
 public:
  void run() {
    if (claim_expectation()) leave_at_ = pg::monotonic_now() + idle_time;
    while (true) {
      show_life();
      do_chores();
      if (take_batch([&](const Batch& batch) { return std::visit(*this, batch); })) {
        has_store_ = true;
        leave_at_ = pg::monotonic_now() + idle_time;
      } else if ((has_store_ && pg::monotonic_now() < leave_at_) ||
                 has_batches(*worker_slots.read())) {
        pg::wait_for_latch(500ms);
      } else {
        break;
      }
    }
    if (has_store_) sweep();
    leave();
  }

  /// It leaves at once if its worker slot is wanted. The first applier takes what it has left.
  void run_as_extra() {
    leave_at_ = pg::monotonic_now() + idle_time;
    while (true) {
      show_life();
      pg::reload_if_asked();
      if (take_batch([&](const Batch& batch) { return std::visit(*this, batch); })) {
        leave_at_ = pg::monotonic_now() + idle_time;
        continue;
      }
      const coverage::Moment now = pg::monotonic_now();
      if (now >= leave_at_ || now < worker_slots.read()->no_extras_until) return;
      pg::wait_for_latch(200ms);
    }
  }

  Outcome operator()(const Housekeeping& /*unused*/) {
    do_chores();
    sweep();
    return std::nullopt;
  }

  Outcome operator()(const auto& batch) {
    Outcome failure = apply(batch);
    const bool expected =
        !failure || failure->sqlstate == no_room || failure->sqlstate == ERRCODE_OBJECT_IN_USE;
    if (!expected) pg::log_failure("store rows", *failure);
    return failure;
  }

 private:
  void do_chores() {
    if (pg::reload_if_asked()) must_shrink_ = true;
    if (claim_announcement()) {
      pg::try_transaction([&] {
        has_store_ = has_catalog();
        unannounced_.clear();
        if (!has_store_) return;
        follow_renumbered_mappings();
        for (const HeapRecord& record : Catalog(SnapshotSelf).heaps()) {
          unannounced_.push_back(record.heap);
        }
      });
      sweep_at_ = 0;
      has_announced_answers_ = false;
    }
    if (!has_announced_answers_) has_announced_answers_ = answer_table::announce();
    if (sweep_at_ && *sweep_at_ <= pg::monotonic_now()) sweep();
    if (std::erase_if(unannounced_, try_announce) > 0) must_shrink_ = true;
    for (auto jobs = take_jobs(true); !jobs.empty(); jobs = take_jobs(true)) {
      if (const Outcome failure = evict(jobs)) pg::log_failure("evict", *failure);
    }
    if (std::exchange(must_shrink_, false) && ledger::total().rows > settings::capacity()) {
      Edit::run([](Edit& edit) { edit.make_room([](const policy::Unit&) { return true; }); });
    }
    if (answer_table::catch_up()) leave_at_ = pg::monotonic_now() + idle_time;
  }

  static bool claim_expectation() {
    const auto state = worker_slots.write();
    DatabaseSlot* slot = state->slot_of(MyDatabaseId);
    return slot != nullptr && std::exchange(slot->expects_batch, false);
  }

  static bool claim_announcement() {
    const std::uint64_t generation = policy_generation();
    const auto state = worker_slots.write();
    DatabaseSlot* slot = state->slot_of(MyDatabaseId);
    if (slot == nullptr) return false;
    slot->visit_at.reset();
    return std::exchange(slot->announced, generation) != generation;
  }

  void sweep() {
    bool swept = false;
    pg::try_transaction([&] {
      answer_table::sweep();
      swept = !has_catalog() || sweep_heaps();
    });
    sweep_at_ = swept ? std::nullopt : std::optional(pg::monotonic_now() + retry_time);
  }

  /// Whoever summoned an applier meanwhile has set `visit_at`, and gets a new one.
  void leave() const {
    const auto state = worker_slots.write();
    DatabaseSlot* slot = state->slot_of(MyDatabaseId);
    if (slot == nullptr) return;
    slot->applier = {};
    if (!unannounced_.empty() || !has_announced_answers_) slot->announced = 0;
    state->wake_supervisor();
    if (slot->visit_at || has_batches(*state)) {
      if (!has_store_) slot->announced = 0;
      state->summon(*slot);
    } else if (!has_store_) {
      state->databases.erase(state->databases.begin() + (slot - state->databases.data()));
    } else {
      slot->heartbeat.reset();
      if (sweep_at_ || !unannounced_.empty()) slot->visit_at = pg::monotonic_now() + retry_time;
    }
  }

  bool has_store_ = true;
  bool must_shrink_ = true;
  bool has_announced_answers_ = true;
  std::optional<coverage::Moment> sweep_at_;
  std::vector<Oid> unannounced_;
  coverage::Moment leave_at_ = 0;
};

bool register_applier(Oid database) {
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->slot_of(database);
  if (slot == nullptr || slot->applier.pid != 0) return false;
  slot->applier = {database, pg::monotonic_now(), MyProcPid, MyLatch, /*busy=*/false};
  return true;
}

bool connected = false;

/// For an applier that is ended before it leaves.
void unregister_applier(int /*code*/, Datum database) {
  ledger::reserve(0, 0);
  drop_claims();
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->slot_of(DatumGetObjectId(database));
  if (slot == nullptr || slot->applier.pid != MyProcPid) return;
  *slot = {slot->database};
  // One that could not even connect would fail again. Its senders give up instead.
  if (connected && has_batches(*state)) state->summon(*slot);
  state->wake_supervisor();
}

Oid register_extra_applier(int number) {
  const auto state = worker_slots.write();
  Worker& worker = state->extra_appliers[number];
  if (!OidIsValid(worker.database) || worker.pid != 0) return InvalidOid;
  worker = {worker.database, pg::monotonic_now(), MyProcPid, MyLatch, /*busy=*/false};
  return worker.database;
}

void unregister_extra_applier(int /*code*/, Datum number) {
  ledger::reserve(0, 0);
  {
    const auto state = worker_slots.write();
    Worker& worker = state->extra_appliers[DatumGetInt32(number)];
    if (worker.pid != MyProcPid) return;
    worker = {};
    if (!connected) state->no_extras_until = pg::monotonic_now() + retry_time;
    state->wake_supervisor();
  }
  drop_claims();
}

void connect_applier(Oid database) {
  pg::begin_worker(database);
  connected = true;
  pg::call([] { SetConfigOption("lock_timeout", "100ms", PGC_SUSET, PGC_S_OVERRIDE); });
}

}  // namespace
}  // namespace delta::store

extern "C" void delta_applier_main(Datum database) {
  using namespace delta;
  pg::entry([&] {
    pg::call([&] { before_shmem_exit(store::unregister_applier, database); });
    if (!store::register_applier(DatumGetObjectId(database))) return;
    store::connect_applier(DatumGetObjectId(database));
    store::Applier().run();
  });
}

extern "C" void delta_extra_applier_main(Datum number) {
  using namespace delta;
  pg::entry([&] {
    pg::call([&] { before_shmem_exit(store::unregister_extra_applier, number); });
    const Oid database = store::register_extra_applier(DatumGetInt32(number));
    if (!OidIsValid(database)) return;
    store::connect_applier(database);
    store::Applier().run_as_extra();
  });
}
