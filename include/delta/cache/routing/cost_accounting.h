#pragma once

// Prices the routes of one run, and afterwards tells the estimates, the policy and the trace what
// it really cost. The bytes of a route that was tried and abandoned count too.

#include <optional>
#include <string>

#include "delta/cache/journal/decision.h"
#include "delta/cache/routing/estimate.h"
#include "delta/cache/routing/store_lookup.h"
#include "delta/cache/store/fetch.h"

namespace delta::routing {

/// What one run was expected to cost on each route, and what it did cost.
class CostAccounting {
 public:
  explicit CostAccounting(const StoreLookup& lookup);

  const journal::Decision& decision() const { return decision_; }
  void decide(policy::Route route, std::string_view reason);
  /// Adds to the reason any filter that gave no bound, or that could not ship.
  void name_unbounded_filter();

  /// Prices the routes, as of the survey's last look.
  const policy::Demand& weigh(const planner::Part& part, bool held, bool needs_changes);

  const ShipEstimate& ship_estimate() const { return ship_estimate_; }

  /// Whether to show held rows to be current, rather than ship. See policy::CheckAllowance.
  bool can_afford_tick(const planner::Part& part);
  void count_tick(double bytes) { tick_bytes_ = bytes; }

  /// These three take the link's traffic so far.
  void begin(pg::Traffic link) { counted_ = link; }
  /// Describing the tables is no fault of the route, so the policy does not hear of it.
  void count_set_up(pg::Traffic link);
  void count(pg::Traffic link);
  void count_borrowed(store::PeerTraffic peers);
  /// A loader is to fetch what was priced.
  void count_deferred() { cost_elsewhere_ += demand_->fill_cost + demand_->pull_cost(); }
  /// The link may carry other runs before a shipped one ends, so its stream counts the rest here.
  pg::Traffic& streamed() { return streamed_; }
  void begin_stream(const planner::Part& part, pg::Traffic link);

  /// Some of the stream's traffic was a tick for an answer, which says nothing of shipping.
  void count_enclosed(pg::Traffic tick) { enclosed_ = tick; }
  /// The run is answered from memory. Nothing is learnt from that, so `finish` is not called.
  void count_recall(const planner::Part& part, double ship_bytes, pg::Traffic link);

  /// Tells the estimates, the policy and the trace how the run ended.
  void finish(std::int64_t rows, bool all);

 private:
  void trace() const;

  const StoreLookup& lookup_;
  journal::Decision decision_;
  ShipEstimate ship_estimate_;
  std::optional<policy::Demand> demand_;
  pg::Traffic counted_;
  pg::Traffic streamed_;
  pg::Traffic enclosed_;
  bool tried_store_ = false;
  double set_up_bytes_ = 0;
  double tick_bytes_ = 0;
  /// Of peers and loaders.
  policy::Cost cost_elsewhere_ = 0;
};

inline double total(pg::Traffic traffic) {
  return static_cast<double>(traffic.sent + traffic.received);
}

}  // namespace delta::routing
