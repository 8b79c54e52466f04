#include "delta/cache/store/handoff.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>

#include "delta/cache/journal/progress.h"
#include "delta/cache/store/claims.h"
#include "delta/cache/store/patience.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"

extern "C" {
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/dsm.h"
#include "utils/resowner.h"
}

namespace delta::store {
namespace {

using namespace std::chrono_literals;

/// Nothing else slows senders that do not wait, and parallel queries need segments too.
constexpr int most_unawaited = 32;

/// The start of a queued batch's segment. The batch itself follows.
struct Label {
  std::atomic<bool> done = false;
  Latch* sender = MyLatch;
  std::size_t size = 0;
  /// These stand unless the applier lives to replace them.
  int sqlstate = ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
  char message[512] = "the cache's applier has stopped";
  char hint[256] = "";
};

Label* label_of(dsm_segment* segment) { return static_cast<Label*>(dsm_segment_address(segment)); }
char* batch_in(dsm_segment* segment) { return reinterpret_cast<char*>(label_of(segment) + 1); }

constexpr const char* overdue_message = "the cache's applier has not finished in time";

pg::Error unresponsive() {
  return {ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, "the cache's applier does not respond",
          "Check that max_worker_processes leaves room for Delta's workers."};
}

pg::Error no_shared_memory() {
  return {ERRCODE_OUT_OF_MEMORY, "dynamic shared memory has no room for the rows",
          "Make /dev/shm larger, or set min_dynamic_shared_memory."};
}

/// Null if there is no room, as in a container's small /dev/shm. The caller must detach it.
dsm_segment* create_segment(std::size_t size) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = CurrentResourceOwner;
  dsm_segment* volatile segment = nullptr;
  BeginInternalSubTransaction(nullptr);
  PG_TRY();
  {
    segment = dsm_create(size, DSM_CREATE_NULL_IF_MAXSEGMENTS);
    if (segment != nullptr) dsm_pin_mapping(segment);
    ReleaseCurrentSubTransaction();
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    ErrorData* error = CopyErrorData();
    FlushErrorState();
    RollbackAndReleaseCurrentSubTransaction();
    CurrentResourceOwner = owner;
    if (error->sqlerrcode == ERRCODE_QUERY_CANCELED) ReThrowError(error);
    FreeErrorData(error);
  }
  PG_END_TRY();
  MemoryContextSwitchTo(context);
  CurrentResourceOwner = owner;
  return segment;
}

/// That of the batch's member `heap`, if it has one.
Oid heap_of(const auto& batch) {
  if constexpr (requires { batch.heap; }) return batch.heap;
  return no_heap;
}
Oid heap_of(const Delivery& delivery) { return delivery.tables.at(0).heap; }
Oid heap_of(const Housekeeping& /*unused*/) { return all_heaps; }

/// A batch's segment is pinned while it is queued, so that it can outlive its sender. Whoever takes
/// a batch out of the queue unpins it.
bool post(dsm_handle segment, Oid heap) {
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->add_slot(MyDatabaseId);
  if (slot == nullptr || state->batches.size() == state->batches.capacity()) return false;
  state->batches.push_back({MyDatabaseId, segment, heap});
  state->summon(*slot);
  dispatch(*state, MyDatabaseId);
  return true;
}

/// False if the batch has left the queue, or is to stay there without its sender.
bool unpost(dsm_handle segment) {
  const auto state = worker_slots.write();
  const auto found = std::ranges::find(state->batches, segment, &QueuedBatch::segment);
  if (found == state->batches.end() || !found->awaited) return false;
  state->batches.erase(found);
  dispatch(*state, MyDatabaseId);
  return true;
}

void leave_in_queue(dsm_handle segment) {
  const auto state = worker_slots.write();
  if (std::ranges::count(state->batches, false, &QueuedBatch::awaited) >= most_unawaited) return;
  const auto found = std::ranges::find(state->batches, segment, &QueuedBatch::segment);
  if (found != state->batches.end()) found->awaited = false;
}

/// That of the liveliest applier. Missing if none runs, or is on its way.
std::optional<coverage::Moment> least_silence(const WorkerSlots& state) {
  const auto slot = std::ranges::find(state.databases, MyDatabaseId, &DatabaseSlot::database);
  if (slot == state.databases.end() || !slot->heartbeat) return std::nullopt;
  coverage::Moment latest = *slot->heartbeat;
  for (const Worker& extra : state.extra_appliers) {
    if (extra.database == MyDatabaseId && extra.pid != 0)
      latest = std::max(latest, extra.heartbeat);
  }
  return pg::monotonic_now() - latest;
}

/// Whoever holds a batch's heap is writing that batch, or one that it must wait for.
bool is_in_vain(Oid heap, coverage::Moment posted_at) {
  const auto state = worker_slots.read();
  if (const int holder = holder_of(*state, heap)) {
    return state->silence_of(holder) >= applier_patience;
  }
  const bool extra_may_start =
      pg::monotonic_now() - posted_at < applier_patience &&
      std::ranges::count(state->claims, MyDatabaseId, &Claim::database) > 0;
  return !extra_may_start && least_silence(*state).value_or(applier_patience) >= applier_patience;
}

/// Null once its database is gone.
Worker* this_applier(WorkerSlots& state) {
  const auto extra = std::ranges::find(state.extra_appliers, MyProcPid, &Worker::pid);
  if (extra != state.extra_appliers.end()) return &*extra;
  DatabaseSlot* slot = state.slot_of(MyDatabaseId);
  return slot != nullptr && slot->applier.pid == MyProcPid ? &slot->applier : nullptr;
}

/// Takes a batch out of the queue, and claims its heap.
std::optional<dsm_handle> begin_batch() {
  const auto state = worker_slots.write();
  Worker* self = this_applier(*state);
  const DatabaseSlot* slot = state->slot_of(MyDatabaseId);
  if (self == nullptr || slot == nullptr) return std::nullopt;
  const QueuedBatch* batch = next_batch(*state, MyDatabaseId, self == &slot->applier);
  if (batch == nullptr) return std::nullopt;
  const dsm_handle segment = batch->segment;
  state->claims.push_back({MyDatabaseId, batch->heap, MyProcPid, true});
  state->batches.erase(state->batches.begin() + (batch - state->batches.data()));
  self->busy = true;
  dispatch(*state, MyDatabaseId);
  return segment;
}

void end_batch() {
  const auto state = worker_slots.write();
  if (Worker* self = this_applier(*state)) self->busy = false;
}

dsm_segment* attach_and_unpin(dsm_handle handle) {
  const std::unique_ptr<dsm_handle, void (*)(dsm_handle*)> pin(
      &handle, [](dsm_handle* pinned) { dsm_unpin_segment(*pinned); });
  return pg::call([&] { return dsm_attach(handle); });
}

/// Runs when the applier lets go of a batch, even as it dies.
void answer(dsm_segment* segment, Datum /*unused*/) {
  Label* label = label_of(segment);
  label->done = true;
  SetLatch(label->sender);
}

}  // namespace

