#pragma once

// Lets runs that would ship the same query at the same time share one result. The leader leaves it
// as a remembered answer, which each waiter judges by its own window.
//
// A leader cannot know that others will come, and at staleness 0 it began too early for them
// anyway. So they may elect a second leader, who began after them all, and knows to remember.

#include <memory>

#include "delta/cache/routing/answers.h"
#include "delta/pg/connection.h"
#include "delta/source/turn.h"

namespace delta::routing {

class SharedAnswer {
 public:
  /// `start` is no later than when `answers` first sought one.
  SharedAnswer(Answers& answers, source::Turn& turn, coverage::Moment start)
      : answers_(answers), turn_(turn), looked_at_(start) {}

  /// For a run that has found no answer, and will read all its rows. As Answers::reach, after
  /// waiting for others. If it returns false, the run may lead.
  bool await(decision::Cause cause);
  /// The `rows` that the run has shipped, whose traffic is `streamed`. If others wait for them,
  /// they are read ahead, so that a slow client holds nobody up.
  std::unique_ptr<pg::Rows> share(const Query& query, std::unique_ptr<pg::Rows> rows,
                                  const pg::Traffic& streamed);

  bool has_waited() const { return has_waited_; }

 private:
  class LeadersRows;

  Answers& answers_;
  source::Turn& turn_;
  coverage::Moment looked_at_;
  bool has_waited_ = false;
};

}  // namespace delta::routing
