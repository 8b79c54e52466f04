#pragma once

// One run's dealings with remembered answers. It takes the steps that decision::answer_step names,
// and takes down the rows of a run that had to do without one.

#include <functional>
#include <memory>
#include <optional>
#include <string_view>

#include "delta/cache/routing/answer_rows.h"
#include "delta/cache/routing/answer_ticks.h"
#include "delta/cache/routing/store_lookup.h"
#include "delta/core/decision/answer_step.h"

namespace delta::routing {

class Answers {
 public:
  /// `start` is when the statement began, and `window` gives the instants that it may show.
  Answers(const planner::Part& part, ParamListInfo parameters, source::Source& source,
          const StoreLookup& lookup, coverage::Moment start,
          std::function<coverage::Window()> window);

  /// Whether an answer can stand in for the run, after a tick if need be. Call it before looking at
  /// the store, and again with the cause for which the query would ship.
  bool reach(std::optional<decision::Cause> shipping);
  /// The same without the tick, which is taken to find no change.
  bool foresee(std::optional<decision::Cause> shipping);
  /// These three follow a success of either.
  std::string_view reason() const;
  const store::AnswerSummary& answer() const { return *answer_; }
  std::unique_ptr<pg::Rows> recall();

  /// The same in every backend for runs that could share an answer. Null until `reach` has sought
  /// one, and if the run can have none.
  const store::AnswerKey* key() const { return subject_ ? &subject_->key : nullptr; }
  /// Seeks again, since another backend may have left an answer. True if that needs no tick.
  bool finds_current();
  /// Others wait for the rows that `ship` will give, so they are taken down whatever their promise.
  void expect_crowd() { is_for_crowd_ = true; }
  bool is_recording() const { return recording_ && !recording_->is_too_large; }
  /// Takes the place of `finish`, once those rows have been destroyed. False if they are not kept.
  bool remember_for_crowd(double ship_bytes);

  /// Opens the rows that `ship` gives for the query's SQL, and takes them down if they may be worth
  /// remembering. `ship` is given null if the SQL has not been written. This tells the timeline.
  using Shipper = std::function<std::unique_ptr<pg::Rows>(const wire::Query*)>;
  std::unique_ptr<pg::Rows> ship(decision::Cause cause, const Shipper& ship);
  /// What a tick added to the traffic of those rows.
  pg::Traffic enclosed_traffic() const { return enclosed_traffic_; }
  /// The same for the rows of a local run, which `open` gives unless it is abandoned.
  std::unique_ptr<pg::Rows> run_locally(const std::function<std::unique_ptr<pg::Rows>()>& open);
  /// Call once the rows are closed. Remembers them if they were read to their end.
  void finish(double ship_bytes);

 private:
  /// What the answer is of.
  struct Subject {
    store::AnswerKey key{};
    wire::Query query;
    policy::HeapId table = 0;
    std::vector<Oid> tables;
    Oid mapping = InvalidOid;
    std::int64_t definition = 0;
  };

  bool take_steps(std::optional<decision::Cause> shipping, bool may_check);
  bool identify();
  void seek();
  void check();
  bool is_current();
  AnswerTicks& ticks();
  bool looks_dear() const;
  void remember(double ship_bytes);
  policy::Cost yield_of(const store::AnswerSummary& answer) const;

  const planner::Part& part_;
  ParamListInfo parameters_;
  source::Source& source_;
  const StoreLookup& lookup_;
  coverage::Moment start_;
  std::function<coverage::Window()> window_;

  decision::AnswerFacts facts_;
  bool is_identified_ = false;
  std::optional<Subject> subject_;
  std::optional<AnswerTicks> ticks_;
  /// The one that was found, or else the one that is being taken down.
  std::optional<store::AnswerSummary> answer_;
  std::optional<store::AnswerContent> content_;

  std::optional<Recording> recording_;
  bool is_bounded_ = true;
  bool is_repeated_ = false;
  bool is_for_crowd_ = false;
  pg::Traffic enclosed_traffic_;
};

}  // namespace delta::routing
