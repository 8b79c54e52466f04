// A loader: does a database's queued jobs that need the network or take long, then leaves.

#include <algorithm>

#include "delta/cache/journal/journal.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/deferred_fills.h"
#include "delta/cache/store/describe.h"
#include "delta/cache/store/edit.h"
#include "delta/cache/store/fetch.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/hooks.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/pieces.h"
#include "delta/cache/store/setbacks.h"
#include "delta/cache/store/units.h"
#include "delta/cache/store/vacuum.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/activity.h"
#include "delta/pg/clock.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/role.h"
#include "delta/pg/worker.h"

extern "C" {
#include "storage/ipc.h"
#include "storage/proc.h"
#include "utils/guc.h"
}

namespace delta::store {
namespace {

using namespace std::chrono_literals;

/// A new connection costs bytes, so a loader waits a little for more work.
constexpr coverage::Moment loader_idle_time = 3'000'000;

/// The server cancels an autovacuum worker whose lock is wanted, or whose database is to be copied
/// or renamed. A fetch can last as long as the link is frozen, so it asks to be treated alike.
void give_way_to_others(bool yes) {
  LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
  MyProc->statusFlags =
      (MyProc->statusFlags & ~PROC_IS_AUTOVACUUM) | (yes ? PROC_IS_AUTOVACUUM : 0);
  ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
  LWLockRelease(ProcArrayLock);
}

/// What fails in the background would be asked for again by the next query, so it too must rest.
void fetch_unless_resting(source::Source& source, const Attempt& attempt,
                          const std::function<std::optional<pg::Error>()>& body) {
  if (setbacks::standing(attempt).reason_to_wait) return;
  const std::optional<pg::Error> failure = try_operation(attempt.operation, body);
  if (!failure) return setbacks::succeeded(attempt);
  const pg::Traffic lost = source.traffic();
  setbacks::failed(attempt, *failure, static_cast<double>(lost.sent + lost.received));
  if (failure->sqlstate != no_room) pg::log_failure("fetch in the background", *failure);
}

void fill(source::Source& source, const HeapPointer& heap, const coverage::Regions& wanted) {
  fetch_unless_resting(source, {Operation::fetching, heap->id(), coverage::keys_of(wanted)},
                       [&] { return fetch_in_pieces(source, heap, wanted).failure; });
}

void load(source::Source& source, const HeapPointer& heap, std::span<const Job> jobs) {
  // A job names objects, from which no value follows.
  if (heap->is_asked_by_value()) return;
  coverage::Regions wanted;
  for (const Job& job : jobs) coverage::gather(wanted, whole_units(*heap, job.objects, job.column));
  fill(source, heap, wanted);
}

/// A tick is a pull of nothing.
void pull(source::Source& source, const HeapPointer& heap, std::span<const Job> jobs) {
  space::RangeSet keys;
  for (const Job& job : jobs) {
    if (!job.objects.empty()) keys = keys | whole_units(*heap, job.objects, job.column).keys;
  }
  const pg::LatestSnapshot snapshot;
  const std::optional<Probe> probe = Probe::take(heap, keys, snapshot.get());
  if (!probe) return;
  const FetchOrder order{&*probe, {}, keys};
  if (keys.empty()) {
    fetch(source, {&order, 1});
  } else {
    fetch_unless_resting(source, {Operation::fetching, heap->id(), keys}, [&] {
      return fetch(source, {&order, 1}).failure;
    });
  }
}

void fetch_for(std::span<const Job> jobs) {
  const Job& first = jobs.front();
  std::optional<DeferredFills> deferred;
  if (first.kind == Job::Kind::fill) deferred.emplace(first.heap, first.user);
  const HeapPointer heap = open_heap(relation_of(first.heap), AccessShareLock);
  if (!heap || !applier_responds() || ledger::is_put_off(first.heap, ledger::Work::writing) ||
      files_are_full() || mapping_for(heap->record.table, first.user) != heap->record.mapping) {
    return;
  }
  const pg::RestrictedRole role(first.user);
  const std::unique_ptr<source::Source> source = source::open(heap->server, first.user);
  if (first.kind == Job::Kind::describe) {
    describe(*source, heap->record.table);
  } else if (deferred) {
    if (!deferred->regions().empty()) fill(*source, heap, deferred->regions());
  } else if (first.kind == Job::Kind::load) {
    load(*source, heap, jobs);
  } else {
    pull(*source, heap, jobs);
  }
  journal::count_traffic(heap->record.table, first.user, source->traffic(), heap->byte_cost);
}

const char* description_of(Job::Kind kind) {
  if (kind == Job::Kind::load) return "loading objects";
  if (kind == Job::Kind::fill) return "fetching rows for a query that shipped";
  if (kind == Job::Kind::describe) return "renewing a table's estimates";
  if (kind == Job::Kind::vacuum) return "vacuuming the store";
  if (kind == Job::Kind::index) return "indexing the store";
  return "pulling changes";
}

/// A second loader would wait for the first one's lock, and so have its build cancelled. It has no
/// need to, since the first grants all of the heap's wishes.
void work_on_indexes(int slot_number, policy::HeapId heap) {
  {
    const auto state = worker_slots.write();
    if (std::ranges::count(state->loaders, heap, &Worker::indexing) > 0) return;
    state->loaders[slot_number].indexing = heap;
  }
  drop_spare_indexes(relation_of(heap));
  hooks::grant_index_wishes(heap);
  worker_slots.write()->loaders[slot_number].indexing = 0;
}

void work_on(int slot_number, std::span<const Job> jobs) {
  const pg::Activity activity(description_of(jobs.front().kind));
  const bool vacuums = jobs.front().kind == Job::Kind::vacuum;
  give_way_to_others(!vacuums);
  if (vacuums) return vacuum_heap(jobs.front().heap);
  if (jobs.front().kind == Job::Kind::index) return work_on_indexes(slot_number, jobs.front().heap);
  if (const auto failure = pg::try_transaction([&] { fetch_for(jobs); })) {
    pg::log_failure("fetch in the background", *failure);
  }
}

void work(int slot_number) {
  coverage::Moment leave_at = 0;
  while (true) {
    pg::reload_if_asked();
    worker_slots.write()->loaders[slot_number].busy = true;
    if (const std::vector<Job> jobs = take_jobs(false); !jobs.empty()) {
      work_on(slot_number, jobs);
      leave_at = pg::monotonic_now() + loader_idle_time;
      continue;
    }
    {
      const auto state = worker_slots.write();
      state->loaders[slot_number].busy = false;
      // Another database may be waiting for the slot.
      const bool wanted_elsewhere = std::ranges::any_of(state->jobs, [](const Job& job) {
        return job.kind != Job::Kind::evict && database_of(job.heap) != MyDatabaseId;
      });
      if (wanted_elsewhere || pg::monotonic_now() >= leave_at) return;
    }
    pg::wait_for_latch(200ms);
  }
}

Oid register_loader(int slot_number) {
  const auto state = worker_slots.write();
  Worker& worker = state->loaders[slot_number];
  if (!OidIsValid(worker.database) || worker.pid != 0) return InvalidOid;
  worker.pid = MyProcPid;
  worker.latch = MyLatch;
  return worker.database;
}

bool loader_connected = false;

void unregister_loader(int /*code*/, Datum slot_number) {
  const auto state = worker_slots.write();
  Worker& worker = state->loaders[DatumGetInt32(slot_number)];
  if (worker.pid != MyProcPid) return;
  // Another loader would fail to connect too.
  if (!loader_connected) state->cancel_jobs(worker.database);
  worker = {};
  state->wake_supervisor();
}

}  // namespace
}  // namespace delta::store

extern "C" void delta_loader_main(Datum slot_number) {
  using namespace delta;
  pg::entry([&] {
    pg::call([&] { before_shmem_exit(store::unregister_loader, slot_number); });
    const Oid database = store::register_loader(DatumGetInt32(slot_number));
    if (!OidIsValid(database)) return;
    pg::begin_worker(database);
    store::connected = true;
    // Shorter than deadlock_timeout, so that a DROP is never the one to fail.
    pg::call([] { SetConfigOption("lock_timeout", "100ms", PGC_SUSET, PGC_S_OVERRIDE); });
    store::work(DatumGetInt32(slot_number));
  });
}
