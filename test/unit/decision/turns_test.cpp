#include <gmock/gmock.h>

#include "delta/core/decision/next_step.h"

namespace delta::decision {
namespace {

Step step_for(StoredRows rows, Turns turns) { return next_step({.rows = rows, .turns = turns}); }

TEST(Turns, AMissTakesItsTurnBeforeThePolicyIsAsked) {
  EXPECT_EQ(step_for({}, {}), Step{TakeTurn{Remedy::fetch}});
  EXPECT_EQ(step_for({}, {.taken_for = Remedy::tick}), Step{TakeTurn{Remedy::fetch}});
  EXPECT_EQ(step_for({}, {.taken_for = Remedy::fetch}), Step{AskPolicy{}});
}

TEST(Turns, AHitThatNeedsThePresentSharesATickOnlyAfterAWait) {
  const StoredRows held{.held = true};
  EXPECT_EQ(step_for(held, {TickSharing::after_a_wait}), Step{Tick{}});
  EXPECT_EQ(step_for(held, {TickSharing::after_a_wait, 1}), Step{TakeTurn{Remedy::tick}});
  EXPECT_EQ(step_for(held, {TickSharing::always}), Step{TakeTurn{Remedy::tick}});
  EXPECT_EQ(step_for(held, {TickSharing::never, 1}), Step{Tick{}});
}

TEST(Turns, ARunWaitsOnlyAFewTimes) {
  EXPECT_EQ(step_for({}, {.waits = 3, .desertions = 1}), Step{TakeTurn{}});
  EXPECT_EQ(step_for({}, {.waits = 4}), Step{AskPolicy{}});
  EXPECT_EQ(step_for({}, {.desertions = 2}), Step{AskPolicy{}});
}

TEST(Turns, AShippedQueryWaitsForTwoLeadersIfItMayUseAnAnswer) {
  EXPECT_TRUE(takes_turn_to_ship({.waits = 1, .desertions = 1}, Cause::policy));
  EXPECT_FALSE(takes_turn_to_ship({.waits = 2}, Cause::policy));
  EXPECT_FALSE(takes_turn_to_ship({}, Cause::disabled));
}

}  // namespace
}  // namespace delta::decision
