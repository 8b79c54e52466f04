#include "delta/core/decision/answer_step.h"

#include <gmock/gmock.h>

namespace delta::decision {
namespace {

constexpr std::optional<Cause> before_the_store;

TEST(AnswerStep, NoAnswerIsSoughtOnTheWayToHeldRowsUnlessOneIsExpected) {
  EXPECT_EQ(answer_step({}, before_the_store), AnswerStep::pass);
  EXPECT_EQ(answer_step({.is_expected = true}, before_the_store), AnswerStep::seek);
  EXPECT_EQ(answer_step({}, Cause::policy), AnswerStep::seek);
}

TEST(AnswerStep, ThePolicyMayFillBeforeAnAnswerIsFirstChecked) {
  AnswerFacts facts{.answer = Remembered::checkable, .is_expected = true};
  EXPECT_EQ(answer_step(facts, before_the_store), AnswerStep::pass);
  EXPECT_EQ(answer_step(facts, Cause::policy), AnswerStep::check);
  facts.is_preferred = true;
  EXPECT_EQ(answer_step(facts, before_the_store), AnswerStep::check);
}

TEST(AnswerStep, NoTickIsAskedForWhileTicksFail) {
  for (const Cause cause : {Cause::failed, Cause::tick_setback}) {
    EXPECT_EQ(answer_step({.answer = Remembered::checkable}, cause), AnswerStep::pass);
    EXPECT_EQ(answer_step({.answer = Remembered::current}, cause), AnswerStep::recall);
  }
}

TEST(AnswerStep, WhatKeepsAllQueriesFromTheStoreKeepsThemFromAnswers) {
  for (const Cause cause :
       {Cause::disabled, Cause::hot_standby, Cause::parallel_mode, Cause::transaction_snapshot}) {
    EXPECT_EQ(answer_step({.answer = Remembered::current}, cause), AnswerStep::pass);
  }
}

}  // namespace
}  // namespace delta::decision
