#include "delta/cache/store/shared_policy.h"

#include <optional>
#include <string>
#include <tuple>

#include "delta/cache/store/settings.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/policy/arena.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/inbox.h"

extern "C" {
#include "utils/timestamp.h"
}

namespace delta::store {
namespace {

constexpr std::size_t most_units = policy::Arena::ample_units;

struct SharedPolicy {
  void rebuild() {
    arena.emplace(memory, sizeof memory);
    policy = kind->make(*arena, capacity, ++generation);
    policy->limit_units(max_units);
  }

  /// Processes reload at different times. The one that did so last has the right settings.
  void follow_settings() {
    if (policy != nullptr && PgReloadTime <= configured_at) return;
    configured_at = PgReloadTime;
    const bool same_kind = kind == &settings::policy_kind();
    kind = &settings::policy_kind();
    capacity = settings::capacity();
    if (same_kind) {
      policy->resize(capacity);
    } else {
      max_units = most_units;
      rebuild();
    }
  }

  const policy::Kind* kind = nullptr;
  policy::Bytes capacity = 0;
  std::size_t max_units = most_units;
  TimestampTz configured_at = 0;
  std::uint64_t generation = 0;
  policy::Policy* policy = nullptr;
  std::optional<policy::Arena> arena;
  alignas(16) std::byte memory[policy::Arena::ample_size];
};

pg::Shared<SharedPolicy> shared("delta policy");
pg::Inbox policy_inbox("delta policy inbox", [] { with_policy([](policy::Policy&) {}); });

/// A call on the policy, as it is posted. The demand's touches follow; it has no gaps.
struct PostedCall {
  enum class Method { choose, answered };
  Method method = Method::choose;
  /// A policy does not hear of the queries of the one before it.
  const policy::Kind* kind = &settings::policy_kind();
  Oid user = InvalidOid;
  policy::Cost spent = 0;
  policy::Cost yield = 0;
};

auto posted_fields(auto& demand) {
  return std::tie(demand.touches, demand.ship_cost, demand.fill_cost, demand.fill_size,
                  demand.fill_price, demand.hit_cost);
}

void make_call(SharedPolicy& state, std::string_view record) {
  PostedCall call;
  wire::flat::take(record, call);
  if (call.kind != state.kind) return;
  policy::Demand demand;
  std::apply([&](auto&... fields) { (wire::flat::take(record, fields), ...); },
             posted_fields(demand));
  if (call.method == PostedCall::Method::answered) {
    return state.policy->answered(demand, call.spent, call.yield);
  }
  // Under the policy's lock, so that whoever has caught up also finds the jobs queued.
  carry_out(state.policy->choose(demand), call.user);
}

void with_state(const std::function<void(SharedPolicy&)>& body) {
  const auto state = shared.write();
  try {
    state->follow_settings();
    policy_inbox.drain([&](std::string_view record) { make_call(*state, record); });
    body(*state);
    if (state->policy->take_wish_for_units()) ++state->generation;
  } catch (const std::bad_alloc&) {
    // It is about to be told all the same again, and must not overflow again.
    state->max_units = std::max(state->max_units / 2, most_units / 16);
    state->rebuild();
  }
}

void post_call(const PostedCall& call, const policy::Demand& demand) {
  std::string record;
  record.reserve(sizeof call + sizeof demand + demand.touches.size() * sizeof(policy::Touch));
  wire::flat::put(record, call);
  std::apply([&](const auto&... fields) { (wire::flat::put(record, fields), ...); },
             posted_fields(demand));
  // Those that hold whole units may answer a hit by loading or evicting others.
  const bool is_urgent = call.method == PostedCall::Method::choose && !call.kind->regions;
  if (policy_inbox.post(record, is_urgent)) return;
  with_state([&](SharedPolicy& state) { make_call(state, record); });
}

}  // namespace

void with_policy(const std::function<void(policy::Policy&)>& body) {
  with_state([&](SharedPolicy& state) { body(*state.policy); });
}

void tell_of_hit(const policy::Demand& demand, Oid user) {
  post_call({.method = PostedCall::Method::choose, .user = user}, demand);
}

void tell_of_answer(const policy::Demand& demand, policy::Cost spent, policy::Cost yield) {
  if (!demand.gaps.empty()) {
    return with_policy([&](policy::Policy& policy) { policy.answered(demand, spent, yield); });
  }
  post_call({.method = PostedCall::Method::answered, .spent = spent, .yield = yield}, demand);
}

void carry_out(const policy::Choice& choice, Oid user) {
  enqueue(Job::Kind::evict, InvalidOid, choice.evict);
  if (choice.route != policy::Route::fill) enqueue(Job::Kind::load, user, choice.load);
}

std::uint64_t policy_generation() {
  with_policy([](policy::Policy&) {});
  return shared.read()->generation;
}

}  // namespace delta::store
