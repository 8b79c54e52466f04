#include "delta/cache/local/kept_plans.h"

#include <algorithm>
#include <bit>
#include <boost/container/small_vector.hpp>
#include <optional>
#include <set>
#include <vector>

#include "delta/cache/local/index_wishes.h"
#include "delta/cache/local/planning.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/planner_settings.h"

namespace delta::local {
namespace {

/// A plan serves the runs whose rows lie between the same two of these. With more rows, the values
/// of the inputs are worth planning with. Those of plain_scan.cpp are among them.
constexpr double size_classes[] = {4, 30, 120, 400, 1400};
/// Without the values, the planner may take a nested loop where it should not. This bounds that.
constexpr double most_joined_combinations = 10'000;
constexpr std::size_t most_plans_for_a_form = 6;

/// All that a plan was chosen for, but the settings.
struct Circumstances {
  struct Table {
    Oid heap = InvalidOid;
    int size_class = 0;
    /// The same within a factor of four.
    int heap_size_class = 0;
    bool operator==(const Table&) const = default;
  };
  boost::container::small_vector<Table, 2> tables;
  bool may_be_parallel = false;
  bool operator==(const Circumstances&) const = default;
};

/// Missing if no kept plan should serve them.
std::optional<Circumstances> circumstances_of(std::span<const store::TableView> views,
                                              bool may_be_parallel) {
  Circumstances found{{}, may_be_parallel};
  double combinations = 1;
  for (const store::TableView& view : views) {
    const double* size_class = std::ranges::lower_bound(size_classes, view.rows);
    combinations *= view.rows + 1;
    if (size_class == std::end(size_classes) || combinations > most_joined_combinations ||
        view.cut || !view.scans.empty()) {
      return std::nullopt;
    }
    found.tables.push_back(
        {view.heap, static_cast<int>(size_class - size_classes),
         static_cast<int>(std::bit_width(static_cast<std::uint64_t>(view.heap_rows)) / 2)});
  }
  return found;
}

/// Whether the scan's work is bounded by its view, whatever the inputs are. That of a search of an
/// index for a range of values is not.
bool keeps_within_view(const ScanPlan& scan, std::span<const store::TableView> views) {
  switch (scan.access) {
    case Access::whole_heap:
    case Access::keys_alone:
    case Access::key_ranges:
    case Access::position:
    case Access::position_values:
      return true;
    default:
      break;
  }
  std::set<AttrNumber> equal_columns;
  for (const IndexCondition& condition : scan.index_conditions) {
    if (condition.strategy == BTEqualStrategyNumber) equal_columns.insert(condition.index_column);
  }
  const auto is_searched_in_full = [&](const store::Heap::UniqueKey& key) {
    return key.index == scan.index && key.columns.size() == equal_columns.size();
  };
  return std::ranges::any_of(views, [&](const store::TableView& view) {
    return std::ranges::any_of(view.unique_keys, is_searched_in_full);
  });
}

bool keeps_within_views(const Plan* plan, std::span<const store::TableView> views) {
  if (IsA(plan, CustomScan)) {
    const auto* scan = reinterpret_cast<const CustomScan*>(plan);
    return scan->methods == &scan_methods && plan->lefttree == nullptr &&
           keeps_within_view(ScanPlan::from_node(planner::as_node(linitial(scan->custom_private))),
                             views);
  }
  // Any other leaf may have scans where this does not look.
  if (plan->lefttree == nullptr) return IsA(plan, Result);
  return keeps_within_views(plan->lefttree, views) &&
         (plan->righttree == nullptr || keeps_within_views(plan->righttree, views));
}

bool can_be_kept(const PlannedStmt* plan, std::span<const store::TableView> views) {
  return !is_dear(plan) && !plan->parallelModeNeeded && !plan->transientPlan &&
         plan->subplans == NIL && keeps_within_views(plan->planTree, views);
}

class PlansOfForm {
 public:
  std::shared_ptr<KeptPlan> plan_for(footprint::Form& form, const Circumstances& circumstances,
                                     std::span<const store::TableView> views) {
    const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
      return entry.circumstances == circumstances &&
             (!entry.settings || *entry.settings == pg::hash_of_planner_settings());
    });
    if (found != entries_.end()) return found->plan;

    for (const store::TableView& view : views) form.depend_on(view.heap);
    const PlannedStmt* made =
        plan_over_store(form.query(), nullptr, views, circumstances.may_be_parallel);
    Entry entry{circumstances};
    // A plain scan is made without the planner, and so without a range table.
    const bool is_plain = made->rtable == NIL;
    if (!is_plain) entry.settings = pg::hash_of_planner_settings();
    if (can_be_kept(made, views)) {
      entry.plan = std::make_shared<KeptPlan>();
      entry.plan->statement = entry.plan->memory.copy_of(made);
      entry.plan->can_be_compiled = is_plain && CompiledScan::can_run(made->planTree);
    }
    if (entries_.size() == most_plans_for_a_form) entries_.erase(entries_.begin());
    return entries_.emplace_back(std::move(entry)).plan;
  }

 private:
  struct Entry {
    Circumstances circumstances;
    std::optional<std::uint64_t> settings;
    /// Null if the plan that was made could not be kept.
    std::shared_ptr<KeptPlan> plan;
  };
  /// Oldest first.
  std::vector<Entry> entries_;
};

}  // namespace

std::shared_ptr<KeptPlan> kept_plan(footprint::Form& form, std::span<const store::TableView> views,
                                    bool may_be_parallel) {
  const std::optional<Circumstances> circumstances = circumstances_of(views, may_be_parallel);
  if (!circumstances || form.is_outdated()) return nullptr;
  return form.kept<PlansOfForm>().plan_for(form, *circumstances, views);
}

ScanPlan CurrentViews::aimed(ScanPlan plan) {
  const auto view = std::ranges::find(current, plan.heap, &store::TableView::heap);
  if (view != current.end()) plan.set_keys(view->curve, view->keys, view->rows);
  return plan;
}

}  // namespace delta::local
