// The ways to scan the store, and what each costs. To the planner these are the callbacks of a
// foreign-data wrapper, which take the place of the table's own.

#include <algorithm>

#include "delta/cache/local/index_conditions.h"
#include "delta/cache/local/index_plans.h"
#include "delta/cache/local/planning.h"
#include "delta/cache/local/scan_facts.h"
#include "delta/cache/planner/estimate.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "access/relation.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
}

namespace delta::local {
namespace {

using planner::each;

constexpr Cost cover_cost = 8;

/// A way to find rows. It is a path's private part.
struct Way {
  Access access;
  /// For Access::unique_key, its place among the view's.
  int unique_key = 0;
};

/// The IndexClauses by which `way` searches.
List* searches_of(PlannerInfo* root, RelOptInfo* relation, Way way, List* clauses) {
  const store::TableView& view = facts_of(relation).view;
  if (way.access == Access::position_values) {
    return position_equalities(root, relation, view, clauses);
  }
  if (way.access != Access::unique_key) return NIL;
  return unique_key_clauses(root, relation, view, view.unique_keys[way.unique_key], clauses);
}

Plan* make_plan(PlannerInfo* root, RelOptInfo* relation, CustomPath* path, List* targets,
                List* clauses, List* children) {
  const ScanFacts& facts = facts_of(relation);
  const auto access = static_cast<Access>(intVal(linitial(path->custom_private)));
  const Way way{access, intVal(lsecond(path->custom_private))};
  CustomScan* scan = makeNode(CustomScan);
  scan->scan.plan.targetlist = targets;
  scan->scan.plan.qual = extract_actual_clauses(clauses, false);
  scan->scan.scanrelid = relation->relid;
  scan->flags = path->flags;
  scan->methods = &scan_methods;
  if (access == Access::position) scan->custom_exprs = position_conditions(clauses, relation);
  Path* search_path = children == NIL ? nullptr : static_cast<Path*>(linitial(path->custom_paths));
  if (search_path != nullptr) {
    adopt_search(root, scan, search_path, static_cast<Plan*>(linitial(children)));
  }

  List* searches = searches_of(root, relation, way, clauses);
  for (const IndexClause* search : each<IndexClause>(searches)) {
    scan->custom_exprs = lappend(scan->custom_exprs, search->value);
  }
  Node* encoded = pg::entry([&] {
    ScanPlan plan = facts.plan;
    plan.access = access;
    plan.index = access == Access::unique_key ? facts.view.unique_keys[way.unique_key].index
                                              : facts.view.key_index;
    for (const IndexClause* search : each<IndexClause>(searches)) {
      plan.index_conditions.push_back(search->condition);
    }
    if (search_path != nullptr) plan.copied_indexes = digests_of(search_path);
    return plan.to_node();
  });
  scan->custom_private = lappend(NIL, encoded);
  return &scan->scan.plan;
}

const CustomPathMethods path_methods{.CustomName = "DeltaStore", .PlanCustomPath = make_plan};

/// A path that spends `cost` on finding `candidates` rows, and then tests them.
Path* make_path(PlannerInfo* root, RelOptInfo* relation, Way way, ParamPathInfo* outer, Cost cost,
                double candidates) {
  QualCost tests = relation->baserestrictcost;
  if (outer != nullptr) {
    QualCost joins;
    cost_qual_eval(&joins, outer->ppi_clauses, root);
    tests = {tests.startup + joins.startup, tests.per_tuple + joins.per_tuple};
  }
  CustomPath* custom = makeNode(CustomPath);
  custom->flags = CUSTOMPATH_SUPPORT_PROJECTION;
  custom->custom_private =
      lappend(lappend(NIL, makeInteger(static_cast<int>(way.access))), makeInteger(way.unique_key));
  custom->methods = &path_methods;
  Path* path = &custom->path;
  path->pathtype = T_CustomScan;
  path->parent = relation;
  path->pathtarget = relation->reltarget;
  path->param_info = outer;
  path->parallel_safe = relation->consider_parallel;
  path->rows = outer != nullptr ? outer->ppi_rows : relation->rows;
  path->startup_cost = tests.startup;
  path->total_cost = tests.startup + cost + candidates * tests.per_tuple;
  return path;
}

/// A path through all `pages` of the heap or an index, and one that parallel workers share.
void add_whole_paths(PlannerInfo* root, RelOptInfo* relation, Access access, ParamPathInfo* lateral,
                     double pages, Cost cost_of_rows) {
  const double rows = facts_of(relation).rows;
  const Cost cost_of_pages = pages * seq_page_cost;
  add_path(relation,
           make_path(root, relation, {access}, lateral, cost_of_pages + cost_of_rows, rows));

  if (!relation->consider_parallel || lateral != nullptr) return;
  const bool is_heap = access == Access::whole_heap;
  const int workers = compute_parallel_worker(relation, is_heap ? pages : -1, is_heap ? -1 : pages,
                                              max_parallel_workers_per_gather);
  if (workers <= 0) return;
  // As for a sequential scan, the leader helps less the more workers it has.
  const double shares =
      workers + (parallel_leader_participation ? std::max(0.0, 1 - 0.3 * workers) : 0);
  Path* path = make_path(root, relation, {access}, nullptr, cost_of_pages + cost_of_rows / shares,
                         rows / shares);
  path->rows = clamp_row_est(path->rows / shares);
  path->parallel_aware = true;
  path->parallel_workers = workers;
  add_partial_path(relation, path);
}

struct Pages {
  double count = 0;
  double all_visible = 0;
};

Pages pages_of(Oid relation) {
  Relation opened = relation_open(relation, AccessShareLock);
  const Pages pages{static_cast<double>(RelationGetNumberOfBlocks(opened)),
                    static_cast<double>(opened->rd_rel->relallvisible)};
  relation_close(opened, AccessShareLock);
  return pages;
}

void add_heap_paths(PlannerInfo* root, RelOptInfo* relation, ParamPathInfo* lateral) {
  const ScanFacts& facts = facts_of(relation);
  const double rows = facts.view.heap_rows;
  if (facts.rows < rows / 20) return;
  const Pages heap = pages_of(facts.view.heap);
  add_whole_paths(root, relation, Access::whole_heap, lateral, heap.count, rows * cpu_tuple_cost);

  if (!facts.plan.columns.empty() || !facts.plan.converted.empty() || facts.plan.cut) return;
  const double unvacuumed = std::max(0.0, 1 - heap.all_visible / std::max(heap.count, 1.0));
  add_whole_paths(root, relation, Access::keys_alone, lateral, pages_of(facts.view.key_index).count,
                  rows * (cpu_tuple_cost + unvacuumed * index_row_cost));
}

/// Tells the planner how few pairs a join by position keeps, which it would put at a third.
void correct_selectivity(PlannerInfo* root, RelOptInfo* relation, ParamPathInfo* outer,
                         double rows) {
  Selectivity share = std::min(1.0, rows / relation->tuples);
  outer->ppi_rows = clamp_row_est(relation->rows * share);
  for (RestrictInfo* clause : each<RestrictInfo>(outer->ppi_clauses)) {
    if (!reads_position(clause, relation)) continue;
    planner::set_share_of_pairs(root, clause, share);
    share = 1;
  }
}

void add_position_path(PlannerInfo* root, RelOptInfo* relation, ParamPathInfo* outer,
                       List* clauses) {
  const bool may_vary =
      outer != nullptr || root->parent_root != nullptr || root->glob->subplans != NIL;
  if (!may_vary) return;
  List* conditions = position_conditions(clauses, relation);
  const double rows = pg::entry([&] { return rows_per_position(conditions, relation); });
  if (rows < 0) return;
  if (outer != nullptr) correct_selectivity(root, relation, outer, rows);
  add_path(relation, make_path(root, relation, {Access::position}, outer,
                               cover_cost + rows * index_row_cost, rows));
}

/// False if `clauses` do not allow that way.
bool add_index_path(PlannerInfo* root, RelOptInfo* relation, Way way, ParamPathInfo* outer,
                    List* clauses) {
  List* searched = NIL;
  int single_values = 0;
  Bitmapset* equal_columns = nullptr;
  for (const IndexClause* search : each<IndexClause>(searches_of(root, relation, way, clauses))) {
    searched = lappend(searched, search->clause);
    if (search->condition.strategy != BTEqualStrategyNumber) continue;
    equal_columns = bms_add_member(equal_columns, search->condition.index_column);
    single_values += search->condition.is_array ? 0 : 1;
  }
  if (searched == NIL) return false;

  const ScanFacts& facts = facts_of(relation);
  const Selectivity share = clauselist_selectivity(
      root, searched, static_cast<int>(relation->relid), JOIN_INNER, nullptr);
  double rows = facts.rows * share;
  if (way.access == Access::unique_key) {
    const auto columns = std::ssize(facts.view.unique_keys[way.unique_key].columns);
    // Part of a key also finds rows that are outside the scan's keys.
    if (bms_num_members(equal_columns) < columns) {
      rows = facts.view.heap_rows * share;
    } else if (single_values >= columns) {
      rows = 1;
    }
  }
  rows = clamp_row_est(rows);
  // The rows of one key lie together, and those of a unique key's values do not.
  const Cost row_cost = way.access == Access::unique_key ? 2 * index_row_cost : index_row_cost;
  add_path(relation,
           make_path(root, relation, way, outer, index_descent_cost + rows * row_cost, rows));
  return true;
}

/// The searches that are possible with the current rows of the relations in `outer_relations`.
void add_search_paths(PlannerInfo* root, RelOptInfo* relation, Relids outer_relations) {
  ParamPathInfo* outer = get_baserel_parampathinfo(root, relation, outer_relations);
  List* clauses =
      list_concat_copy(relation->baserestrictinfo, outer != nullptr ? outer->ppi_clauses : NIL);
  if (!add_index_path(root, relation, {Access::position_values}, outer, clauses)) {
    add_position_path(root, relation, outer, clauses);
  }
  for (int key = 0; key < std::ssize(facts_of(relation).view.unique_keys); ++key) {
    add_index_path(root, relation, {Access::unique_key, key}, outer, clauses);
  }
}

void add_index_plan_paths(PlannerInfo* root, RelOptInfo* relation) {
  for (Path* search : each<Path>(index_paths(root, relation))) {
    const SearchCost cost = search_cost(search);
    Path* path = make_path(root, relation, {Access::index_plan}, search->param_info,
                           cost.startup + cost.rest, cost.rows);
    path->startup_cost += cost.startup;
    path->pathkeys = search->pathkeys;
    castNode(CustomPath, path)->custom_paths = lappend(NIL, search);
    add_path(relation, path);
  }
}

void add_paths(PlannerInfo* root, RelOptInfo* relation, Oid /*table*/) {
  const ScanFacts& facts = facts_of(relation);
  ParamPathInfo* lateral = get_baserel_parampathinfo(root, relation, relation->lateral_relids);
  const double descents = std::min(static_cast<double>(facts.plan.keys.size()), facts.rows + 1);
  add_path(relation,
           make_path(root, relation, {Access::key_ranges}, lateral,
                     descents * index_descent_cost + facts.rows * index_row_cost, facts.rows));
  add_heap_paths(root, relation, lateral);
  add_search_paths(root, relation, relation->lateral_relids);

  List* tried = NIL;
  const auto try_with = [&](Relids outer) {
    ParamPathInfo* parameters = get_baserel_parampathinfo(root, relation, outer);
    if (parameters == nullptr || list_member_ptr(tried, parameters)) return;
    tried = lappend(tried, parameters);
    add_search_paths(root, relation, outer);
  };
  Relids all_outer = nullptr;
  for (RestrictInfo* join : each<RestrictInfo>(
           list_concat_copy(relation->joininfo, implied_joins(root, relation, facts.view)))) {
    if (!join_clause_is_movable_to(join, relation)) continue;
    Relids outer = bms_del_member(bms_union(join->clause_relids, relation->lateral_relids),
                                  static_cast<int>(relation->relid));
    try_with(outer);
    if (reads_position(join, relation)) all_outer = bms_union(all_outer, outer);
  }
  // The columns of a key may each come from another table.
  if (facts.plan.position.size() > 1) try_with(all_outer);
  add_index_plan_paths(root, relation);
}

FdwRoutine store_routine{
    .type = T_FdwRoutine,
    .GetForeignRelSize = estimate_size,
    .GetForeignPaths = add_paths,
    .IsForeignScanParallelSafe = [](PlannerInfo*, RelOptInfo*, RangeTblEntry*) { return true; },
};

}  // namespace

void scan_from_store(RelOptInfo* relation, const store::TableView& view,
                     const store::TableView::Scan* scan) {
  relation->fdwroutine = &store_routine;
  relation->fdw_private = pg::entry([&] {
    return pg::make_in<ScanFacts>(CurrentMemoryContext,
                                  scan != nullptr ? ScanFacts{view, scan->keys, scan->rows}
                                                  : ScanFacts{view, view.keys, view.rows});
  });
}

}  // namespace delta::local
