#include "delta/core/decision/time_account.h"

#include <algorithm>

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

Seconds earned(double slowdown, Seconds shipping) {
  return (1 + caution * (slowdown - 1)) * shipping;
}

/// A stall makes a time too long, and nothing makes one too short.
double mean_of_quicker(double known, double seen, double most_growth) {
  return std::min((known + seen) / 2, known + most_growth);
}

}  // namespace

Seconds TimeAccount::shipping(const Size& size) const {
  const bool is_smaller = size.rows > 0 && size.rows < finding_rows_;
  return size.least_shipping + finding_ * (is_smaller ? size.rows / finding_rows_ : 1);
}

void TimeAccount::note_shipping(const Size& size, Seconds took) {
  const Seconds known = shipping(size);
  const bool is_like_known = timed_ && size.rows <= 2 * finding_rows_;
  if (is_like_known && took > known) took = mean_of_quicker(known, took, known);
  finding_ = std::max(took - size.least_shipping, 0.0);
  if (size.rows > 0) finding_rows_ = size.rows;
  timed_ = true;
}

void TimeAccount::note_shipping_exceeds(const Size& size, Seconds time) {
  if (time <= shipping(size)) return;
  finding_ = time - size.least_shipping;
  finding_rows_ = size.rows;
  timed_ = false;
}

void TimeAccount::forget_shipping() {
  finding_ = 0;
  timed_ = false;
}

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

Seconds TimeAccount::least_allowance(Seconds shipping) { return shipping + slack / window; }

Seconds TimeAccount::allowance(double slowdown, Seconds shipping) const {
  const Seconds by_shipping = size_of_later_runs * (earned(slowdown, shipping) - shipping);
  Seconds others = (window - 1) * by_shipping;
  Seconds least = others;
  for (int run = 0; run < runs_; ++run) {
    others += surpluses_[run] - by_shipping;
    least = std::min(least, others);
  }
  return std::max(earned(slowdown, shipping) + slack + least, least_allowance(shipping));
}

void TimeAccount::add_surplus(Seconds surplus) {
  std::copy_backward(surpluses_.begin(), surpluses_.end() - 1, surpluses_.end());
  surpluses_[0] = static_cast<float>(surplus);
  runs_ = std::min(runs_ + 1, window - 1);
}

void TimeAccount::book(double slowdown, const Run& run, std::uint64_t indexes) {
  add_surplus(earned(slowdown, run.shipping) - run.took);
  rest_ = 0;
  if (!run.was_abandoned && run.recurring <= earned(slowdown, run.shipping) + slack / window) {
    slow_runs_ = rests_ = 0;
    return;
  }
  // One slow run that nobody watched may have been the machine's fault.
  slow_runs_ = std::min(slow_runs_ + 1, window);
  if (!run.was_abandoned &&
      (slow_runs_ < 2 || run.recurring <= allowance(slowdown, run.shipping))) {
    return;
  }
  if (indexes != indexes_) rests_ = 0;
  indexes_ = indexes;
  slow_time_ = run.recurring;
  // If shipping has not been timed, it may be slower still. One run will show.
  rest_ = timed_ ? (window - 1) << rests_ : 1;
  if (timed_) rests_ = std::min(rests_ + 1, most_doublings);
}

void TimeAccount::book_rest(double slowdown, Seconds shipping) {
  add_surplus(earned(slowdown, shipping) - shipping);
  rest_ = std::max(rest_ - 1, 0);
}

bool TimeAccount::is_strained() const {
  return rest_ > 0 || slow_runs_ > 0 ||
         std::ranges::any_of(surpluses_, [](float surplus) { return surplus < -slack / window; });
}

}  // namespace delta::decision
