#pragma once

// Takes one run of a part down its route. The router decides nothing itself: it gathers facts from
// the store, the policy and the link, and takes the steps that decision::next_step names.
//
// Whatever goes wrong on the way to the store, the query ships. Only a cancel, or a repository that
// shipping could not reach either, is an error.

#include <memory>
#include <string_view>

#include "delta/cache/routing/answers.h"
#include "delta/cache/routing/attempts.h"
#include "delta/cache/routing/cost_accounting.h"
#include "delta/cache/routing/crowd.h"
#include "delta/cache/routing/fidelity.h"
#include "delta/cache/routing/guard.h"
#include "delta/cache/routing/shared_answer.h"
#include "delta/core/decision/next_step.h"

namespace delta::routing {

/// Why no query on this source can use the store just now, if none can.
Obstacle obstacle_to_all(const source::Source& source);

class Router {
 public:
  /// `start` is when the statement began, and `budget` is what it may still spend on analysis.
  Router(const planner::Part& part, ParamListInfo parameters,
         std::shared_ptr<source::Source> source, coverage::Moment start, space::Budget& budget);

  /// Rules out the store and remembered answers, for a `reason` that outlives the router.
  void must_ship(std::string_view reason) { reason_to_ship_ = reason; }

  /// Chooses a route, does what it needs, and opens the rows.
  std::unique_ptr<pg::Rows> open(bool to_the_end);
  /// Call once the rows are closed, with how many were read, and whether that was all of them.
  void finish(std::int64_t rows, bool all);
  /// Of the run so far.
  const journal::Decision& decision() const { return accounting_.decision(); }

  /// The decision that `open` would most likely make. It neither ticks nor fetches.
  const journal::Decision& preview();

  /// For runs that share one snapshot of the store: the validity of the footprint, if it is held
  /// there. `open_held` then opens it.
  std::optional<coverage::Validity> held_in(const StoreLookup::Snapshot& snapshot);
  /// Whether the store has been too slow for this form, and the repository can be reached.
  bool would_rather_ship();
  /// Null if it `may_abandon` a slow run, and did. The caller pins the source, and then calls
  /// `ship_abandoned`.
  std::unique_ptr<pg::Rows> open_held(bool to_the_end, bool may_abandon);
  std::unique_ptr<pg::Rows> ship_abandoned(bool to_the_end);

 private:
  Obstacle prepare(bool may_describe);
  /// Takes steps until the store can answer or the query must ship.
  Obstacle reach_store();
  /// Goes as far as it can without the link, and records the route that it was on.
  Obstacle foresee();

  // These gather facts.
  Obstacle first_look();
  void note_rows(bool held);
  void note_advice(const policy::Choice& choice);

  // These take steps.
  Obstacle take(decision::TakeTurn step);
  Obstacle take(decision::Tick);
  Obstacle take(decision::AskPolicy);
  Obstacle take(decision::Count);
  Obstacle take(const decision::Fetch& fetch);
  Obstacle load_by_value();
  Obstacle load_in_pieces(double byte_limit);
  Obstacle attempt(store::Operation operation, const Attempts::Body& body, double byte_limit);
  Obstacle request(store::Operation operation, std::span<const store::FetchOrder> orders,
                   double byte_limit = space::infinity);

  coverage::Window window();
  const policy::Demand& weigh(bool held, bool needs_changes);
  policy::Choice choose();
  void count_hit();
  std::unique_ptr<pg::Rows> ship(const decision::Ship& step, bool to_the_end);
  std::unique_ptr<pg::Rows> ship_afresh(bool to_the_end);
  /// For a run that ships only to save time. Null if the repository cannot be reached.
  std::unique_ptr<pg::Rows> ship_if_possible(const decision::Ship& step, bool to_the_end);
  std::unique_ptr<pg::Rows> run_locally(bool to_the_end, bool may_abandon);
  std::unique_ptr<pg::Rows> recall();
  void note_recall();
  void explain_age(remote::Unreachable& error);

  const planner::Part& part_;
  ParamListInfo parameters_;
  std::shared_ptr<source::Source> source_;
  coverage::Moment start_;
  std::string_view reason_to_ship_;
  StoreLookup lookup_;
  CostAccounting accounting_{lookup_};
  Fidelity fidelity_{part_, parameters_, *source_};
  Attempts attempts_{lookup_, *source_};
  Crowd crowd_{lookup_, *source_, start_};
  Guard guard_{part_, parameters_, *source_, lookup_, accounting_};
  Answers answers_{part_, parameters_, *source_, lookup_, start_, [this] { return window(); }};
  bool has_recalled_ = false;
  SharedAnswer shared_answer_{answers_, crowd_.turn(), start_};
  decision::Facts facts_;
  policy::Choice choice_;
  store::PeerTraffic borrowed_;
};

}  // namespace delta::routing
