#include "delta/cache/routing/shared_answer.h"

#include <algorithm>
#include <exception>
#include <utility>

#include "delta/cache/local/row_buffer.h"
#include "delta/cache/routing/cost_accounting.h"
#include "delta/pg/clock.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "executor/executor.h"
}

namespace delta::routing {
namespace {

/// Gives again a row that has just been read.
class RowInHand final : public pg::Rows {
 public:
  RowInHand(const Query& query, const Datum* values, const bool* nulls)
      : width_(pg::call([&] { return ExecCleanTargetListLength(query.targetList); })),
        values_(values),
        nulls_(nulls) {}

  bool next(Datum* values, bool* nulls) override {
    std::copy_n(values_, width_, values);
    std::copy_n(nulls_, width_, nulls);
    return true;
  }
  void close() override {}

 private:
  int width_;
  const Datum* values_;
  const bool* nulls_;
};

}  // namespace

/// The lead ends before the first row is returned.
class SharedAnswer::LeadersRows final : public pg::Rows {
 public:
  LeadersRows(SharedAnswer& shared, const Query& query, std::unique_ptr<pg::Rows> source,
              const pg::Traffic& streamed)
      : shared_(shared), query_(query), source_(std::move(source)), streamed_(streamed) {}

  bool next(Datum* values, bool* nulls) override {
    if (shared_.turn_.leads()) {
      // The repository does most of its work before the first row, and that is when others come.
      const bool has_row = source_->next(values, nulls);
      if (!shared_.turn_.has_waiters() || !shared_.answers_.is_recording()) {
        shared_.turn_.finish();
        return has_row;
      }
      const bool has_ended = !has_row || read_ahead(values, nulls);
      end_lead(has_ended);
    }
    if (ahead_ && ahead_->next(values, nulls)) return true;
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
    return source_ && source_->next(values, nulls);
  }

  void close() override {
    shared_.turn_.finish();
    if (ahead_) ahead_->close();
    if (source_) source_->close();
  }

 private:
  /// Returns whether it reached the end, while the rows could still be remembered.
  bool read_ahead(const Datum* values, const bool* nulls) {
    const pg::InContext lasting(context_);
    RowInHand first(query_, values, nulls);
    ahead_.emplace(query_).take_row(first);
    try {
      while (shared_.answers_.is_recording()) {
        if (!ahead_->take_row(*source_)) return true;
      }
    } catch (const pg::Error&) {
      failure_ = std::current_exception();
    }
    return false;
  }

  void end_lead(bool has_ended) {
    if (has_ended) std::exchange(source_, nullptr)->close();
    const bool is_remembered = has_ended && shared_.answers_.remember_for_crowd(total(streamed_));
    if (!is_remembered && shared_.has_waited_) {
      shared_.turn_.dismiss_waiters();
    } else {
      shared_.turn_.finish();
    }
  }

  SharedAnswer& shared_;
  const Query& query_;
  /// Null once it has been read ahead to its end.
  std::unique_ptr<pg::Rows> source_;
  const pg::Traffic& streamed_;
  MemoryContext context_ = CurrentMemoryContext;
  std::optional<local::RowBuffer> ahead_;
  /// It comes after the rows that were read ahead.
  std::exception_ptr failure_;
};

bool SharedAnswer::await(decision::Cause cause) {
  using Outcome = source::Turn::Outcome;
  const store::AnswerKey* key = answers_.key();
  if (key == nullptr) return false;
  const auto want = coverage::Want::whole(coverage::Want::Kind::answer, {(*key)[0], (*key)[1]});
  for (decision::Turns turns; decision::takes_turn_to_ship(turns, cause);) {
    const Outcome outcome = turn_.take({&want, 1}, {.looked_at = looked_at_});
    if (outcome == Outcome::go_ahead) break;
    // A query may take hours. Each stall makes one waiter a leader, so they come to an end.
    if (outcome != Outcome::stalled)
      ++(outcome == Outcome::finished ? turns.waits : turns.desertions);
    has_waited_ = true;
    looked_at_ = pg::monotonic_now();
    if (answers_.finds_current()) return true;
  }
  turn_.begin();
  if (!has_waited_) return false;
  // One tick may make the first leader's answer serve them all.
  if (answers_.reach(cause)) {
    turn_.finish();
    return true;
  }
  if (turn_.leads()) answers_.expect_crowd();
  return false;
}

std::unique_ptr<pg::Rows> SharedAnswer::share(const Query& query, std::unique_ptr<pg::Rows> rows,
                                              const pg::Traffic& streamed) {
  if (!turn_.leads()) return rows;
  return std::make_unique<LeadersRows>(*this, query, std::move(rows), streamed);
}

}  // namespace delta::routing
