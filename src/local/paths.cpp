// The ways to scan the store, and what each costs. To the planner these are the callbacks of a
// foreign-data wrapper, which take the place of the table's own.

#include <algorithm>
#include <cmath>

#include "delta/footprint/scan_filter.h"
#include "delta/local/index_conditions.h"
#include "delta/local/planning.h"
#include "delta/pg/lifetime.h"
#include "delta/planner/tree.h"
#include "delta/space/cover.h"

extern "C" {
#include "access/table.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "storage/bufmgr.h"
}

namespace delta::local {
namespace {

using planner::as_node;
using planner::each;

// In the planner's units, where a row of a sequential scan costs about 0.025. The store is taken to
// be in memory.
constexpr Cost index_row_cost = 0.08;
constexpr Cost index_descent_cost = 0.4;
constexpr Cost cover_cost = 8;
/// Fewer rows than this are read sooner than a closer cover is made.
constexpr double rows_worth_a_cover = 1500;

/// What is known of one mention of a table.
struct Table {
  const store::TableView& view;
  /// All that its scans have in common.
  ScanPlan plan;
  /// How many rows `plan.keys` holds.
  double rows = 0;
};

Table& table_of(const RelOptInfo* relation) { return *static_cast<Table*>(relation->fdw_private); }

Bitmapset* attributes_in(Node* expression, const RelOptInfo* relation, Bitmapset* found = nullptr) {
  pull_varattnos(expression, relation->relid, &found);
  return found;
}

bool has_attribute(const Bitmapset* attributes, int attribute) {
  return bms_is_member(attribute - FirstLowInvalidHeapAttributeNumber, attributes);
}

bool reads_position(const RestrictInfo* clause, const RelOptInfo* relation) {
  const Bitmapset* attributes = attributes_in(as_node(clause->clause), relation);
  return std::ranges::any_of(table_of(relation).plan.position,
                             [&](int column) { return has_attribute(attributes, column + 1); });
}

/// The expressions of those clauses that may confine the position.
List* position_conditions(List* clauses, const RelOptInfo* relation) {
  List* conditions = NIL;
  for (const RestrictInfo* clause : each<RestrictInfo>(clauses)) {
    if (reads_position(clause, relation) && !contain_subplans(as_node(clause->clause))) {
      conditions = lappend(conditions, clause->clause);
    }
  }
  return conditions;
}

/// The share of the rows that pass `clauses`. Those on the position have been spent on the keys.
Selectivity selectivity_beyond_position(PlannerInfo* root, const RelOptInfo* relation,
                                        List* clauses) {
  List* others = NIL;
  for (RestrictInfo* clause : each<RestrictInfo>(clauses)) {
    if (!reads_position(clause, relation)) others = lappend(others, clause);
  }
  return clauselist_selectivity(root, others, static_cast<int>(relation->relid), JOIN_INNER,
                                nullptr);
}

ScanPlan plan_for(const store::TableView& view, const Bitmapset* attributes) {
  ScanPlan plan{.heap = view.heap, .cut = view.cut, .keys = view.keys, .curve = view.curve};
  const std::vector<int>& columns = view.repository_columns;
  for (int i = 0; i < std::ssize(columns); ++i) {
    if (columns[i] >= 0 && (has_attribute(attributes, i + 1) || has_attribute(attributes, 0))) {
      plan.columns.push_back({columns[i], i});
    }
  }
  // A column that the foreign table leaves out gets a number that no condition has.
  for (const int column : view.position_columns) {
    const auto found = std::ranges::find(columns, column);
    plan.position.push_back(static_cast<int>(found - columns.begin()) +
                            (found == columns.end() ? column : 0));
  }
  const space::RangeSet populated = view.keys.clipped(view.curve.home_keys());
  plan.keys_per_row = static_cast<double>(populated.measure()) / std::max(view.rows, 1.0);
  return plan;
}

/// The view's keys serve all mentions of the table, and may be far wider than this one's shape.
void narrow(Table& table, List* conditions, const RelOptInfo* relation) {
  table.rows = table.view.rows;
  if (conditions == NIL || table.rows < rows_worth_a_cover) return;
  const footprint::ScanFilter filter(conditions, static_cast<int>(relation->relid));
  const std::vector<footprint::Value> inputs(filter.inputs().size(), footprint::unknown_value());
  table.plan.keys = table.plan.keys_for(filter.filter(inputs), 0.12);
  const auto populated = table.plan.keys.clipped(table.plan.curve.home_keys()).measure();
  table.rows = std::min(table.rows,
                        static_cast<double>(populated) / std::max(table.plan.keys_per_row, 1e-9));
}

void estimate_size(PlannerInfo* root, RelOptInfo* relation, Oid /*table*/) {
  Table& table = table_of(relation);
  Bitmapset* attributes = attributes_in(as_node(relation->reltarget->exprs), relation);
  for (const RestrictInfo* clause : each<RestrictInfo>(relation->baserestrictinfo)) {
    attributes = attributes_in(as_node(clause->clause), relation, attributes);
  }
  pg::entry([&] { table.plan = plan_for(table.view, attributes); });
  List* conditions = position_conditions(relation->baserestrictinfo, relation);
  pg::entry([&] { narrow(table, conditions, relation); });
  relation->tuples = clamp_row_est(table.rows);
  relation->rows = clamp_row_est(
      table.rows * selectivity_beyond_position(root, relation, relation->baserestrictinfo));
}

/// How many rows one scan by position reads, going by a typical outer row. Negative if the
/// conditions do not depend on one, or hardly confine the position.
double rows_per_position(List* conditions, const RelOptInfo* relation) {
  const Table& table = table_of(relation);
  const space::Curve& curve = table.plan.curve;
  const footprint::ScanFilter filter(conditions, static_cast<int>(relation->relid));
  if (filter.inputs().empty()) return -1;
  // On the sky this serves as a radius too.
  const double typical =
      curve.axes().empty() ? 0.5 : (curve.axes()[0].low + curve.axes()[0].high) / 2;
  const std::vector<footprint::Value> inputs(filter.inputs().size(), footprint::number(typical));
  const space::Cover cover =
      space::cover(curve, table.plan.position, filter.filter(inputs), {.max_cells = 256});
  const auto keys = static_cast<double>(cover.keys.clipped(curve.home_keys()).measure());
  if (keys > static_cast<double>(curve.home_keys().end - curve.home_keys().begin) / 4) return -1;
  return std::clamp(keys / std::max(table.plan.keys_per_row, 1e-9), 1.0, std::max(table.rows, 1.0));
}

Plan* make_plan(PlannerInfo* root, RelOptInfo* relation, CustomPath* path, List* targets,
                List* clauses, List* /*children*/) {
  const Table& table = table_of(relation);
  const auto access = static_cast<Access>(intVal(linitial(path->custom_private)));
  CustomScan* scan = makeNode(CustomScan);
  scan->scan.plan.targetlist = targets;
  scan->scan.plan.qual = extract_actual_clauses(clauses, false);
  scan->scan.scanrelid = relation->relid;
  scan->flags = path->flags;
  scan->methods = &scan_methods;
  if (access == Access::position) scan->custom_exprs = position_conditions(clauses, relation);

  List* searches = access == Access::primary_key
                       ? primary_key_clauses(root, relation, table.view, clauses)
                       : NIL;
  for (const IndexClause* search : each<IndexClause>(searches)) {
    scan->custom_exprs = lappend(scan->custom_exprs, search->value);
  }
  Node* encoded = pg::entry([&] {
    ScanPlan plan = table.plan;
    plan.access = access;
    plan.index =
        access == Access::primary_key ? table.view.primary_key_index : table.view.key_index;
    for (const IndexClause* search : each<IndexClause>(searches)) {
      plan.index_conditions.push_back(search->condition);
    }
    return plan.to_node();
  });
  scan->custom_private = lappend(NIL, encoded);
  return &scan->scan.plan;
}

const CustomPathMethods path_methods{.CustomName = "DeltaStore", .PlanCustomPath = make_plan};

/// A path that spends `cost` on finding `candidates` rows, and then tests them.
Path* make_path(PlannerInfo* root, RelOptInfo* relation, Access access, ParamPathInfo* outer,
                Cost cost, double candidates) {
  QualCost tests = relation->baserestrictcost;
  if (outer != nullptr) {
    QualCost joins;
    cost_qual_eval(&joins, outer->ppi_clauses, root);
    tests = {tests.startup + joins.startup, tests.per_tuple + joins.per_tuple};
  }
  CustomPath* custom = makeNode(CustomPath);
  custom->flags = CUSTOMPATH_SUPPORT_PROJECTION;
  custom->custom_private = lappend(NIL, makeInteger(static_cast<int>(access)));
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

void add_heap_paths(PlannerInfo* root, RelOptInfo* relation, ParamPathInfo* lateral) {
  const Table& table = table_of(relation);
  if (table.rows < table.view.heap_rows / 20) return;
  Relation heap = table_open(table.view.heap, AccessShareLock);
  const double pages = RelationGetNumberOfBlocks(heap);
  table_close(heap, AccessShareLock);
  const Cost cost = pages * seq_page_cost + table.view.heap_rows * cpu_tuple_cost;
  add_path(relation, make_path(root, relation, Access::whole_heap, lateral, cost, table.rows));

  if (!relation->consider_parallel || lateral != nullptr) return;
  const int workers = compute_parallel_worker(relation, pages, -1, max_parallel_workers_per_gather);
  if (workers <= 0) return;
  // As for a sequential scan, the leader helps less the more workers it has.
  const double shares =
      workers + (parallel_leader_participation ? std::max(0.0, 1 - 0.3 * workers) : 0);
  const Cost own_cost = pages * seq_page_cost + table.view.heap_rows * cpu_tuple_cost / shares;
  Path* path =
      make_path(root, relation, Access::whole_heap, nullptr, own_cost, table.rows / shares);
  path->rows = clamp_row_est(path->rows / shares);
  path->parallel_aware = true;
  path->parallel_workers = workers;
  add_partial_path(relation, path);
}

/// Tells the planner how few pairs a join by position keeps, which it would put at a third.
void correct_selectivity(RelOptInfo* relation, ParamPathInfo* outer, double rows) {
  Selectivity share = std::min(1.0, rows / relation->tuples);
  outer->ppi_rows = clamp_row_est(relation->rows * share);
  for (RestrictInfo* clause : each<RestrictInfo>(outer->ppi_clauses)) {
    if (!reads_position(clause, relation)) continue;
    clause->norm_selec = clause->outer_selec = share;
    share = 1;
  }
}

/// The searches that are possible with the current rows of the relations in `outer_relations`.
void add_search_paths(PlannerInfo* root, RelOptInfo* relation, Relids outer_relations) {
  const Table& table = table_of(relation);
  ParamPathInfo* outer = get_baserel_parampathinfo(root, relation, outer_relations);
  List* clauses =
      list_concat_copy(relation->baserestrictinfo, outer != nullptr ? outer->ppi_clauses : NIL);

  List* conditions = position_conditions(clauses, relation);
  const bool may_vary =
      outer != nullptr || root->parent_root != nullptr || root->glob->subplans != NIL;
  if (const double rows =
          may_vary ? pg::entry([&] { return rows_per_position(conditions, relation); }) : -1;
      rows >= 0) {
    if (outer != nullptr) correct_selectivity(relation, outer, rows);
    add_path(relation, make_path(root, relation, Access::position, outer,
                                 cover_cost + rows * index_row_cost, rows));
  }

  List* searches = NIL;
  for (const IndexClause* search :
       each<IndexClause>(primary_key_clauses(root, relation, table.view, clauses))) {
    searches = lappend(searches, search->clause);
  }
  if (searches == NIL) return;
  const double rows =
      clamp_row_est(table.view.heap_rows * clauselist_selectivity(root, searches,
                                                                  static_cast<int>(relation->relid),
                                                                  JOIN_INNER, nullptr));
  add_path(relation, make_path(root, relation, Access::primary_key, outer,
                               index_descent_cost + rows * 2 * index_row_cost, rows));
}

void add_paths(PlannerInfo* root, RelOptInfo* relation, Oid /*table*/) {
  const Table& table = table_of(relation);
  ParamPathInfo* lateral = get_baserel_parampathinfo(root, relation, relation->lateral_relids);
  const double descents = std::min(static_cast<double>(table.plan.keys.size()), table.rows + 1);
  add_path(relation,
           make_path(root, relation, Access::key_ranges, lateral,
                     descents * index_descent_cost + table.rows * index_row_cost, table.rows));
  add_heap_paths(root, relation, lateral);
  add_search_paths(root, relation, relation->lateral_relids);

  List* tried = NIL;
  for (RestrictInfo* join : each<RestrictInfo>(list_concat_copy(
           relation->joininfo, implied_primary_key_joins(root, relation, table.view)))) {
    if (!join_clause_is_movable_to(join, relation)) continue;
    Relids outer = bms_del_member(bms_union(join->clause_relids, relation->lateral_relids),
                                  static_cast<int>(relation->relid));
    ParamPathInfo* parameters = get_baserel_parampathinfo(root, relation, outer);
    if (parameters == nullptr || list_member_ptr(tried, parameters)) continue;
    tried = lappend(tried, parameters);
    add_search_paths(root, relation, outer);
  }
}

FdwRoutine store_routine{
    .type = T_FdwRoutine,
    .GetForeignRelSize = estimate_size,
    .GetForeignPaths = add_paths,
    .IsForeignScanParallelSafe = [](PlannerInfo*, RelOptInfo*, RangeTblEntry*) { return true; },
};

}  // namespace

void scan_from_store(RelOptInfo* relation, const store::TableView& view) {
  relation->fdwroutine = &store_routine;
  relation->fdw_private =
      pg::entry([&] { return pg::make_in<Table>(CurrentMemoryContext, Table{view}); });
}

}  // namespace delta::local
