#include "delta/cache/routing/guard.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/local/index_wishes.h"
#include "delta/cache/local/watch.h"
#include "delta/cache/planner/form_hash.h"
#include "delta/cache/routing/orders.h"
#include "delta/cache/routing/shipped_rows.h"
#include "delta/cache/routing/work.h"
#include "delta/cache/store/index_registry.h"
#include "delta/cache/store/settings.h"
#include "delta/pg/clock.h"
#include "delta/pg/connection.h"
#include "delta/pg/module.h"
#include "delta/source/turn.h"

extern "C" {
#include "utils/guc.h"
}

namespace delta::routing {
namespace {

using decision::Cause;
using decision::Remedy;
using decision::Seconds;
using decision::ShippingTimes;
using decision::TimeAccount;

double max_slowdown = 3;

bool check_max_slowdown(double* value, void** /*extra*/, GucSource /*source*/) {
  if (*value == 0 || *value >= 1) return true;
  GUC_check_errdetail("Nothing can promise to be quicker than shipping.");
  GUC_check_errhint("Use 1 or more, or 0 to choose by bytes alone.");
  return false;
}

const pg::Settings define_max_slowdown([] {
  pg::call([] {
    DefineCustomRealVariable("delta.max_slowdown",
                             "Sets how many times as long as shipping a form of query may take.",
                             "At zero, routes are chosen by bytes alone.", &max_slowdown, 3, 0, 1e6,
                             PGC_USERSET, 0, check_max_slowdown, nullptr, nullptr);
  });
});

/// Ten runs of this length fit in the part of the promise that no account gives out.
constexpr Seconds negligible = 0.002;
/// To stop waiting for stored rows is to move them twice, so a short wait is always borne.
constexpr Seconds least_patience = 0.050;
/// What a trial may take besides its query, on a connection that has not had one.
constexpr Seconds time_for_trial = 0.020;
/// A trial that finishes says far more than one that is stopped.
constexpr Seconds shortest_trial = 0.050;
/// A crowd keeps the machine busy, and would ship slowly too.
constexpr Seconds least_wait_for_leader = 0.5;

Seconds seconds_in(coverage::Moment duration) { return static_cast<Seconds>(duration) / 1e6; }
coverage::Moment duration_of(Seconds time) { return std::llround(std::min(time, 1e9) * 1e6); }

decision::FetchWork work_of(Remedy remedy, const StoreLookup& lookup) {
  return remedy == Remedy::tick ? work_of_tick(lookup) : work_of_fetch(lookup);
}

/// Adds up the time that is spent in reading rows, without that of whoever reads them. Each reading
/// of the coarse clock is far out, but their sum is not.
class TimedRows final : public pg::Rows {
 public:
  TimedRows(std::unique_ptr<pg::Rows> rows, Seconds& total)
      : rows_(std::move(rows)), total_(total) {}

  bool next(Datum* values, bool* nulls) override {
    const coverage::Moment before = pg::coarse_now();
    const bool found = rows_->next(values, nulls);
    time_ += pg::coarse_now() - before;
    return found;
  }

  void close() override {
    rows_->close();
    total_ = seconds_in(time_);
  }

