#pragma once

// Times one run, and tells its router what it has time for under `delta.max_slowdown`. The rules
// are in core/decision/time_account.h, and docs/internals/guard.md follows a run through them.
//
// Most runs are hits that take no time. Of those the guard learns nothing, not even their form.

#include <functional>
#include <memory>

#include "delta/cache/routing/cost_accounting.h"
#include "delta/cache/routing/timings.h"
#include "delta/cache/store/patience.h"
#include "delta/core/decision/next_step.h"

namespace delta::routing {

class Guard {
 public:
  using Open = std::function<std::unique_ptr<pg::Rows>()>;

  Guard(const planner::Part& part, ParamListInfo parameters, source::Source& source,
        const StoreLookup& lookup, const CostAccounting& accounting);

  /// Starts the clock again. Describing a table happens once, and is no fault of any form.
  void restart();
  /// The run goes by bytes alone from here on.
  void stand_down() { slowdown_ = 0; }

  /// Why the run should ship without a look at the store, if it should.
  Obstacle obstacle();
  /// It takes a round trip to find out.
  bool can_reach_repository() { return time_shipping(0); }
  /// As of the last look. Missing if there is no need to ask whether there is time for the remedy.
  std::optional<decision::Timing> timing(decision::Remedy remedy);
  /// For another backend that is making the same request.
  coverage::Moment deadline_of_wait(decision::Remedy remedy);

  /// These do the work of a step, and learn from its time.
  Obstacle request(decision::Remedy remedy, const std::function<Obstacle()>& work);
  double count(const std::function<double()>& work);
  /// Null if the run took too long and was abandoned. `overrun` then says so.
  std::unique_ptr<pg::Rows> run_locally(const Open& open, bool to_the_end, bool may_abandon);
  const decision::Ship& overrun() const { return *overrun_; }
  std::unique_ptr<pg::Rows> ship(const decision::Ship& step, const Open& open);
  /// A remembered answer takes the place of shipping. What went before it still counts.
  void recall() { opening_ = elapsed(); }

  /// Call once the rows are closed and accounted for.
  void finish(std::int64_t rows, bool all);

 private:
  using Seconds = decision::Seconds;

  bool is_on() const { return slowdown_ > 0; }
  Seconds elapsed() const;
  const timings::Form& form();
  decision::ShippingTimes::Size size(double rows, double bytes) const;
  /// For a result of at least `rows`.
  decision::ShippingTimes::Size expected_size(double rows = 0) const;
  std::optional<coverage::Moment> extend(std::int64_t rows);
  bool time_shipping(Seconds limit);

  const planner::Part& part_;
  ParamListInfo parameters_;
  source::Source& source_;
  const StoreLookup& lookup_;
  const CostAccounting& accounting_;
  double slowdown_;
  std::optional<timings::Form> form_;

  coverage::Moment start_;
  /// Until the rows were open, and then in reading them.
  Seconds opening_ = 0;
  Seconds reading_ = 0;
  /// The parts of `opening_` that went on shipping, and on what the next run need not repeat.
  Seconds shipping_ = 0;
  Seconds invested_ = 0;

  bool is_resting_ = false;
  bool has_timed_shipping_ = false;
  bool declined_fetch_ = false;
  std::optional<decision::Ship> overrun_;
};

}  // namespace delta::routing
