#pragma once

// All methods throw rather than ereport.

#include <functional>
#include <memory>

#include "delta/fleet/borrow.h"
#include "delta/journal/decision.h"
#include "delta/routing/estimate.h"
#include "delta/routing/survey.h"

namespace delta::routing {

/// Why no query can use the store just now, or an empty string.
std::string_view reason_to_ship_all();

/// Takes one run of a part down its route.
class Router {
 public:
  /// `start` is when the statement began.
  Router(const planner::Part& part, ParamListInfo parameters, std::shared_ptr<store::Source> source,
         coverage::Moment start);

  /// Chooses a route, does what it needs, and opens the rows.
  std::unique_ptr<executor::Rows> open(bool to_the_end);
  /// Call once the rows are closed, with how many were read, and whether that was all of them.
  void finish(std::int64_t rows, bool all);
  /// Of the run so far.
  const journal::Decision& decision() const { return decision_; }

  /// The decision that `open` would most likely make.
  const journal::Decision& preview();

  /// For runs that share one snapshot of the store: the validity of the footprint, if it is held
  /// there. `open_held` then opens it.
  std::optional<coverage::Validity> held_in(const Survey::Snapshot& snapshot);
  std::unique_ptr<executor::Rows> open_held(bool to_the_end);

 private:
  /// These return why the query must ship, or an empty string.
  std::string prepare(bool may_describe);
  std::string reach_store();
  std::string bring(const policy::Choice& choice, bool again);
  std::string load(const policy::Choice& choice);
  std::string fetch(std::span<const store::Order> orders);

  coverage::Window window();
  void weigh(bool held, bool needs_changes);
  policy::Choice choose(bool held, bool needs_changes);
  std::unique_ptr<executor::Rows> ship(std::string reason, bool to_the_end);
  void explain_age(remote::Unreachable& error);
  void count_traffic(pg::Traffic now);
  void count_borrowed(fleet::Borrowed before);

  const planner::Part& part_;
  ParamListInfo parameters_;
  std::shared_ptr<store::Source> source_;
  coverage::Moment start_;
  Survey survey_;

  journal::Decision decision_;
  ShipEstimate ship_estimate_;
  /// Set once the policy has been asked.
  std::optional<policy::Demand> demand_;
  /// Of the link, when the decision last took account of it.
  pg::Traffic counted_;
  /// Spent on describing the tables, which is no fault of the route.
  double set_up_bytes_ = 0;
  /// What this run's fills moved to and from peers.
  fleet::Borrowed borrowed_;
  /// Of the shipped query alone.
  pg::Traffic streamed_;
};

}  // namespace delta::routing
