#include "delta/cache/store/worker_slots.h"

#include <algorithm>
#include <csignal>

#include "delta/cache/store/heap.h"
#include "delta/pg/clock.h"

extern "C" {
#include "miscadmin.h"
#include "storage/dsm.h"
}

namespace delta::store {

pg::Shared<WorkerSlots> worker_slots("delta worker_slots");

namespace {

void add_job(WorkerSlots& state, const Job& job) {
  if (state.jobs.size() == state.jobs.capacity()) return;
  if (std::ranges::find(state.jobs, job) == state.jobs.end()) state.jobs.push_back(job);
  const Oid database = database_of(job.heap);
  if (job.kind == Job::Kind::evict) {
    if (DatabaseSlot* slot = state.add_slot(database)) state.summon(*slot);
    return;
  }
  for (const Worker& loader : state.loaders) {
    if (loader.database == database && !loader.busy) return SetLatch(loader.latch);
  }
  state.wake_supervisor();
}

template <typename Items, typename Condition>
void remove_where(Items& items, Condition condition) {
  items.erase(std::remove_if(items.begin(), items.end(), condition), items.end());
}

}  // namespace

DatabaseSlot* WorkerSlots::slot_of(Oid database) {
  const auto found = std::ranges::find(databases, database, &DatabaseSlot::database);
  return found == databases.end() ? nullptr : &*found;
}

DatabaseSlot* WorkerSlots::add_slot(Oid database) {
  if (DatabaseSlot* found = slot_of(database)) return found;
  return databases.size() == databases.capacity() ? nullptr
                                                  : &databases.emplace_back(DatabaseSlot{database});
}

void WorkerSlots::summon(DatabaseSlot& slot) const {
  const coverage::Moment now = pg::monotonic_now();
  slot.visit_at = now;
  if (!slot.heartbeat) slot.heartbeat = now;
  if (slot.applier.latch != nullptr) {
    SetLatch(slot.applier.latch);
  } else {
    wake_supervisor();
  }
}

void WorkerSlots::wake_supervisor() const {
  if (supervisor != nullptr) SetLatch(supervisor);
}

void WorkerSlots::cancel_jobs(Oid database) {
  remove_where(jobs, [&](const Job& job) { return database_of(job.heap) == database; });
}

coverage::Moment WorkerSlots::silence_of(int pid) const {
  const coverage::Moment now = pg::monotonic_now();
  for (const DatabaseSlot& slot : databases) {
    if (slot.applier.pid == pid) return now - slot.heartbeat.value_or(now);
  }
  const auto extra = std::ranges::find(extra_appliers, pid, &Worker::pid);
  return extra == extra_appliers.end() ? applier_patience : now - extra->heartbeat;
}

void enqueue(const Job& job) { add_job(*worker_slots.write(), job); }

void enqueue(Job::Kind kind, Oid user, std::span<const policy::Unit> units) {
  if (units.empty()) return;
  std::vector<policy::Unit> sorted(units.begin(), units.end());
  std::ranges::sort(sorted, {}, [](const policy::Unit& unit) {
    return std::tuple(unit.heap, unit.column, unit.object);
  });
  std::vector<Job> runs;
  for (const policy::Unit& unit : sorted) {
    if (runs.empty() || runs.back().heap != unit.heap || runs.back().column != unit.column ||
        runs.back().objects.end < unit.object) {
      runs.push_back({kind, unit.heap, user, {unit.object, unit.object}, unit.column});
    }
    runs.back().objects.end = unit.object + 1;
  }
  const auto state = worker_slots.write();
  for (const Job& job : runs) add_job(*state, job);
}

std::vector<Job> take_jobs(bool for_applier) {
  const auto state = worker_slots.write();
  const auto oldest = std::ranges::find_if(state->jobs, [&](const Job& job) {
    return database_of(job.heap) == MyDatabaseId && (job.kind == Job::Kind::evict) == for_applier;
  });
  if (oldest == state->jobs.end()) return {};
  const auto alike = [first = *oldest](const Job& job) {
    return job.kind == first.kind && job.heap == first.heap && job.user == first.user;
  };
  std::vector<Job> taken;
  std::ranges::copy_if(state->jobs, std::back_inserter(taken), alike);
  remove_where(state->jobs, alike);
  return taken;
}

bool has_jobs() {
  const auto state = worker_slots.read();
  return std::ranges::any_of(
             state->jobs, [](const Job& job) { return database_of(job.heap) == MyDatabaseId; }) ||
         std::ranges::any_of(state->loaders, [](const Worker& loader) {
           return loader.database == MyDatabaseId && loader.busy;
         });
}

void request_visit(Oid database) {
  const auto state = worker_slots.write();
  if (DatabaseSlot* slot = state->add_slot(database)) {
    slot->announced = 0;
    state->summon(*slot);
  }
}

void stop_workers_in(Oid database) {
  const auto state = worker_slots.write();
  const auto stop = [&](const Worker& worker) {
    if (worker.database == database && worker.pid != 0) kill(worker.pid, SIGTERM);
  };
  state->cancel_jobs(database);
  std::ranges::for_each(state->loaders, stop);
  std::ranges::for_each(state->extra_appliers, stop);
  if (DatabaseSlot* slot = state->slot_of(database)) {
    slot->visit_at.reset();
    stop(slot->applier);
  }
}

void forget_database(Oid database) {
  std::vector<dsm_handle> segments;
  {
    const auto state = worker_slots.write();
    for (const QueuedBatch& batch : state->batches) {
      if (batch.database == database) segments.push_back(batch.segment);
    }
    state->cancel_jobs(database);
    remove_where(state->batches,
                 [&](const QueuedBatch& batch) { return batch.database == database; });
    remove_where(state->databases,
                 [&](const DatabaseSlot& slot) { return slot.database == database; });
  }
  for (const dsm_handle segment : segments) pg::call([&] { dsm_unpin_segment(segment); });
}

}  // namespace delta::store
