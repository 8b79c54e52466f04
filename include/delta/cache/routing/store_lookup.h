#pragma once

// Sets one run of a part against the store: what its scans need, and how much of that is held. All
// that a lookup says, and the rows that it opens, are of the one snapshot in which it last looked.

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "delta/cache/footprint/form.h"
#include "delta/cache/routing/estimate.h"
#include "delta/cache/routing/key_paths.h"
#include "delta/cache/routing/obstacle.h"
#include "delta/cache/store/describe.h"
#include "delta/cache/store/fetch.h"
#include "delta/core/space/budget.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/rows.h"

namespace delta::routing {

class StoreLookup {
 public:
  using Snapshot = std::shared_ptr<const pg::LatestSnapshot>;
  using HeapFinder = std::function<store::HeapOrRefusal(Oid table)>;

  /// The first two must outlive the lookup, and any rows that it opens. `prepare`, `look` and
  /// `fills` charge `budget`, and throw space::OverBudget when it runs out.
  StoreLookup(const planner::Part& part, ParamListInfo parameters, space::Budget& budget);
  StoreLookup(const StoreLookup&) = delete;
  StoreLookup& operator=(const StoreLookup&) = delete;

  const planner::Part& part() const { return part_; }
  const footprint::Footprint& footprint() const { return footprint_; }
  const std::optional<footprint::Instance>& instance() const { return instance_; }
  std::vector<Oid> foreign_tables() const;

  /// Finds the tables' heaps, and what each scan needs of them.
  Obstacle prepare(const HeapFinder& find);
  /// Reads what is held, in `snapshot` or else the latest. Where
  /// the footprint reaches much of a large table, as a lookup by id does, it only glances.
  Obstacle look(Snapshot snapshot = nullptr);
  /// Lists the objects that a glance left out, and glances no more.
  void look_closer();
  /// A tick has found no change in any of the tables.
  void confirm(const store::Receipt& receipt);

  /// Call after a fetch, and before the next look.
  void note_absent(const store::Receipt& receipt) { paths_.note_absent(receipt); }

  /// These speak of the last `look`.
  const KeyPaths& paths() const { return paths_; }
  const std::vector<TableNeed>& tables() const { return tables_; }
  /// For each of `tables`, the cost of fetching what it lacks.
  const std::vector<FillEstimate>& fills() const;
  std::vector<store::TableView> views() const;
  bool has_only_glanced() const;
  /// How many objects the footprint reaches.
  std::int64_t objects() const;
  /// Whether all of the footprint is held.
  bool is_complete() const;
  /// Whether enough of it is. For a top-N query this may run it, to see if its rows lie within what
  /// is held.
  bool is_held();
  /// The same without running anything.
  bool may_be_held() const;
  bool has_stale_objects() const;
  coverage::Validity validity() const;
  /// Requires `is_held`.
  std::unique_ptr<pg::Rows> open(bool to_the_end);

  /// Call this if the rows will not be opened.
  void drop_trial();

  /// What a fill asks the repository for a top-N query.
  std::optional<wire::TableRequest::Top> top_request(source::Source& source) const;
  /// For the analyst, if a scan reaches all of its table: a condition that gave no bound.
  std::string unbounded_by() const;

 private:
  /// The sort column of a top-N query, if regions can be cut on it.
  std::optional<int> top_column() const;
  Obstacle add_bounds();
  Obstacle add_needs(std::vector<TableNeed>& tables) const;
  Obstacle probe(TableNeed& table);
  /// Those that are answered by a unique key at a source that cannot fetch by one.
  std::size_t unfetchable_lookups() const;

  const planner::Part& part_;
  ParamListInfo parameters_;
  space::Budget& budget_;
  std::optional<footprint::Instance> instance_;
  /// Unless its form gave them at once, it has no bounds before `prepare`, which a query that is
  /// sure to ship never reaches.
  footprint::Footprint footprint_;
  bool is_bounded_ = false;
  std::vector<TableNeed> tables_;
  KeyPaths paths_;
  /// Empty until they are asked for.
  mutable std::vector<FillEstimate> fills_;
  Snapshot snapshot_;
  bool may_glance_ = true;
  /// Up to where a top-N query is held, until it has been tried.
  std::optional<coverage::Cut> threshold_;
  /// The rows of a trial that was accepted.
  std::unique_ptr<pg::Rows> trial_;
};

}  // namespace delta::routing