 private:
  std::unique_ptr<pg::Rows> rows_;
  Seconds& total_;
  coverage::Moment time_ = 0;
};

}  // namespace

Guard::Guard(const planner::Part& part, ParamListInfo parameters, source::Source& source,
             const StoreLookup& lookup, const CostAccounting& accounting)
    : part_(part),
      parameters_(parameters),
      source_(source),
      lookup_(lookup),
      accounting_(accounting),
      // The papers' policies stay as they were published.
      slowdown_(store::settings::policy_kind().regions && !accounting.decision().tables.empty()
                    ? max_slowdown
                    : 0),
      start_(pg::monotonic_now()) {}

void Guard::restart() { start_ = pg::monotonic_now(); }

Seconds Guard::elapsed() const { return seconds_in(pg::monotonic_now() - start_); }

const timings::Form& Guard::form() {
  if (!form_) {
    form_ = {pg::call([&] { return planner::hash_of_form(part_.query); }),
             accounting_.decision().tables.front()};
  }
  return *form_;
}

ShippingTimes::Size Guard::size(double rows, double bytes) const {
  return {decision::least_shipping_time(timings::speed_of(part_.server), rows, bytes),
          rows_in_footprint(lookup_)};
}

ShippingTimes::Size Guard::expected_size(double rows) const {
  const ShipEstimate& estimate = accounting_.ship_estimate();
  rows = std::max(rows, estimate.rows());
  return size(rows, estimate.bytes_for(rows));
}

Obstacle Guard::obstacle() {
  if (!is_on() || !timings::may_be_strained(accounting_.decision().tables.front())) {
    return std::nullopt;
  }
  const TimeAccount account = timings::account_of(form());
  is_resting_ = account.rests(store::index_generation());
  if (!is_resting_) return std::nullopt;
  return decision::too_slow(Cause::store_too_slow, account.slow_time(),
                            account.shipping.of(expected_size()));
}

std::optional<decision::Timing> Guard::timing(Remedy remedy) {
  if (!is_on() || remedy == Remedy::none) return std::nullopt;
  decision::FetchWork work = work_of(remedy, lookup_);
  if (remedy == Remedy::tick && work.digested_rows == 0) return std::nullopt;
  if (remedy == Remedy::fetch) {
    const journal::Decision& decision = accounting_.decision();
    work.link_bytes =
        (decision.figures.fill_cost + decision.figures.pull_cost) / decision.byte_cost;
  }
  const TimeAccount account = timings::account_of(form());
  const Seconds shipping = account.shipping.of(expected_size());
  return decision::Timing{
      .remedy = account.fetching(decision::fetch_time(timings::speed_of(part_.server), work)),
      .allowed = std::max(account.allowance(slowdown_, shipping) - elapsed(),
                          TimeAccount::least_allowance(shipping)),
      .shipping = shipping,
      .can_defer = remedy == Remedy::fetch && can_be_deferred(lookup_)};
}

coverage::Moment Guard::deadline_of_wait(Remedy remedy) {
  if (!is_on()) return source::no_deadline;
  const decision::Timing expected = timing(remedy).value_or(decision::Timing{});
  return pg::monotonic_now() +
         duration_of(std::max({expected.allowed, 4 * expected.remedy, least_wait_for_leader}));
}

Obstacle Guard::request(Remedy remedy, const std::function<Obstacle()>& work) {
  if (!is_on()) return work();
  std::optional<store::Patience> patience;
  const std::optional<decision::Timing> expected = timing(remedy);
  if (expected) {
    const Seconds limit = std::max({expected->allowed, 2 * expected->remedy, least_patience});
    patience.emplace(std::chrono::milliseconds(duration_of(limit) / 1000));
  }

  decision::FetchWork done = work_of(remedy, lookup_);
  const Seconds began = elapsed();
  const coverage::Moment waited_before = pg::time_spent_on_links();
  const double bytes_before = total(source_.traffic());
  Obstacle obstacle = work();
  const Seconds took = elapsed() - began;
  if (remedy == Remedy::fetch) invested_ += took;

  done.link_bytes = total(source_.traffic()) - bytes_before;
  if (done.link_bytes == 0) return obstacle;
  if (!obstacle) {
    timings::note_request(part_.server, done,
                          seconds_in(pg::time_spent_on_links() - waited_before));
  }
  if (expected) {
    const Seconds usual = decision::fetch_time(timings::speed_of(part_.server), done);
    timings::change_account(form(), [&](TimeAccount& account) { account.note_fetch(usual, took); });
  }
  return obstacle;
}

double Guard::count(const std::function<double()>& work) {
  const Seconds began = elapsed();
  const double rows = work();
  if (!is_on()) return rows;
  const Seconds took = elapsed() - began;
  invested_ += took;
  const ShippingTimes::Size counted = size(1, 0);
  timings::change_account(
      form(), [&](TimeAccount& account) { account.shipping.note_exceeds(counted, took); });
  return rows;
}

std::unique_ptr<pg::Rows> Guard::run_locally(const Open& open, bool to_the_end, bool may_abandon) {
  if (!is_on()) return open();
  const bool is_quick = is_small(*part_.query, lookup_);
  std::unique_ptr<pg::Rows> rows;
  if (is_quick || !may_abandon) {
    rows = open();
  } else {
    const Seconds per_row = expected_size(1e9).least / 1e9;
    // Whatever a form's account says, each run has this long.
    const local::Watch watch{pg::monotonic_now() + duration_of(TimeAccount::least_allowance(0)),
                             [this](std::int64_t so_far) { return extend(so_far); },
                             slowdown_ * per_row * 1e6, to_the_end};
    rows = local::watched(*part_.query, watch, open);
  }
  opening_ = elapsed();
  if (is_quick || !rows) return rows;
  return std::make_unique<TimedRows>(std::move(rows), reading_);
}

/// A local run has reached its deadline. It is abandoned only once the repository has shown, with
/// these very constants, that it is the quicker.
std::optional<coverage::Moment> Guard::extend(std::int64_t rows) {
  // Its plan may have looked cheap.
  local::wish_for_indexes(part_, parameters_, lookup_.views());
  for (;;) {
    const TimeAccount account = timings::account_of(form());
    const Seconds shipping = account.shipping.of(expected_size(static_cast<double>(rows)));
    // Until a trial has finished, that is only the least, and twice as much spares some trials.
    const Seconds allowed =
        has_timed_shipping_
            ? account.allowance_alone(slowdown_, shipping)
            : std::max(account.allowance_alone(slowdown_, 2 * shipping) - time_for_trial,
                       TimeAccount::least_allowance(shipping));
    const Seconds left = allowed - elapsed();
    if (left > 0) return pg::monotonic_now() + duration_of(left);
    if (has_timed_shipping_) {
      overrun_ = decision::too_slow(Cause::abandoned, elapsed(), shipping);
      return std::nullopt;
    }
    // If shipping takes longer than this, the run so far has been well within the promise.
    if (!time_shipping(std::max({1.5 * elapsed() / slowdown_, 2 * shipping, shortest_trial}))) {
      return source::no_deadline;
    }
  }
}

/// False if the repository cannot be reached, or fails. Shipping is then no way out.
bool Guard::time_shipping(Seconds limit) {
  const Seconds began = elapsed();
  std::optional<source::Trial> trial;
  try {
    trial = source_.try_query(query_for(source_, part_.query, parameters_), duration_of(limit));
  } catch (const pg::Error&) {
    // Shipping would have waited as long, and then failed.
  }
  const Seconds took = elapsed() - began;
  invested_ += took;
  has_timed_shipping_ = trial && trial->finished;
  const ShippingTimes::Size counted = size(1, 0);
  timings::change_account(form(), [&](TimeAccount& account) {
    if (has_timed_shipping_) {
      account.shipping.note(counted, seconds_in(trial->took));
    } else {
      account.shipping.note_exceeds(counted, trial ? limit : took);
    }
  });
  return trial.has_value();
}

std::unique_ptr<pg::Rows> Guard::ship(const decision::Ship& step, const Open& open) {
  if (!is_on()) return open();
  declined_fetch_ = step.cause == Cause::tick_too_slow || step.cause == Cause::fetch_too_slow ||
                    step.cause == Cause::fetch_deferred;
  const Seconds began = elapsed();
  std::unique_ptr<pg::Rows> rows = open();
  opening_ = elapsed();
  shipping_ = opening_ - began;
  return std::make_unique<TimedRows>(std::move(rows), reading_);
}

void Guard::finish(std::int64_t rows, bool all) {
  const Seconds took = opening_ + reading_;
  const bool shipped = accounting_.decision().route == policy::Route::ship;
  if (!is_on() || (!shipped && took < negligible && !form_)) return;

  const ShippingTimes::Size actual =
      size(static_cast<double>(rows), accounting_.decision().figures.ship_bytes);
  const std::uint64_t indexes = store::index_generation();
  timings::change_account(form(), [&](TimeAccount& account) {
    if (shipped && all) account.shipping.note(actual, shipping_ + reading_);
    if (declined_fetch_) account.doubt_fetches();
    const Seconds shipping = shipped ? shipping_ + reading_ : account.shipping.of(actual);
    if (is_resting_) return account.book_rest(slowdown_, shipping);
    account.book(slowdown_, {shipping, took, took - invested_, overrun_.has_value()}, indexes);
  });
}

}  // namespace delta::routing
