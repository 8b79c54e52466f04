// The supervisor: the one worker that always runs. It starts the others when there is work.

#include <algorithm>
#include <vector>

#include "delta/cache/store/claims.h"
#include "delta/cache/store/heap.h"
#include "delta/cache/store/hooks.h"
#include "delta/cache/store/index_registry.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/inbox.h"
#include "delta/pg/module.h"
#include "delta/pg/worker.h"

extern "C" {
#include "access/heapam.h"
#include "access/tableam.h"
#include "catalog/pg_database.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "storage/ipc.h"
}

namespace delta::store {
namespace {

using namespace std::chrono_literals;

/// A worker that has not reported by then is taken never to have been forked.
constexpr coverage::Moment start_timeout = 10'000'000;
/// After another worker has found no slot.
constexpr coverage::Moment rest_of_extras = 500'000;
constexpr coverage::Moment preship_interval = 1'000'000;

std::vector<Oid> connectable_databases() {
  std::vector<Oid> databases;
  pg::try_transaction([&] {
    const pg::Table table(DatabaseRelationId, AccessShareLock);
    TableScanDesc scan =
        pg::call([&] { return table_beginscan_catalog(table.relation(), 0, nullptr); });
    while (HeapTuple row = pg::call([&] { return heap_getnext(scan, ForwardScanDirection); })) {
      auto* database = reinterpret_cast<Form_pg_database>(GETSTRUCT(row));
      if (database->datallowconn && !database->datistemplate &&
          !database_is_invalid_form(database)) {
        databases.push_back(database->oid);
      }
    }
    pg::call([&] { table_endscan(scan); });
  });
  return databases;
}

class Supervisor {
 public:
  [[noreturn]] void run() {
    while (true) {
      const bool reloaded = pg::reload_if_asked();
      pg::Inbox::catch_up_all();
      const std::uint64_t generation = policy_generation();
      if (reloaded || generation != generation_) visit_stores();
      generation_ = generation;
      visit_next_unknown();
      tick_for_preship();
      index_registry::queue_drops();
      if (hooks::supervise != nullptr) hooks::supervise();
      const bool appliers_started = start_appliers();
      const bool loaders_started = start_loaders();
      if (appliers_started && loaders_started) {
        start_extra_appliers();
      } else {
        do_without_extras();
      }
      pg::wait_for_latch(appliers_started && loaders_started ? 1000ms : 100ms);
    }
  }

 private:
  /// So that they obey a new size, and tell a new policy what they hold.
  static void visit_stores() {
    const auto state = worker_slots.write();
    for (DatabaseSlot& slot : state->databases) state->summon(slot);
  }

  /// One at a time, so that a server with many databases keeps its worker slots.
  void visit_next_unknown() {
    if (unknown_.empty()) return;
    const auto state = worker_slots.write();
    const DatabaseSlot* last = state->slot_of(last_visited_);
    if (last != nullptr && last->announced == 0 && last->heartbeat) return;
    last_visited_ = unknown_.back();
    unknown_.pop_back();
    if (DatabaseSlot* slot = state->add_slot(last_visited_)) state->summon(*slot);
  }

  void tick_for_preship() {
    if (!settings::preship() || pg::monotonic_now() < next_preship_) return;
    next_preship_ = pg::monotonic_now() + preship_interval;
    for (const policy::HeapId heap : ledger::heaps()) {
      const Oid user = ledger::last_user(heap);
      if (OidIsValid(user)) enqueue({Job::Kind::tick, heap, user});
    }
  }

  static bool is_vacant(Worker& worker) {
    if (worker.pid == 0 && pg::monotonic_now() - worker.started_at > start_timeout) worker = {};
    return !OidIsValid(worker.database);
  }

  /// These two return false if max_worker_processes ran out.
  static bool start_appliers() {
    while (const Oid database = claim_applier_slot()) {
      if (pg::start_worker("delta applier", "delta_applier_main", database)) continue;
      const auto state = worker_slots.write();
      if (DatabaseSlot* slot = state->slot_of(database)) {
        slot->applier = {};
        slot->visit_at = pg::monotonic_now();
      }
      return false;
    }
    return true;
  }

