#include "delta/core/decision/next_step.h"

#include <gmock/gmock.h>

namespace delta::decision {
namespace {

using policy::Route;
using policy::Stake;

constexpr StoredRows missing{.current = true};
constexpr StoredRows unchecked{.held = true};
constexpr StoredRows changed{.held = true, .changed = true};
constexpr StoredRows usable{.held = true, .current = true};

constexpr Stake small{.cost = 1e3, .budget = 1e3};
constexpr Stake large{.cost = 1e6, .budget = 1e6};

Facts advised_to_fill(std::optional<Stake> stake) {
  return {.rows = missing, .advice = Advice{Route::fill, "worth keeping", stake}};
}

TEST(NextStep, AHitNeedsNoOtherFact) { EXPECT_EQ(next_step({.rows = usable}), Step{RunLocally{}}); }

TEST(NextStep, AnObstacleShipsEvenAHit) {
  const Ship obstacle{Cause::means_otherwise, "another collation"};
  EXPECT_EQ(next_step({.obstacle = obstacle, .rows = usable}), Step{obstacle});
}

TEST(NextStep, HeldRowsAreCheckedOnceBeforeThePolicyIsAsked) {
  EXPECT_EQ(next_step({.rows = unchecked}), Step{Tick{}});
  EXPECT_EQ(next_step({.rows = unchecked, .has_ticked = true}), Step{AskPolicy{}});
}

TEST(NextStep, ATickThatCannotBeAffordedShips) {
  EXPECT_EQ(next_step({.rows = unchecked, .can_afford_tick = false}),
            Step{Ship{Cause::tick_too_dear}});
}

TEST(NextStep, NoTickGoesAheadOfAFetch) {
  EXPECT_EQ(next_step({.rows = changed}), Step{AskPolicy{}});
  EXPECT_EQ(next_step({.rows = {}}), Step{AskPolicy{}});
}

TEST(NextStep, ASetbackIsNamedForTheStepThatItStops) {
  EXPECT_EQ(next_step({.rows = unchecked, .setback = "it failed"}),
            (Step{Ship{Cause::tick_setback, "it failed"}}));
  EXPECT_EQ(next_step({.rows = missing, .setback = "it failed"}),
            (Step{Ship{Cause::fetch_setback, "it failed"}}));
}

TEST(NextStep, AdviceToShipGivesThePolicysReason) {
  const Step step = next_step({.rows = missing,
                               .advice = Advice{Route::ship, "too dear"},
                               .store_refusal = Cause::files_full});
  EXPECT_EQ(step, (Step{Ship{Cause::policy, "too dear"}}));
  EXPECT_EQ(std::get<Ship>(step).reason(), "too dear");
}

TEST(NextStep, AJoinGoesOnFromItsFirstFetchAndHasOneMoreForEachLink) {
  Facts facts = advised_to_fill(std::nullopt);
  facts.joins = 2;
  EXPECT_EQ(next_step(facts), Step{Fetch{}});
  facts.fetches = 1;
  EXPECT_EQ(next_step(facts), Step{Fetch{.goes_on = true}});
  facts.fetches = 3;
  EXPECT_EQ(next_step(facts), (Step{Fetch{.again = true, .goes_on = true}}));
  facts.fetches = 4;
  EXPECT_EQ(next_step(facts), Step{Ship{Cause::rows_kept_changing}});
}

TEST(NextStep, NothingIsCountedOrFetchedForAStoreThatTakesNoRows) {
  Facts facts = advised_to_fill(large);
  facts.store_refusal = Cause::files_full;
  EXPECT_EQ(next_step(facts), Step{Ship{Cause::files_full}});
}

TEST(NextStep, OnlyAStakeLimitsAFetch) {
  EXPECT_EQ(next_step(advised_to_fill(std::nullopt)), Step{Fetch{space::infinity}});
  EXPECT_EQ(next_step(advised_to_fill(small)), Step{Fetch{small.limit()}});
}

TEST(NextStep, ALargeFetchWaitsForACount) {
  Facts facts = advised_to_fill(large);
  EXPECT_EQ(next_step(facts), Step{Count{}});
  facts.counted_share = 0.9;
  EXPECT_EQ(next_step(facts), Step{Fetch{large.limit(0.9)}});
  facts.counted_share = 0.001;
  EXPECT_EQ(next_step(facts), Step{Ship{Cause::overestimated}});
}

TEST(NextStep, ALazyReaderGetsOnlySmallFetches) {
  Facts facts = advised_to_fill(large);
  facts.reads_all = false;
  EXPECT_EQ(next_step(facts), Step{Ship{Cause::may_not_be_read}});
  facts.advice->stake = small;
  EXPECT_EQ(next_step(facts), Step{Fetch{small.limit()}});
}

TEST(NextStep, RowsThatKeepChangingAreFetchedTwiceAndThenShipped) {
  Facts facts = advised_to_fill(std::nullopt);
  facts.rows = unchecked;
  facts.fetches = 1;
  EXPECT_EQ(next_step(facts), (Step{Fetch{.again = true}}));
  facts.fetches = 2;
  EXPECT_EQ(next_step(facts), Step{Ship{Cause::rows_kept_changing}});
  facts.rows = usable;
  EXPECT_EQ(next_step(facts), Step{RunLocally{}});
}

/// Follows every outcome of every step, and returns the most steps that a run takes.
int longest_run(Facts facts, int allowed) {
  const Step step = next_step(facts);
  if (std::holds_alternative<RunLocally>(step)) {
    EXPECT_TRUE(facts.rows.held && facts.rows.current);
    return 0;
  }
  if (std::holds_alternative<Ship>(step)) return 0;
  if (allowed == 0) return 1;

  facts.has_ticked |= std::holds_alternative<Tick>(step);
  facts.fetches += std::holds_alternative<Fetch>(step);
  if (std::holds_alternative<AskPolicy>(step)) facts.advice = advised_to_fill(large).advice;
  if (std::holds_alternative<Count>(step)) facts.counted_share = 1;
  int longest = 0;
  for (const StoredRows& rows : {missing, unchecked, changed, usable}) {
    facts.rows = rows;
    longest = std::max(longest, longest_run(facts, allowed - 1));
  }
  return longest + 1;
}

TEST(NextStep, EveryRunEndsAndIsLocalOnlyOverUsableRows) {
  EXPECT_EQ(longest_run({.rows = unchecked}, 8), 5);
}

constexpr Timing no_time{.remedy = 2, .allowed = 0.1, .shipping = 0.0031, .can_defer = true};

TEST(NextStep, ARemedyForWhichThereIsNoTimeShipsWithBothTimes) {
  EXPECT_EQ(next_step({.rows = unchecked, .timing = no_time}),
            (Step{Ship{Cause::tick_too_slow, "2.0 s, against 3.1 ms to ship"}}));
  Facts facts = advised_to_fill(small);
  facts.timing = no_time;
  EXPECT_EQ(std::get<Ship>(next_step(facts)).cause, Cause::fetch_too_slow);
  facts.timing->allowed = 2;
  EXPECT_TRUE(std::holds_alternative<Fetch>(next_step(facts)));
}

TEST(NextStep, OnlyAFetchThatShippingHasPaidForGoesToALoader) {
  Facts facts = advised_to_fill(Stake{.cost = 1e6, .budget = 1e6, .paid = 9e5});
  facts.timing = no_time;
  EXPECT_EQ(std::get<Ship>(next_step(facts)).cause, Cause::fetch_deferred);
  facts.timing->can_defer = false;
  EXPECT_EQ(std::get<Ship>(next_step(facts)).cause, Cause::fetch_too_slow);
}

TEST(NextStep, ACountComesBeforeTheVerdictOnTime) {
  Facts facts = advised_to_fill(large);
  facts.timing = no_time;
  EXPECT_EQ(next_step(facts), Step{Count{}});
}

}  // namespace
}  // namespace delta::decision
