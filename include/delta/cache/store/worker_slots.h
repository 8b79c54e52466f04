#pragma once

// Who works on the store, and what waits for them, in shared memory.
//
// The supervisor alone starts workers: a first applier for each database that needs one, up to
// `delta.workers` extra appliers for batches that would wait behind another heap's, and as many
// loaders. Appliers write and never touch the network; loaders fetch and vacuum.

#include <array>
#include <boost/container/static_vector.hpp>
#include <optional>
#include <span>
#include <vector>

#include "delta/cache/store/settings.h"
#include "delta/core/coverage/validity.h"
#include "delta/core/policy/policy.h"
#include "delta/pg/shared.h"

extern "C" {
#include "storage/dsm_impl.h"
#include "storage/latch.h"
}

namespace delta::store {

/// Work that nobody waits for. It may be lost, and is then asked for again.
struct Job {
  enum class Kind : std::uint8_t {
    evict,  ///< The only kind for appliers.
    load,
    fill,  ///< Its regions wait in deferred_fills.h.
    pull,
    tick,
    describe,
    vacuum,
    index,  ///< Builds the indexes that are wished for, and drops the spare ones.
  };
  Kind kind = Kind::load;
  policy::HeapId heap = 0;
  /// Whose mapping reaches the repository.
  Oid user = InvalidOid;
  space::Range objects;
  int column = policy::Unit::all_columns;
  bool operator==(const Job&) const = default;
};

struct Worker {
  /// Invalid if nobody was started in this slot.
  Oid database = InvalidOid;
  coverage::Moment started_at = 0;
  /// These are set once the process runs.
  int pid = 0;
  Latch* latch = nullptr;
  /// One that is not is waiting for jobs or batches.
  bool busy = true;
  /// The heap on whose indexes a loader is working, or zero.
  policy::HeapId indexing = 0;
  /// An extra applier's last sign of life.
  coverage::Moment heartbeat = started_at;
};

/// A database that has a store, or may have.
struct DatabaseSlot {
  Oid database = InvalidOid;
  /// The first one, which also does the chores.
  Worker applier;
  /// When the supervisor should start an applier, if none runs.
  std::optional<coverage::Moment> visit_at;
  /// The applier's last sign of life, or when one was first missed. Unset if none is needed.
  std::optional<coverage::Moment> heartbeat;
  /// The policy generation to which the store's contents were last told. Zero for none.
  std::uint64_t announced = 0;
  /// Rows are on their way, so the next applier is to wait for them.
  bool expects_batch = false;
};

/// A batch in dynamic shared memory, on its way to an applier.
struct QueuedBatch {
  Oid database = InvalidOid;
  dsm_handle segment = 0;
  /// What an applier claims when it takes the batch.
  Oid heap = InvalidOid;
  /// False once its sender has stopped waiting.
  bool awaited = true;
};

/// An applier's right to write a heap, or its wish for that: see claims.h.
struct Claim {
  Oid database = InvalidOid;
  Oid heap = InvalidOid;
  int pid = 0;
  bool held = false;
};

/// An applier that has been silent for so long is taken to be stuck.
inline constexpr coverage::Moment applier_patience = 3'000'000;

struct WorkerSlots {
  DatabaseSlot* slot_of(Oid database);
  /// Null if there are too many.
  DatabaseSlot* add_slot(Oid database);
  /// Wakes the database's applier, or has one started.
  void summon(DatabaseSlot& slot) const;
  void wake_supervisor() const;
  void cancel_jobs(Oid database);
  /// Since an applier's last sign of life. If it has ended, that counts as `applier_patience`.
  coverage::Moment silence_of(int pid) const;

  Latch* supervisor = nullptr;
  boost::container::static_vector<DatabaseSlot, 1024> databases;
  std::array<Worker, settings::max_workers> loaders;
  std::array<Worker, settings::max_workers> extra_appliers;
  /// No extra applier starts or idles before then: one has failed to, or another worker lacks a
  /// slot.
  coverage::Moment no_extras_until = 0;
  boost::container::static_vector<Claim, 8192> claims;
  boost::container::static_vector<QueuedBatch, 1024> batches;
  boost::container::static_vector<Job, 8192> jobs;
};
extern pg::Shared<WorkerSlots> worker_slots;

void enqueue(const Job& job);
void enqueue(Job::Kind kind, Oid user, std::span<const policy::Unit> units);
/// Removes and returns this database's oldest job for an applier or for a loader, with the others
/// of the same kind, heap and user.
std::vector<Job> take_jobs(bool for_applier);
/// Whether any of this database's jobs are queued, or in a loader's hands.
bool has_jobs();

/// Has an applier look the database over, and tell the policy again what it holds.
void request_visit(Oid database);
void stop_workers_in(Oid database);
void forget_database(Oid database);

}  // namespace delta::store
