#include "delta/cache/routing/router.h"

#include <algorithm>
#include <limits>
#include <variant>

#include "delta/cache/routing/orders.h"
#include "delta/cache/routing/shipped_rows.h"
#include "delta/cache/routing/timeline.h"
#include "delta/cache/store/announcement.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/pieces.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/units.h"
#include "delta/cache/store/vacuum.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/module.h"
#include "delta/source/remote/connection_pool.h"

extern "C" {
#include "access/xact.h"
#include "access/xlog.h"
#include "utils/guc.h"
}

namespace delta::routing {
namespace {

using decision::Cause;
using decision::Ship;
using policy::Route;
using store::Operation;

bool enabled = true;

const pg::Settings define_setting([] {
  pg::call([] {
    DefineCustomBoolVariable("delta.enabled", "Lets queries use the Delta cache.",
                             "When off, every query is shipped.", &enabled, true, PGC_USERSET, 0,
                             nullptr, nullptr, nullptr);
  });
});

constexpr std::string_view is_held = "the footprint is held and young enough";
constexpr std::string_view was_brought =
    "the footprint is held, since the query waited for another backend's request";
constexpr std::string_view awaits_tick = "the footprint is held, if a tick finds it unchanged";
constexpr std::string_view no_memory = "the policy has run out of memory";

/// The obstacle that `work` returns, or else that it ran out of budget.
template <typename Work>
Obstacle within_budget(const Work& work) {
  try {
    return work();
  } catch (const space::OverBudget&) {
    return Ship{Cause::over_budget};
  }
}

std::optional<Cause> store_refusal(const StoreLookup& lookup) {
  if (!store::applier_responds()) return Cause::applier_silent;
  if (store::files_are_full()) return Cause::files_full;
  for (const TableNeed& table : lookup.tables()) {
    if (store::ledger::is_put_off(table.probe.heap->id(), store::ledger::Work::writing)) {
      return Cause::writing_put_off;
    }
  }
  return std::nullopt;
}

/// Whether a join's result need not be counted. The rows that give its first keys must be
/// affordable by themselves, and all that is fetched after those must show in the result.
bool is_safe_join(const StoreLookup& lookup, const ShipEstimate& estimate,
                  const policy::Stake& stake) {
  if (!stake.needs_count() || !estimate.has_every_joined_row() ||
      !lookup.paths().fetch_only_joined_rows(lookup.footprint(), lookup.tables())) {
    return false;
  }
  double leading_bytes = 0;
  for (std::size_t place = 0; place < lookup.tables().size(); ++place) {
    const auto is_led = [&](const ScanNeed& scan) { return lookup.paths().is_led(scan); };
    if (std::ranges::all_of(lookup.tables()[place].scans, is_led)) continue;
    leading_bytes += lookup.fills()[place].link_bytes;
  }
  return leading_bytes <= stake.affordable();
}

policy::Choice preview_of(const policy::Demand& demand) {
  policy::Choice choice{Route::ship, no_memory};
  store::with_policy([&](policy::Policy& policy) { choice = policy.preview(demand); });
  return choice;
}

}  // namespace

Obstacle obstacle_to_all(const source::Source& source) {
  if (!enabled) return Ship{Cause::disabled};
  if (RecoveryInProgress()) return Ship{Cause::hot_standby};
  if (IsInParallelMode()) return Ship{Cause::parallel_mode};
  if (remote::transaction_keeps_snapshot()) return Ship{Cause::transaction_snapshot};
  if (source.follows_writes()) return Ship{Cause::own_writes};
  return std::nullopt;
}

Router::Router(const planner::Part& part, ParamListInfo parameters,
               std::shared_ptr<source::Source> source, coverage::Moment start,
               space::Budget& budget)
    : part_(part),
      parameters_(parameters),
      source_(std::move(source)),
      start_(start),
      lookup_(part, parameters, budget) {}

std::unique_ptr<pg::Rows> Router::open(bool to_the_end) {
  accounting_.begin(source_->traffic());
  if (!reason_to_ship_.empty()) return ship_afresh(to_the_end);
  facts_.reads_all = to_the_end;
  if (answers_.reach(std::nullopt)) return recall();
  if (const Obstacle rest = obstacle_to_all(*source_) ? std::nullopt : guard_.obstacle()) {
    if (std::unique_ptr<pg::Rows> rows = ship_if_possible(*rest, to_the_end)) return rows;
  }
  try {
    facts_.obstacle =
        within_budget([&] { return prepare(!store::settings::policy_kind().passive); });
    accounting_.count_set_up(source_->traffic());
    if (total(decision().figures.traffic) > 0) guard_.restart();
    Obstacle obstacle = within_budget([&] { return reach_store(); });
    crowd_.turn().finish();
    if (!obstacle) obstacle = fidelity_.confirm();
    accounting_.count_borrowed(borrowed_);
    if (obstacle) return ship(*obstacle, to_the_end);
  } catch (remote::Unreachable& error) {
    explain_age(error);
    throw;
  }
  timeline::saw_stored(part_.server, window(), lookup_.validity());
  if (std::unique_ptr<pg::Rows> rows = run_locally(to_the_end, true)) return rows;
  const journal::Decision before = decision();
  if (std::unique_ptr<pg::Rows> rows = ship_if_possible(guard_.overrun(), to_the_end)) return rows;
  accounting_.decide(before.route, before.reason);
  return run_locally(to_the_end, false);
}

std::unique_ptr<pg::Rows> Router::run_locally(bool to_the_end, bool may_abandon) {
  std::unique_ptr<pg::Rows> rows = answers_.run_locally([&] {
    return guard_.run_locally([&] { return lookup_.open(to_the_end); }, to_the_end, may_abandon);
  });
  accounting_.count(source_->traffic());
  return rows;
}

void Router::finish(std::int64_t rows, bool all) {
  if (!has_recalled_) accounting_.finish(rows, all);
  if (!reason_to_ship_.empty()) return;
  // The leader's run stands for a crowd, whose shipping would have been slower than one run's.
  if (!crowd_.has_waited() && !shared_answer_.has_waited()) guard_.finish(rows, all);
  if (has_recalled_) return attempts_.charge(0);
  answers_.finish(decision().figures.ship_bytes);
  if (decision().route == Route::ship) attempts_.charge(decision().figures.ship_bytes);
}

Obstacle Router::prepare(bool may_describe) {
  if (Obstacle obstacle = obstacle_to_all(*source_)) return obstacle;
  source_->check_may_connect();
  Obstacle obstacle = lookup_.prepare([&](Oid table) -> store::HeapOrRefusal {
    if (may_describe) return attempts_.ensure_heap(table, crowd_.turn(), source::no_deadline);
    return {store::find_heap(table, store::mapping_for(table, source_->user())),
            "the policy holds nothing"};
  });
  if (obstacle) return obstacle;
  return fidelity_.obstacle(lookup_.tables(), timeline::window(part_.server, start_).not_before);
}

Obstacle Router::reach_store() {
  if (!facts_.obstacle) facts_.obstacle = first_look();
  if (!facts_.obstacle) note_rows(lookup_.is_held());
  facts_.turns = {crowd_.tick_sharing()};
  for (;;) {
    const decision::Step step = decision::next_step(facts_);
    if (const Ship* ship = std::get_if<Ship>(&step)) {
      // The policy was not asked, but must hear what shipping cost.
      if (ship->cause == Cause::fetch_setback) weigh(facts_.rows.held, true);
      if (ship->cause == Cause::fetch_deferred && defer_fetch(lookup_, source_->user())) {
        accounting_.count_deferred();
      }
      return *ship;
    }
    if (std::holds_alternative<decision::RunLocally>(step)) break;
    std::visit(
        [&](const auto& next) {
          if constexpr (requires { this->take(next); }) facts_.obstacle = take(next);
        },
        step);
  }
  if (facts_.advice) {
    attempts_.succeed(Operation::fetching);
  } else {
    count_hit();
  }
  return std::nullopt;
}

const journal::Decision& Router::preview() {
  if (!reason_to_ship_.empty()) {
    accounting_.decide(Route::ship, reason_to_ship_);
    return decision();
  }
  bool recalls = answers_.foresee(std::nullopt);
  if (const Obstacle obstacle = recalls ? std::nullopt : within_budget([&] { return foresee(); })) {
    accounting_.decide(Route::ship, obstacle->reason());
    recalls = answers_.foresee(obstacle->cause);
  }
  crowd_.turn().finish();
  if (recalls) {
    accounting_.begin(source_->traffic());
    note_recall();
  } else {
    accounting_.name_unbounded_filter();
  }
  return decision();
}

Obstacle Router::foresee() {
  if (Obstacle rest = obstacle_to_all(*source_) ? std::nullopt : guard_.obstacle()) return rest;
  try {
    facts_.obstacle = prepare(true);
  } catch (const remote::Unreachable& error) {
    facts_.obstacle = Ship{Cause::failed, error.message};
  }
  guard_.restart();
  if (!facts_.obstacle) facts_.obstacle = lookup_.look();
  if (!facts_.obstacle) {
    note_rows(lookup_.may_be_held());
    // The costs are shown whether or not the policy is asked.
    const policy::Demand& demand =
        weigh(facts_.rows.held, decision::remedy(facts_) != decision::Remedy::none);
    if (std::holds_alternative<decision::AskPolicy>(decision::next_step(facts_))) {
      note_advice(preview_of(demand));
    }
  }
  const decision::Step step = decision::next_step(facts_);
  if (const Ship* ship = std::get_if<Ship>(&step)) return *ship;
  if (facts_.advice) {
    accounting_.decide(facts_.advice->route, facts_.advice->reason);
  } else {
    accounting_.decide(Route::local,
                       std::holds_alternative<decision::Tick>(step) ? awaits_tick : is_held);
  }
  return std::nullopt;
}

Obstacle Router::first_look() {
  if (Obstacle obstacle = lookup_.look(); obstacle || !source_->pinned()) return obstacle;
  // The window needs the snapshot's serial, and asking for that is a tick like any other.
  return attempts_.make(Operation::ticking, [&] {
    source_->fixed_serial();
    return std::nullopt;
  });
}

void Router::note_rows(bool held) {
  const bool current = window().admits(lookup_.validity());
  facts_.rows = {held, current, held && !current && lookup_.has_stale_objects()};
  facts_.joins = lookup_.paths().longest_chain();
  const decision::Remedy remedy = decision::remedy(facts_);
  facts_.timing.reset();
  if (remedy == decision::Remedy::tick) facts_.timing = guard_.timing(remedy);
  if (remedy == decision::Remedy::none || facts_.advice) return;
  facts_.setback = attempts_.setback(remedy == decision::Remedy::tick ? Operation::ticking
                                                                      : Operation::fetching);
  facts_.can_afford_tick = remedy != decision::Remedy::tick || accounting_.can_afford_tick(part_);
}

void Router::note_advice(const policy::Choice& choice) {
  facts_.advice = {choice.route, choice.reason};
  if (choice.route == Route::ship) return;
  facts_.store_refusal = store_refusal(lookup_);
  facts_.timing = guard_.timing(decision::Remedy::fetch);
  if (!choice.backing) return;
  const ShipEstimate& estimate = accounting_.ship_estimate();
  const journal::Figures& figures = decision().figures;
  const double byte_cost = decision().byte_cost;
  facts_.advice->stake = {
      .cost = (figures.fill_cost + figures.pull_cost) / byte_cost,
      .budget = choice.budget / byte_cost,
      .paid = std::max(choice.backing->paid / byte_cost, attempts_.shipped_bytes()),
      .credit = choice.backing->credit / byte_cost,
      .basis = estimate.basis()};
  if (estimate.is_whole_table() || is_safe_join(lookup_, estimate, *facts_.advice->stake)) {
    facts_.counted_share = estimate.bytes_for(estimate.rows()) / estimate.bytes();
  }
}

Obstacle Router::take(decision::TakeTurn step) {
  const coverage::Moment deadline = guard_.deadline_of_wait(step.remedy);
  if (!crowd_.take_turn(step, window(), deadline, *facts_.turns)) return std::nullopt;
  guard_.restart();
  if (Obstacle obstacle = lookup_.look()) return obstacle;
  note_rows(lookup_.is_held());
  return std::nullopt;
}

Obstacle Router::take(decision::Tick) {
  crowd_.turn().begin();
  facts_.has_ticked = true;
  const double before = total(source_->traffic());
  if (Obstacle obstacle = request(Operation::ticking, tick_orders(lookup_))) return obstacle;
  accounting_.count_tick(total(source_->traffic()) - before);
  attempts_.succeed(Operation::ticking);
  note_rows(lookup_.is_held());
  return std::nullopt;
}

Obstacle Router::take(decision::AskPolicy) {
  choice_ = choose();
  if (choice_.route != Route::ship) lookup_.look_closer();
  note_advice(choice_);
  return choice_.route == Route::ship ? load_by_value() : std::nullopt;
}

/// A loader would not know the values of the objects that the policy wants.
Obstacle Router::load_by_value() {
  for (const TableNeed& table : lookup_.tables()) {
    const store::Probe& probe = table.probe;
    coverage::Regions regions;
    for (const policy::Unit& unit : choice_.load) {
      if (unit.heap != probe.heap->id() || !probe.values.contains(unit.object)) continue;
      coverage::gather(
          regions, store::whole_units(*probe.heap, {unit.object, unit.object + 1}, unit.column));
    }
    if (regions.empty() || store_refusal(lookup_)) continue;
    Obstacle obstacle = attempts_.make(Operation::fetching, [&] {
      return store::fetch_in_pieces(*source_, probe.heap, regions, space::infinity, probe.values)
          .failure;
    });
    if (obstacle) return obstacle;
  }
  return std::nullopt;
}

Obstacle Router::take(decision::Count) {
  crowd_.turn().begin();
  const ShipEstimate& estimate = accounting_.ship_estimate();
  return attempts_.make(Operation::fetching, [&] {
    const double rows = guard_.count(
        [&] { return count_at_repository(part_, parameters_, *source_, 4 * estimate.rows() + 1); });
    facts_.timing = guard_.timing(decision::Remedy::fetch);
    facts_.counted_share = estimate.bytes_for(rows) / estimate.bytes();
    return std::nullopt;
  });
}

Obstacle Router::take(const decision::Fetch& fetch) {
  crowd_.turn().begin();
  ++facts_.fetches;
  if (!facts_.rows.held && !fetch.again) {
    if (Obstacle obstacle = load_in_pieces(fetch.byte_limit)) return obstacle;
    note_rows(lookup_.is_held());
    if (decision::remedy(facts_) == decision::Remedy::none) return std::nullopt;
  }
  Obstacle obstacle =
      request(Operation::fetching, fetch_orders(lookup_, *source_, fetch), fetch.byte_limit);
  if (!obstacle) note_rows(lookup_.is_held());
  return obstacle;
}

/// Whole units, and fills that are too large for one batch, come in pieces.
Obstacle Router::load_in_pieces(double byte_limit) {
  bool loaded = false;
  for (std::size_t place = 0; place < lookup_.tables().size(); ++place) {
    const TableNeed& table = lookup_.tables()[place];
    const coverage::Regions regions =
        regions_to_load(lookup_, place, choice_, attempts_.shipped_bytes());
    if (regions.empty()) continue;
    Obstacle obstacle = attempt(
        Operation::fetching,
        [&] {
          const store::Receipt receipt = store::fetch_in_pieces(*source_, table.probe.heap, regions,
                                                                byte_limit, table.probe.values);
          borrowed_ += receipt.peers;
          return receipt.failure;
        },
        byte_limit);
    if (obstacle) return obstacle;
    loaded = true;
    const store::Heap& heap = *table.probe.heap;
    if (!store::settings::policy_kind().unbounded) continue;
    for (const space::Range& objects : heap.objects(heap.description.curve.all_keys())) {
      store::enqueue({store::Job::Kind::load, heap.id(), source_->user(), objects});
    }
  }
  return loaded ? lookup_.look() : std::nullopt;
}

Obstacle Router::attempt(Operation operation, const Attempts::Body& body, double byte_limit) {
  return guard_.request(
      operation == Operation::ticking ? decision::Remedy::tick : decision::Remedy::fetch,
      [&] { return attempts_.make(operation, body, byte_limit); });
}

Obstacle Router::request(Operation operation, std::span<const store::FetchOrder> orders,
                         double byte_limit) {
  const bool fills = !lookup_.is_held();
  const double before = total(source_->traffic());
  store::Receipt receipt;
  Obstacle obstacle = attempt(
      operation, [&] { return (receipt = store::fetch(*source_, orders)).failure; }, byte_limit);
  borrowed_ += receipt.peers;
  if (receipt.at != coverage::never) {
    timeline::saw_present(part_.server, receipt.serial, receipt.at);
  }
  if (obstacle) return obstacle;
  if (fills && receipt.peers.bytes == 0 && orders.size() == 1 && !lookup_.has_stale_objects()) {
    lookup_.fills()[0].learn_bytes(total(source_->traffic()) - before);
  }
  for (const store::FetchOrder& order : orders) {
    if (fills && !order.probe->objects.empty()) {
      learn_surprise(*order.probe->heap, receipt.surprised);
    }
  }
  lookup_.note_absent(receipt);
  // A lookup that found nothing has changed what is known, though not the store.
  if (!receipt.unchanged || fills) return lookup_.look();
  lookup_.confirm(receipt);
  return std::nullopt;
}

coverage::Window Router::window() {
  if (!source_->pinned()) return timeline::window(part_.server, start_);
  if (const std::optional<coverage::Serial> serial = source_->fixed_serial()) {
    return {coverage::never, *serial, *serial};
  }
  // Until the snapshot has been taken, nothing is known to be valid at it.
  return {std::numeric_limits<coverage::Moment>::max()};
}

/// After a glance, the demand names only a sample of the objects. That will do for a result that is
/// too small to say much of any one, unless it is to be filled.
const policy::Demand& Router::weigh(bool held, bool needs_changes) {
  const policy::Demand& demand = accounting_.weigh(part_, held, needs_changes);
  if (!lookup_.has_only_glanced()) return demand;
  constexpr double few_bytes_for_an_object = 16;
  const journal::Figures& figures = decision().figures;
  const bool is_small =
      figures.ship_bytes < few_bytes_for_an_object * static_cast<double>(figures.objects);
  if (is_small && (held || preview_of(demand).route != Route::fill)) return demand;
  lookup_.look_closer();
  return accounting_.weigh(part_, held, needs_changes);
}

policy::Choice Router::choose() {
  const policy::Demand& demand = weigh(facts_.rows.held, true);
  policy::Choice choice{Route::ship, no_memory};
  store::with_policy([&](policy::Policy& policy) { choice = policy.choose(demand); });
  store::carry_out(choice, source_->user());
  accounting_.decide(choice.route, choice.route == Route::local ? is_held : choice.reason);
  return choice;
}

void Router::count_hit() {
  store::tell_of_hit(weigh(true, false), source_->user());
  accounting_.decide(Route::local, crowd_.has_waited() ? was_brought : is_held);
}

std::unique_ptr<pg::Rows> Router::ship(const Ship& step, bool to_the_end) {
  lookup_.drop_trial();
  fidelity_.withdraw();
  if (answers_.reach(step.cause)) {
    guard_.recall();
    return recall();
  }
  if (to_the_end && !source_->pinned() && shared_answer_.await(step.cause)) return recall();
  accounting_.decide(Route::ship, step.reason());
  accounting_.name_unbounded_filter();
  std::unique_ptr<pg::Rows> rows = guard_.ship(step, [&] {
    return answers_.ship(step.cause, [&](const wire::Query* written) {
      return std::make_unique<ShippedRows>(part_, parameters_, *source_, !to_the_end,
                                           accounting_.streamed(), written);
    });
  });
  accounting_.count_enclosed(answers_.enclosed_traffic());
  if (!obstacle_to_all(*source_)) {
    for (const Oid table : decision().tables) store::follow_publication(*source_, table);
  }
  accounting_.begin_stream(part_, source_->traffic());
  return shared_answer_.share(*part_.query, std::move(rows), accounting_.streamed());
}

/// Such a run says nothing of what the store would save, so neither the policy nor the guard hears.
std::unique_ptr<pg::Rows> Router::ship_afresh(bool to_the_end) {
  accounting_.decide(Route::ship, reason_to_ship_);
  auto rows = std::make_unique<ShippedRows>(part_, parameters_, *source_, !to_the_end,
                                            accounting_.streamed());
  timeline::saw_shipped(part_.server);
  accounting_.begin_stream(part_, source_->traffic());
  return rows;
}

std::unique_ptr<pg::Rows> Router::ship_if_possible(const Ship& step, bool to_the_end) {
  try {
    return ship(step, to_the_end);
  } catch (const remote::Unreachable&) {
    crowd_.turn().finish();
    guard_.stand_down();
    return nullptr;
  }
}

std::unique_ptr<pg::Rows> Router::recall() {
  std::unique_ptr<pg::Rows> rows = answers_.recall();
  note_recall();
  return rows;
}

void Router::note_recall() {
  has_recalled_ = true;
  const char* how = shared_answer_.has_waited() ? "; the query waited for another backend's" : "";
  accounting_.decide(Route::local, std::string(answers_.reason()) + how);
  accounting_.count_recall(part_, static_cast<double>(answers_.answer().ship_bytes),
                           source_->traffic());
}

void Router::explain_age(remote::Unreachable& error) {
  if (lookup_.tables().empty() || !lookup_.may_be_held()) return;
  const coverage::Moment at = lookup_.validity().at;
  if (!error.detail.empty()) error.detail += '\n';
  if (at == coverage::never) {
    error.detail += "The cache holds the rows, but has not checked them since it was started.";
    return;
  }
  char seconds[32];
  snprintf(seconds, sizeof seconds, "%.1f", static_cast<double>(pg::monotonic_now() - at) / 1e6);
  error.detail += std::string("The cache holds the rows, but they are ") + seconds + " s old.";
  error.hint = "Raise delta.staleness above their age to be answered from the cache.";
}

std::optional<coverage::Validity> Router::held_in(const StoreLookup::Snapshot& snapshot) {
  try {
    if (prepare(false) || fidelity_.is_provisional() || lookup_.look(snapshot)) return std::nullopt;
  } catch (const space::OverBudget&) {
    return std::nullopt;
  }
  if (!lookup_.is_complete()) return std::nullopt;
  return lookup_.validity();
}

bool Router::would_rather_ship() { return guard_.obstacle() && guard_.can_reach_repository(); }

std::unique_ptr<pg::Rows> Router::open_held(bool to_the_end, bool may_abandon) {
  accounting_.begin(source_->traffic());
  guard_.restart();
  count_hit();
  return run_locally(to_the_end, may_abandon);
}

std::unique_ptr<pg::Rows> Router::ship_abandoned(bool to_the_end) {
  return ship(guard_.overrun(), to_the_end);
}

}  // namespace delta::routing