bool applier_responds() {
  return least_silence(*worker_slots.read()).value_or(0) < applier_patience;
}

void expect_batch() {
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->add_slot(MyDatabaseId);
  if (slot == nullptr || slot->applier.pid != 0) return;
  slot->expects_batch = true;
  state->summon(*slot);
}

Handover::Handover(const Batch& batch)
    : heap_(std::visit([](const auto& content) { return heap_of(content); }, batch)) {
  const std::string bytes = encode(batch);
  segment_ = pg::call([&] { return create_segment(sizeof(Label) + bytes.size()); });
  if (segment_ == nullptr) return;
  new (label_of(segment_)) Label{.size = bytes.size()};
  bytes.copy(batch_in(segment_), bytes.size());
  pg::call([&] { dsm_pin_segment(segment_); });
  posted_at_ = pg::monotonic_now();
  queued_ = post(dsm_segment_handle(segment_), heap_);
}

Handover::~Handover() {
  if (segment_ == nullptr) return;
  const dsm_handle handle = dsm_segment_handle(segment_);
  if (!queued_ || unpost(handle)) dsm_unpin_segment(handle);
  dsm_detach(segment_);
}

std::optional<pg::Error> Handover::wait() {
  if (segment_ == nullptr) return no_shared_memory();
  if (!queued_) return unresponsive();
  const coverage::Moment deadline = Patience::deadline();
  journal::Progress::enter(journal::Load::Phase::storing);
  const Label* label = label_of(segment_);
  while (!label->done) {
    if (is_in_vain(heap_, posted_at_) && !label->done) return unresponsive();
    const coverage::Moment now = pg::monotonic_now();
    if (now >= deadline) {
      leave_in_queue(dsm_segment_handle(segment_));
      return pg::Error(ERRCODE_LOCK_NOT_AVAILABLE, overdue_message);
    }
    pg::wait_for_worker(std::min(100ms, std::chrono::milliseconds((deadline - now) / 1000 + 1)));
  }
  if (label->sqlstate == ERRCODE_SUCCESSFUL_COMPLETION) return std::nullopt;
  return pg::Error(label->sqlstate, label->message, label->hint);
}

std::optional<pg::Error> hand_over(const Batch& batch) { return Handover(batch).wait(); }

bool is_overdue(const pg::Error& failure) { return failure.message == overdue_message; }

bool take_batch(const std::function<std::optional<pg::Error>(const Batch&)>& apply) {
  const std::optional<dsm_handle> handle = begin_batch();
  if (!handle) return false;
  const std::unique_ptr<dsm_segment, decltype(&dsm_detach)> segment(attach_and_unpin(*handle),
                                                                    dsm_detach);
  // It ends before the sender is answered, whose next batch then finds this applier free.
  const ClaimScope claims;
  if (!segment) throw pg::Error(ERRCODE_INTERNAL_ERROR, "a queued batch has no segment");
  pg::call([&] { on_dsm_detach(segment.get(), answer, 0); });

  Label* label = label_of(segment.get());
  const std::optional<pg::Error> failure =
      apply(decode_batch({batch_in(segment.get()), label->size}));
  label->sqlstate = failure ? failure->sqlstate : ERRCODE_SUCCESSFUL_COMPLETION;
  if (failure) {
    strlcpy(label->message, failure->what(), sizeof label->message);
    strlcpy(label->hint, failure->hint.c_str(), sizeof label->hint);
  }
  end_batch();
  return true;
}

void show_life() {
  pg::check_for_interrupts();
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->slot_of(MyDatabaseId);
  if (slot != nullptr && slot->applier.pid == MyProcPid) {
    slot->heartbeat = pg::monotonic_now();
  } else if (Worker* extra = this_applier(*state)) {
    extra->heartbeat = pg::monotonic_now();
  }
}

}  // namespace delta::store
