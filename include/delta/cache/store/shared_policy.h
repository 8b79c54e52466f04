#pragma once

// The one policy that all databases of a server share.

#include <cstdint>
#include <functional>

#include "delta/core/policy/policy.h"
#include "delta/pg/server.h"

namespace delta::store {

/// Runs `body` under the policy's lock, so it must not call the server. The policy is made anew
/// first if `delta.policy` has changed. If its memory runs out, `body` is cut short and the policy
/// starts afresh, keeping track of fewer units. The caller must not hold the lock of
/// `worker_slots`.
void with_policy(const std::function<void(policy::Policy&)>& body);

/// These two take no exclusive lock. The policy hears of them before any later `with_policy`.
///
/// The first is Policy::choose, for a query whose rows are held and young enough. What the policy
/// then wants loaded is fetched as `user`. The second is Policy::answered.
void tell_of_hit(const policy::Demand& demand, Oid user);
void tell_of_answer(const policy::Demand& demand, policy::Cost spent, policy::Cost yield);

/// Queues the evictions of `choice`, and those of its loads that no query waits for.
void carry_out(const policy::Choice& choice, Oid user);

/// Changes whenever the policy must be told again what the store holds: when it is made anew, and
/// when it has got room for units that it had to ignore.
std::uint64_t policy_generation();

}  // namespace delta::store
