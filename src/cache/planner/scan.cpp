// Paths and plans for one foreign table or placeholder of a mixed query.

#include "delta/cache/planner/scan.h"

#include <algorithm>

#include "delta/cache/planner/as_typed.h"
#include "delta/cache/planner/estimate.h"
#include "delta/cache/planner/join.h"
#include "delta/cache/planner/node_plan.h"
#include "delta/cache/planner/placeholder.h"
#include "delta/cache/planner/row_identity.h"
#include "delta/pg/error.h"
#include "delta/pg/hook.h"
#include "delta/pg/module.h"
#include "delta/pg/query_tree.h"

extern "C" {
#include "access/relation.h"
#include "access/sysattr.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/rel.h"
}

namespace delta::planner {
namespace {

set_rel_pathlist_hook_type previous_pathlist_hook = nullptr;

/// Sets `selection.conditions` to those of `conditions` that ship, and returns the rest.
List* take_shippable(PlannerInfo* root, Selection& selection, List* conditions) {
  List* rest = NIL;
  selection.conditions = NIL;
  for (RestrictInfo* condition : each<RestrictInfo>(conditions)) {
    List*& kind = can_ship(root, condition, selection) ? selection.conditions : rest;
    kind = lappend(kind, condition);
  }
  return rest;
}

bool has_attribute(const Bitmapset* attributes, int number) {
  return bms_is_member(number - FirstLowInvalidHeapAttributeNumber, attributes);
}

/// The table's columns among `attributes`, as Vars. A whole row needs them all.
List* table_columns(const RangeTblEntry* entry, int index, const Bitmapset* attributes) {
  List* columns = NIL;
  Relation table = relation_open(entry->relid, NoLock);
  for (int i = 0; i < table->rd_att->natts; ++i) {
    const Form_pg_attribute column = TupleDescAttr(table->rd_att, i);
    if (column->attisdropped || pg::is_virtual(*column)) continue;
    if (!has_attribute(attributes, 0) && !has_attribute(attributes, column->attnum)) continue;
    columns = lappend(columns, makeVar(index, column->attnum, column->atttypid, column->atttypmod,
                                       column->attcollation, 0));
  }
  relation_close(table, NoLock);
  return columns;
}

CustomScan* table_node(PlannerInfo* root, const Selection& selection, List* needed) {
  const Index index = selection.relation->relid;
  Bitmapset* attributes = nullptr;
  pull_varattnos(as_node(needed), index, &attributes);
  List* columns = table_columns(root->simple_rte_array[index], static_cast<int>(index), attributes);
  if (selection.destination.dialect == &source::postgresql_dialect) {
    columns = list_concat(columns, identity_columns(root, index, attributes));
  }

  // The scan tuple is the table's row, which gives whole-row references and row marks for free.
  CustomScan* node = make_delta_node(extract_selection(root, selection, columns), NIL);
  node->scan.scanrelid = index;
  node->custom_exprs =
      list_concat(node->custom_exprs, extract_actual_clauses(selection.conditions, false));
  NodePlan plan = read_node_plan(node);
  for (const Var* column : each<Var>(columns)) {
    plan.columns = lappend_int(plan.columns, column->varattno);
  }
  const int first = bms_next_member(attributes, -1);
  plan.system_columns = first >= 0 && first + FirstLowInvalidHeapAttributeNumber < 0;
  write_node_plan(node, plan);
  return node;
}

CustomScan* placeholder_node(PlannerInfo* root, const Selection& selection, List* needed) {
  List* columns = NIL;
  for (Var* column : each<Var>(pull_var_clause(as_node(needed), PVC_RECURSE_PLACEHOLDERS))) {
    if (bms_is_member(column->varno, selection.relation->relids)) {
      columns = list_append_unique(columns, column);
    }
  }
  list_sort(columns, [](const ListCell* a, const ListCell* b) {
    return lfirst_node(Var, a)->varattno - lfirst_node(Var, b)->varattno;
  });
  return make_delta_node(extract_selection(root, selection, columns), columns);
}

Plan* plan_scan(PlannerInfo* root, RelOptInfo* relation, CustomPath* path, List* targets,
                List* conditions, List* /*children*/) {
  Selection selection = selection_of(path);
  List* local = extract_actual_clauses(take_shippable(root, selection, conditions), false);
  List* needed = list_concat_copy(path->path.pathtarget->exprs, local);
  CustomScan* node = relation->rtekind == RTE_RELATION ? table_node(root, selection, needed)
                                                       : placeholder_node(root, selection, needed);
  node->scan.plan.targetlist = targets;
  node->scan.plan.qual = inlined_after_all(root, local);
  return &node->scan.plan;
}

const CustomPathMethods scan_methods = {.CustomName = "Delta", .PlanCustomPath = plan_scan};

/// The rows that cross the link for each run of `selection`.
double rows_fetched(PlannerInfo* root, const Selection& selection) {
  const RelOptInfo* relation = selection.relation;
  double share = 1;
  List* others = NIL;
  for (RestrictInfo* condition : each<RestrictInfo>(selection.conditions)) {
    const bool is_near =
        list_member_ptr(relation->joininfo, condition) && is_nearness(condition, relation);
    if (is_near) share *= condition->norm_selec;
    if (!is_near) others = lappend(others, condition);
  }
  share *=
      clauselist_selectivity(root, others, static_cast<int>(relation->relid), JOIN_INNER, nullptr);
  return clamp_row_est(relation->tuples * share);
}

/// Returns the rows that the path fetches.
double add_scan_path(PlannerInfo* root, Selection selection, Relids outer) {
  RelOptInfo* relation = selection.relation;
  selection.parameters = get_baserel_parampathinfo(root, relation, outer);
  List* conditions = relation->baserestrictinfo;
  if (selection.parameters != nullptr) {
    conditions = list_concat_copy(conditions, selection.parameters->ppi_clauses);
  }
  List* local = take_shippable(root, selection, conditions);

  const double fetched = rows_fetched(root, selection);
  CustomPath* path = selection_path(selection, fetched, &scan_methods);
  if (selection.parameters == nullptr) {
    path->path.rows = relation->rows;
  } else {
    path->path.rows = std::min(path->path.rows, relation->rows);
    selection.parameters->ppi_rows = path->path.rows;
  }
  add_path(relation, &path->path);
  if (local == NIL && relation->lateral_relids == nullptr) offer_for_joins(selection);
  return fetched;
}

/// The join conditions that `relation` could apply, given a row of some other relation.
List* movable_conditions(PlannerInfo* root, RelOptInfo* relation) {
  List* conditions = list_copy(relation->joininfo);
  if (relation->has_eclass_joins) {
    // Each call gives the equalities of one expression, so ask until no new one turns up.
    struct Search {
      List* tried;
      Expr* current;
    } search{NIL, nullptr};
    const auto is_current = [](PlannerInfo*, RelOptInfo*, EquivalenceClass*,
                               EquivalenceMember* member, void* context) {
      auto& [tried, current] = *static_cast<Search*>(context);
      if (current == nullptr && !list_member(tried, member->em_expr)) current = member->em_expr;
      return equal(current, member->em_expr);
    };
    do {
      search.current = nullptr;
      conditions = list_concat(
          conditions, generate_implied_equalities_for_column(root, relation, is_current, &search,
                                                             relation->lateral_referencers));
      search.tried = lappend(search.tried, search.current);
    } while (search.current != nullptr);
  }
  return conditions;
}

/// Whether `outer` has so many keys that sending them is out of the question. Costs do not settle
/// this, since PostgreSQL vastly overestimates a search of a local index by position.
bool has_too_many_keys(const PlannerInfo* root, Relids outer, double own_rows) {
  constexpr double most_keys_for_a_row = 100;
  constexpr double few_rows = 2000;
  int index = 0;
  return bms_get_singleton_member(outer, &index) &&
         root->simple_rel_array[index]->rows > most_keys_for_a_row * std::max(own_rows, few_rows);
}

/// One path for the relation alone, and one for each set of relations that could send it keys.
void add_scan_paths(PlannerInfo* root, RelOptInfo* relation, const Destination& destination) {
  install_join_hook();
  Selection selection{destination, relation};
  for (const RestrictInfo* condition : each<RestrictInfo>(relation->baserestrictinfo)) {
    selection.is_filtered_here |=
        !condition->pseudoconstant && !can_ship(root, condition, selection);
  }
  const double own_rows = add_scan_path(root, selection, relation->lateral_relids);

  List* tried = list_make1(get_baserel_parampathinfo(root, relation, relation->lateral_relids));
  for (RestrictInfo* condition : each<RestrictInfo>(movable_conditions(root, relation))) {
    if (!join_clause_is_movable_to(condition, relation) || !can_ship(root, condition, selection)) {
      continue;
    }
    Relids outer = bms_union(condition->clause_relids, relation->lateral_relids);
    outer = bms_del_members(outer, relation->relids);
    if (has_too_many_keys(root, outer, own_rows)) continue;
    ParamPathInfo* parameters = get_baserel_parampathinfo(root, relation, outer);
    if (list_member_ptr(tried, parameters)) continue;
    tried = lappend(tried, parameters);
    add_scan_path(root, selection, outer);
  }
}

void size_table(PlannerInfo* root, RelOptInfo* relation, Oid table) {
  if (planning_over_store) return;
  pg::entry(pg::require_preload);
  set_size(root, relation, table_rows(table));
}

void add_table_paths(PlannerInfo* root, RelOptInfo* relation, Oid table) {
  if (planning_over_store) return;
  add_scan_paths(root, relation,
                 destination_at(relation->serverid, relation->userid, list_make1_oid(table)));
}

void add_placeholder_paths(PlannerInfo* root, RelOptInfo* relation, Index index,
                           RangeTblEntry* entry) {
  if (is_placeholder(entry) && !IS_DUMMY_REL(relation)) {
    const Extract extract = placeholder_extract(entry);
    relation->pathlist = NIL;
    relation->ppilist = NIL;
    set_size(root, relation, part_rows(extract));
    add_scan_paths(root, relation, extract.destination);
  }
  if (previous_pathlist_hook != nullptr) previous_pathlist_hook(root, relation, index, entry);
}

}  // namespace

void install_placeholder_hook() {
  pg::install_once<add_placeholder_paths>(set_rel_pathlist_hook, previous_pathlist_hook);
}

void add_scan_callbacks(FdwRoutine* routine) {
  // The paths are for Delta's own node, so no ForeignScan is ever planned or run.
  routine->GetForeignRelSize = size_table;
  routine->GetForeignPaths = add_table_paths;
  routine->AddForeignUpdateTargets = [](PlannerInfo* root, Index target, RangeTblEntry*, Relation) {
    add_row_identity(root, target);
  };
}

bool has_scan_callbacks(const FdwRoutine* routine) {
  return routine->GetForeignPaths == add_table_paths;
}

}  // namespace delta::planner
