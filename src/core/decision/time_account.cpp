#include "delta/core/decision/time_account.h"

#include <algorithm>
#include <utility>

namespace delta::decision {
namespace {

constexpr int window = 10;

/// Times are noisy, a run that is abandoned must still ship, and the quickest runs are not booked.
/// So only this much of the promise's 100 ms, and of its slowdown, is given out.
constexpr Seconds slack = 0.050;
constexpr double caution = 0.75;
/// The run that overruns is apt to be a large one, and the first meets a cold repository.
constexpr double size_of_later_runs = 0.5;

/// A fetch that is expected to take less than this shows its fixed time, and a longer one its rate.
constexpr Seconds short_fetch = 0.005;
constexpr int most_doublings = 7;

Seconds earned(double slowdown, Seconds to_ship) {
  return (1 + caution * (slowdown - 1)) * to_ship;
}

/// A stall makes a time too long, and nothing makes one too short.
double mean_of_quicker(double known, double seen, double most_growth) {
  return std::min((known + seen) / 2, known + most_growth);
}

}  // namespace

void TimeAccount::note_fetch(Seconds expected, Seconds took) {
  if (expected < short_fetch) {
    const Seconds delay = std::max(took - expected, 0.0);
    fetch_delay_ = mean_of_quicker(fetch_delay_, delay, fetch_delay_ + short_fetch / 2);
  } else {
    const double ratio = std::max((took - fetch_delay_) / expected, 0.25);
    fetch_ratio_ = mean_of_quicker(fetch_ratio_, ratio, 3 * fetch_ratio_);
  }
}

void TimeAccount::doubt_fetches() {
  constexpr double kept = 0.95;
  fetch_delay_ *= kept;
  if (fetch_ratio_ > 1) fetch_ratio_ = 1 + kept * (fetch_ratio_ - 1);
}

Seconds TimeAccount::least_allowance(Seconds to_ship) { return to_ship + slack / window; }

Seconds TimeAccount::allowance(double slowdown, Seconds to_ship) const {
  const Seconds by_shipping = size_of_later_runs * (earned(slowdown, to_ship) - to_ship);
  Seconds others = (window - 1) * by_shipping;
  Seconds least = others;
  for (int run = 0; run < runs_; ++run) {
    others += surpluses_[run] - by_shipping;
    least = std::min(least, others);
  }
  return std::max(earned(slowdown, to_ship) + slack + least, least_allowance(to_ship));
}

Seconds TimeAccount::allowance_alone(double slowdown, Seconds to_ship) const {
  return std::min(allowance(slowdown, to_ship), earned(slowdown, to_ship) + slack);
}

void TimeAccount::add_surplus(Seconds surplus) {
  std::copy_backward(surpluses_.begin(), surpluses_.end() - 1, surpluses_.end());
  surpluses_[0] = static_cast<float>(surplus);
  runs_ = std::min(runs_ + 1, window - 1);
}

void TimeAccount::book(double slowdown, const Run& run, std::uint64_t indexes) {
  add_surplus(earned(slowdown, run.to_ship) - run.took);
  rest_ = 0;
  if (std::exchange(indexes_, indexes) != indexes) abandoned_ = 0;
  if (run.was_abandoned) {
    // Nothing says how long it would have taken, so it is tried ever more rarely.
    rest_ = (window - 1) << std::min(abandoned_, most_doublings);
    abandoned_ = std::min(abandoned_ + 1, most_doublings);
    slow_time_ = run.recurring;
    return;
  }
  abandoned_ = 0;

  const Seconds excess = run.recurring - earned(slowdown, run.to_ship);
  const bool is_slow = excess > slack / window;
  slow_runs_ = is_slow ? std::min(slow_runs_ + 1, window) : 0;
  excess_ = is_slow ? excess_ + excess : 0;
  // One slow run that nobody watched may have been the machine's fault.
  if (slow_runs_ < 2 || excess_ <= slack || run.recurring <= allowance(slowdown, run.to_ship))
    return;
  rest_ = (window - 1) << most_doublings;
  slow_time_ = run.recurring;
}

void TimeAccount::book_rest(double slowdown, Seconds to_ship) {
  add_surplus(earned(slowdown, to_ship) - to_ship);
  rest_ = std::max(rest_ - 1, 0);
  if (abandoned_ > 0) return;
  // The slow run may have been an odd one, so each shipped run gives it some benefit of the doubt.
  constexpr double kept = 0.95;
  slow_time_ *= kept;
  if (slow_time_ <= allowance(slowdown, to_ship)) rest_ = 0;
}

bool TimeAccount::is_strained() const {
  return rest_ > 0 || slow_runs_ > 0 || abandoned_ > 0 ||
         std::ranges::any_of(surpluses_, [](float surplus) { return surplus < 0; });
}

}  // namespace delta::decision