  static bool start_loaders() {
    while (const std::optional<int> slot_number = claim_loader_slot()) {
      if (pg::start_worker("delta loader", "delta_loader_main", Int32GetDatum(*slot_number)))
        continue;
      worker_slots.write()->loaders[*slot_number] = {};
      return false;
    }
    return true;
  }

  static void start_extra_appliers() {
    while (const std::optional<int> number = claim_extra_slot()) {
      if (pg::start_worker("delta applier", "delta_extra_applier_main", Int32GetDatum(*number)))
        continue;
      worker_slots.write()->extra_appliers[*number] = {};
      return;
    }
  }

  static void do_without_extras() {
    const auto state = worker_slots.write();
    state->no_extras_until = std::max(state->no_extras_until, pg::monotonic_now() + rest_of_extras);
  }

  /// The first applier is busy only once it has told the ledger what the store holds.
  static bool needs_extra(const WorkerSlots& state, const DatabaseSlot& slot) {
    const auto is_free = [&](const Worker& extra) {
      return extra.database == slot.database && (extra.pid == 0 || !extra.busy);
    };
    return slot.applier.pid != 0 && slot.applier.busy &&
           std::ranges::none_of(state.extra_appliers, is_free) &&
           next_batch(state, slot.database, false) != nullptr;
  }

  static std::optional<int> claim_extra_slot() {
    const auto state = worker_slots.write();
    const coverage::Moment now = pg::monotonic_now();
    const std::span posts(state->extra_appliers.data(), settings::workers());
    const auto vacant = std::ranges::find_if(posts, is_vacant);
    if (vacant == posts.end() || now < state->no_extras_until) return std::nullopt;
    for (const DatabaseSlot& slot : state->databases) {
      if (!needs_extra(*state, slot)) continue;
      *vacant = {slot.database, now};
      return static_cast<int>(vacant - posts.begin());
    }
    return std::nullopt;
  }

  static Oid claim_applier_slot() {
    const auto state = worker_slots.write();
    const coverage::Moment now = pg::monotonic_now();
    for (DatabaseSlot& slot : state->databases) {
      if (!is_vacant(slot.applier) || !slot.visit_at || *slot.visit_at > now) continue;
      slot.applier = {slot.database, now};
      slot.visit_at.reset();
      return slot.database;
    }
    return InvalidOid;
  }

  static std::optional<int> claim_loader_slot() {
    const auto state = worker_slots.write();
    const std::span posts(state->loaders.data(), settings::workers());
    const auto vacant = std::ranges::find_if(posts, is_vacant);
    if (vacant == posts.end()) return std::nullopt;
    for (const Job& job : state->jobs) {
      const Oid database = database_of(job.heap);
      const auto is_free = [&](const Worker& worker) {
        return worker.database == database && (worker.pid == 0 || !worker.busy);
      };
      if (job.kind == Job::Kind::evict || std::ranges::any_of(posts, is_free)) continue;
      *vacant = {database, pg::monotonic_now()};
      return static_cast<int>(vacant - posts.begin());
    }
    return std::nullopt;
  }

  /// After a restart, shared memory knows of no store, and any database may have one.
  std::vector<Oid> unknown_ = connectable_databases();
  Oid last_visited_ = InvalidOid;
  std::uint64_t generation_ = 0;
  coverage::Moment next_preship_ = 0;
};

void publish_supervisor(Latch* latch) {
  worker_slots.write()->supervisor = latch;
  pg::Inbox::appoint_keeper(latch);
}

const pg::AtLoad register_supervisor([] {
  if (pg::preloaded()) pg::register_worker("delta supervisor", "delta_supervisor_main");
});

}  // namespace
}  // namespace delta::store

extern "C" void delta_supervisor_main(Datum /*unused*/) {
  using namespace delta;
  pg::entry([] {
    pg::begin_worker(InvalidOid);
    pg::call([] { on_shmem_exit([](int, Datum) { store::publish_supervisor(nullptr); }, 0); });
    store::publish_supervisor(MyLatch);
    store::Supervisor().run();
  });
}
