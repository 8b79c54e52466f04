#include "delta/cache/store/claims.h"

#include <algorithm>
#include <span>

#include "delta/cache/store/handoff.h"
#include "delta/pg/clock.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::store {
namespace {

int open_claim_scopes = 0;

bool overlap(Oid one, Oid other) { return one == other || one == all_heaps || other == all_heaps; }

int holder_against(const WorkerSlots& state, Oid heap, int pid) {
  const auto found = std::ranges::find_if(state.claims, [&](const Claim& claim) {
    return claim.held && claim.database == MyDatabaseId && claim.pid != pid &&
           overlap(claim.heap, heap);
  });
  return found == state.claims.end() ? 0 : found->pid;
}

/// Each applier waits for at most one other, and no cycle is ever entered, so the chain ends.
bool waits_for_this_applier(const WorkerSlots& state, int pid) {
  while (pid != 0 && pid != MyProcPid) {
    const auto wish = std::ranges::find_if(
        state.claims, [&](const Claim& claim) { return claim.pid == pid && !claim.held; });
    pid = wish == state.claims.end() ? 0 : holder_against(state, wish->heap, pid);
  }
  return pid != 0;
}

void drop_own(WorkerSlots& state, bool held_too) {
  const auto goes = [&](const Claim& claim) {
    return claim.pid == MyProcPid && (held_too || !claim.held);
  };
  state.claims.erase(std::remove_if(state.claims.begin(), state.claims.end(), goes),
                     state.claims.end());
}

/// If it fails, the wish stands until the next try.
bool try_claim(Oid heap) {
  const auto state = worker_slots.write();
  drop_own(*state, false);
  const bool has_it = std::ranges::any_of(state->claims, [&](const Claim& claim) {
    return claim.pid == MyProcPid && (claim.heap == heap || claim.heap == all_heaps);
  });
  if (has_it) return true;
  const int holder = holder_of(*state, heap);
  if (waits_for_this_applier(*state, holder)) {
    throw pg::Error(claims_crossed, "two of the cache's appliers need each other's tables");
  }
  if (holder != 0 && state->silence_of(holder) >= applier_patience) {
    throw pg::Error(ERRCODE_LOCK_NOT_AVAILABLE, "another of the cache's appliers does not respond");
  }
  state->claims.push_back({MyDatabaseId, heap, MyProcPid, holder == 0});
  return holder == 0;
}

}  // namespace

ClaimScope::ClaimScope() { ++open_claim_scopes; }

ClaimScope::~ClaimScope() {
  if (--open_claim_scopes == 0) drop_claims();
}

bool claim(Oid heap) {
  bool waited = false;
  for (; !try_claim(heap); waited = true) {
    show_life();
    pg::wait_for_latch(std::chrono::milliseconds(2));
  }
  return waited;
}

void drop_claims() {
  const auto state = worker_slots.write();
  drop_own(*state, true);
  dispatch(*state, MyDatabaseId);
}

const QueuedBatch* next_batch(const WorkerSlots& state, Oid database, bool for_first_applier) {
  for (auto batch = state.batches.begin(); batch != state.batches.end(); ++batch) {
    const auto is_in_the_way = [&](const auto& other) {
      return other.database == database && overlap(other.heap, batch->heap);
    };
    if (batch->database == database && (for_first_applier || batch->heap != all_heaps) &&
        std::ranges::none_of(state.claims, is_in_the_way) &&
        std::none_of(state.batches.begin(), batch, is_in_the_way)) {
      return &*batch;
    }
  }
  return nullptr;
}

int holder_of(const WorkerSlots& state, Oid heap) { return holder_against(state, heap, MyProcPid); }

void dispatch(const WorkerSlots& state, Oid database) {
  const auto slot = std::ranges::find(state.databases, database, &DatabaseSlot::database);
  if (slot == state.databases.end() || next_batch(state, database, true) == nullptr) return;
  const auto is_idle = [&](const Worker& worker) {
    return worker.database == database && worker.latch != nullptr && !worker.busy;
  };
  if (is_idle(slot->applier)) return SetLatch(slot->applier.latch);
  const auto idle = std::ranges::find_if(state.extra_appliers, is_idle);
  if (idle != state.extra_appliers.end()) return SetLatch(idle->latch);
  state.wake_supervisor();
}

}  // namespace delta::store
