#include "delta/cache/store/handoff.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>

#include "delta/cache/journal/progress.h"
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

constexpr coverage::Moment patience = 3'000'000;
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

/// A batch's segment is pinned while it is queued, so that it can outlive its sender. Whoever takes
/// a batch out of the queue unpins it.
bool post(dsm_handle segment) {
  const auto state = worker_slots.write();
  DatabaseSlot* slot = state->add_slot(MyDatabaseId);
  if (slot == nullptr || state->batches.size() == state->batches.capacity()) return false;
  state->batches.push_back({MyDatabaseId, segment});
  state->summon(*slot);
  return true;
}

/// False if the batch has left the queue, or is to stay there without its sender.
bool unpost(dsm_handle segment) {
  const auto state = worker_slots.write();
  const auto found = std::ranges::find(state->batches, segment, &QueuedBatch::segment);
  if (found == state->batches.end() || !found->awaited) return false;
  state->batches.erase(found);
  return true;
}

void leave_in_queue(dsm_handle segment) {
  const auto state = worker_slots.write();
  if (std::ranges::count(state->batches, false, &QueuedBatch::awaited) >= most_unawaited) return;
  const auto found = std::ranges::find(state->batches, segment, &QueuedBatch::segment);
  if (found != state->batches.end()) found->awaited = false;
}

/// Missing if no applier runs, or is on its way.
std::optional<coverage::Moment> silence() {
  const auto state = worker_slots.read();
  const auto slot = std::ranges::find(state->databases, MyDatabaseId, &DatabaseSlot::database);
  if (slot == state->databases.end() || !slot->heartbeat) return std::nullopt;
  return pg::monotonic_now() - *slot->heartbeat;
}

std::optional<dsm_handle> oldest_batch() {
  const auto state = worker_slots.write();
  const auto found = std::ranges::find(state->batches, MyDatabaseId, &QueuedBatch::database);
  if (found == state->batches.end()) return std::nullopt;
  const dsm_handle segment = found->segment;
  state->batches.erase(found);
  return segment;
}

dsm_segment* attach_and_unpin(dsm_handle handle) {
  dsm_segment* volatile segment = nullptr;
  PG_TRY();
  { segment = dsm_attach(handle); }
  PG_FINALLY();
  { dsm_unpin_segment(handle); }
  PG_END_TRY();
  return segment;
}

/// Runs when the applier lets go of a batch, even as it dies.
void answer(dsm_segment* segment, Datum /*unused*/) {
  Label* label = label_of(segment);
  label->done = true;
  SetLatch(label->sender);
}

}  // namespace

bool applier_responds() { return silence().value_or(0) < patience; }

Handover::Handover(const Batch& batch) {
  const std::string bytes = encode(batch);
  segment_ = pg::call([&] { return create_segment(sizeof(Label) + bytes.size()); });
  if (segment_ == nullptr) return;
  new (label_of(segment_)) Label{.size = bytes.size()};
  bytes.copy(batch_in(segment_), bytes.size());
  pg::call([&] { dsm_pin_segment(segment_); });
  queued_ = post(dsm_segment_handle(segment_));
}

Handover::~Handover() {
  if (segment_ == nullptr) return;
  const dsm_handle handle = dsm_segment_handle(segment_);
  if (!queued_ || unpost(handle)) dsm_unpin_segment(handle);
  dsm_detach(segment_);
}

std::optional<pg::Error> Handover::wait(coverage::Moment deadline) {
  if (segment_ == nullptr) return no_shared_memory();
  if (!queued_) return unresponsive();
  deadline = std::min(deadline, Patience::deadline());
  journal::Progress::enter(journal::Load::Phase::storing);
  const Label* label = label_of(segment_);
  while (!label->done) {
    if (silence().value_or(patience) >= patience && !label->done) return unresponsive();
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

std::optional<pg::Error> hand_over(const Batch& batch, coverage::Moment deadline) {
  return Handover(batch).wait(deadline);
}

bool is_overdue(const pg::Error& failure) { return failure.message == overdue_message; }

bool take_batch(const std::function<std::optional<pg::Error>(const Batch&)>& apply) {
  const std::optional<dsm_handle> handle = oldest_batch();
  if (!handle) return false;
  const std::unique_ptr<dsm_segment, decltype(&dsm_detach)> segment(
      pg::call([&] { return attach_and_unpin(*handle); }), dsm_detach);
  if (!segment) return true;
  pg::call([&] { on_dsm_detach(segment.get(), answer, 0); });

  Label* label = label_of(segment.get());
  const std::optional<pg::Error> failure =
      apply(decode_batch({batch_in(segment.get()), label->size}));
  label->sqlstate = failure ? failure->sqlstate : ERRCODE_SUCCESSFUL_COMPLETION;
  if (failure) {
    strlcpy(label->message, failure->what(), sizeof label->message);
    strlcpy(label->hint, failure->hint.c_str(), sizeof label->hint);
  }
  return true;
}

void show_life() {
  pg::check_for_interrupts();
  const auto state = worker_slots.write();
  if (DatabaseSlot* slot = state->slot_of(MyDatabaseId)) slot->heartbeat = pg::monotonic_now();
}

}  // namespace delta::store
