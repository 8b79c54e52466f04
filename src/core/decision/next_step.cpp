#include "delta/core/decision/next_step.h"

#include "delta/core/decision/answer_step.h"

namespace delta::decision {
namespace {

/// Rows that change faster than two fetches can follow are better shipped.
constexpr int most_fetches = 2;

/// Enough for a tick that began too early, a fill, a later tick, and the changes that it finds.
constexpr int most_waits = 4;
constexpr int most_desertions = 2;

/// The turn comes before the policy is asked, so that a crowd counts as one fetch and many hits.
bool takes_turn(const Facts& facts, Remedy remedy) {
  if (!facts.turns || facts.advice) return false;
  const Turns& turns = *facts.turns;
  if (turns.taken_for == remedy || turns.waits >= most_waits ||
      turns.desertions >= most_desertions) {
    return false;
  }
  return remedy == Remedy::fetch || turns.tick_sharing == TickSharing::always ||
         (turns.tick_sharing == TickSharing::after_a_wait && turns.waits + turns.desertions > 0);
}

bool takes_too_long(const Facts& facts) {
  return facts.timing && facts.timing->remedy > facts.timing->allowed;
}

/// A fetch beside shipping moves the rows twice, so it must wait until shipping has paid for it.
Ship instead_of_long_fetch(const Facts& facts) {
  const std::optional<policy::Stake>& stake = facts.advice->stake;
  const bool defers = facts.timing->can_defer && stake && stake->is_paid_for();
  return too_slow(defers ? Cause::fetch_deferred : Cause::fetch_too_slow, facts.timing->remedy,
                  facts.timing->shipping);
}

/// For advice to fetch: risks no more on the estimates than the stake allows.
Step bounded_fetch(const Facts& facts) {
  const auto up_to = [&](double limit) {
    const int expected = facts.joins > 0 ? 2 : 1;
    return Fetch{limit, facts.fetches >= expected, facts.joins > 0 && facts.fetches > 0};
  };
  const std::optional<policy::Stake>& stake = facts.advice->stake;
  if (!stake) return up_to(space::infinity);
  if (!stake->needs_count()) return up_to(stake->limit());
  // However large its result is, a lazy reader pays only for what it takes.
  if (!facts.reads_all) return Ship{Cause::may_not_be_read};
  if (!facts.counted_share) return Count{};
  const double limit = stake->limit(*facts.counted_share);
  return limit > 0 ? Step{up_to(limit)} : Ship{Cause::overestimated};
}

}  // namespace

Remedy remedy(const Facts& facts) {
  const StoredRows& rows = facts.rows;
  if (rows.held && rows.current) return Remedy::none;
  // With nothing known to have changed, a tick will most likely do. Any other request brings one.
  const bool has_asked = facts.has_ticked || facts.fetches > 0;
  return rows.held && !rows.changed && !has_asked ? Remedy::tick : Remedy::fetch;
}

bool takes_turn_to_ship(const Turns& turns, Cause cause) {
  // The second leader that finishes began after this run did, so a third could do no better.
  return allows_answers(cause) && turns.waits < 2 && turns.desertions < most_desertions;
}

Step next_step(const Facts& facts) {
  if (facts.obstacle) return *facts.obstacle;
  switch (remedy(facts)) {
    case Remedy::none:
      return RunLocally{};
    case Remedy::tick:
      if (facts.setback) return Ship{Cause::tick_setback, *facts.setback};
      if (!facts.can_afford_tick) return Ship{Cause::tick_too_dear};
      if (takes_too_long(facts)) {
        return too_slow(Cause::tick_too_slow, facts.timing->remedy, facts.timing->shipping);
      }
      return takes_turn(facts, Remedy::tick) ? Step{TakeTurn{Remedy::tick}} : Tick{};
    case Remedy::fetch:
      break;
  }
  if (facts.setback) return Ship{Cause::fetch_setback, *facts.setback};
  if (takes_turn(facts, Remedy::fetch)) return TakeTurn{Remedy::fetch};
  if (!facts.advice) return AskPolicy{};
  if (facts.advice->route == policy::Route::ship) {
    return Ship{Cause::policy, std::string(facts.advice->reason)};
  }
  if (facts.store_refusal) return Ship{*facts.store_refusal};
  if (facts.fetches >= most_fetches + facts.joins) return Ship{Cause::rows_kept_changing};
  // A count may yet show that shipping is slow too.
  Step step = bounded_fetch(facts);
  if (std::holds_alternative<Fetch>(step) && takes_too_long(facts)) {
    return instead_of_long_fetch(facts);
  }
  return step;
}

}  // namespace delta::decision
