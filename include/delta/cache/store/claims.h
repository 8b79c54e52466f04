#pragma once

// A database may have several appliers, but a heap has one writer at a time: the applier that has
// claimed it. A claim outlasts the transaction, until the ledger and the policy have been told, so
// they hear of a heap's changes in their order. That is why it is no lock of the server's.
//
// An applier takes a batch from the queue only if the batch's heap is free, and claims it then. It
// may need more heaps later, to evict from them, and waits for those. If its wait would close a
// cycle, it must instead roll back, give up all its claims, and wait for all heaps. It holds
// nothing during that wait, and needs nothing after it, so every batch comes to an end.

#include <optional>

#include "delta/cache/store/worker_slots.h"

namespace delta::store {

/// Claimed for work that has no heap, such as making one. So that too is done by one at a time.
inline constexpr Oid no_heap = InvalidOid;
inline constexpr Oid all_heaps = OID_MAX;

/// The applier's claims end with the outermost of these.
class ClaimScope {
 public:
  ClaimScope();
  ClaimScope(const ClaimScope&) = delete;
  ClaimScope& operator=(const ClaimScope&) = delete;
  ~ClaimScope();
};

/// Returns whether it had to wait. Throws if the holder is stuck, or with the SQLSTATE
/// `claims_crossed` if the holder waits for this applier.
bool claim(Oid heap);
inline constexpr int claims_crossed = ERRCODE_T_R_DEADLOCK_DETECTED;

/// For when an applier ends, or its claims have crossed another's.
void drop_claims();

/// The oldest batch that an applier could begin now, or null. A batch overtakes none of its own
/// heap, nor an applier that waits for that heap. Only the first applier takes one for all heaps.
const QueuedBatch* next_batch(const WorkerSlots& state, Oid database, bool for_first_applier);
/// The process that keeps this one from claiming `heap`, or zero.
int holder_of(const WorkerSlots& state, Oid heap);
/// Has a waiting batch taken by an idle applier, or by a new one if they are all busy.
void dispatch(const WorkerSlots& state, Oid database);

}  // namespace delta::store
