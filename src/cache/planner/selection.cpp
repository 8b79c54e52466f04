#include "delta/cache/planner/selection.h"

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/converted_columns.h"
#include "delta/cache/planner/crossing.h"
#include "delta/cache/planner/estimate.h"
#include "delta/cache/planner/locks.h"
#include "delta/cache/planner/placeholder.h"
#include "delta/cache/planner/round_trip.h"
#include "delta/cache/planner/scan.h"
#include "delta/pg/privileges.h"
#include "delta/pg/query_tree.h"

extern "C" {
#include "access/sysattr.h"
#include "nodes/extensible.h"
#include "optimizer/optimizer.h"
#include "optimizer/restrictinfo.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
}

namespace delta::planner {
namespace {

bool can_fail_when_read(const PlannerInfo* root, const SubPlan* subquery) {
  auto* plan = static_cast<Plan*>(list_nth(root->glob->subplans, subquery->plan_id - 1));
  const bool needs_one_row =
      subquery->subLinkType == EXPR_SUBLINK || subquery->subLinkType == ROWCOMPARE_SUBLINK;
  const bool has_one_row = IsA(plan, Agg) && castNode(Agg, plan)->aggstrategy == AGG_PLAIN;
  return (needs_one_row && !has_one_row) || plan_can_fail(plan);
}

Surroundings surroundings_of(const PlannerInfo* root, const Selection& selection) {
  Bitmapset* fallible = nullptr;
  for (const PlannerInfo* level = root; level != nullptr; level = level->parent_root) {
    for (const SubPlan* subquery : each<SubPlan>(level->init_plans)) {
      if (subquery->subLinkType == CTE_SUBLINK || !can_fail_when_read(root, subquery)) continue;
      for (int i = 0; i < list_length(subquery->setParam); ++i) {
        fallible = bms_add_member(fallible, list_nth_int(subquery->setParam, i));
      }
    }
  }
  return {.relations = selection.relation->relids, .fallible_parameters = fallible};
}

/// Writes a selection as a query of its own.
class Composer {
 public:
  Composer(PlannerInfo* root, const Selection& selection)
      : root_(root),
        surroundings_(surroundings_of(root, selection)),
        extract_{empty_select(), selection.destination},
        new_index_(static_cast<int*>(palloc0(sizeof(int) * root->simple_rel_array_size))) {}

  Extract compose(const Selection& selection, List* columns) {
    Query* query = extract_.query;
    List* conditions = NIL;
    query->jointree->fromlist = list_make1(from_item(selection, &conditions));
    query->jointree->quals = conjunction(conditions);
    query->hasSubLinks = checkExprHasSubLink(as_node(query->jointree));
    for (Var* column : each<Var>(columns)) {
      add_output(query, renumbered(as_node(column)),
                 get_rte_attribute_name(root_->simple_rte_array[column->varno], column->varattno));
    }
    pg::mark_nullable_columns(query);
    if (selects_all_of_subquery()) {
      extract_.query = linitial_node(RangeTblEntry, query->rtable)->subquery;
    }
    return extract_;
  }

 private:
  /// Adds to `pending` the conditions that must still be applied to the item.
  Node* from_item(const Selection& selection, List** pending) {
    Node* item = selection.left == nullptr ? scan_item(static_cast<int>(selection.relation->relid))
                                           : join_item(selection, pending);
    *pending = list_concat(*pending, shipped(selection.conditions));
    return item;
  }

  Node* join_item(const Selection& join, List** pending) {
    Node* left = from_item(*join.left, pending);
    List* on = NIL;
    Node* right = from_item(*join.right, join.join_type == JOIN_INNER ? pending : &on);
    on = list_concat(on, shipped(join.join_conditions));
    return as_node(add_join(extract_.query, join.join_type, left, right, conjunction(on)));
  }

  Node* scan_item(int index) {
    const RangeTblEntry* original = root_->simple_rte_array[index];
    RangeTblEntry* entry = is_placeholder(original) ? part_entry(original) : table_entry(original);
    RangeTblRef* reference = add_entry(extract_.query, entry);
    new_index_[index] = reference->rtindex;
    lock_like(extract_.query, reference->rtindex, root_, index);
    return as_node(reference);
  }

  RangeTblEntry* table_entry(const RangeTblEntry* original) const {
    RangeTblEntry* entry = copy_of(original);
    entry->securityQuals = NIL;
    entry->inh = false;
    entry->inFromCl = true;
    entry->lateral = false;
    pg::require_select(extract_.query, entry, extract_.destination.user);
    return entry;
  }

  RangeTblEntry* part_entry(const RangeTblEntry* placeholder) {
    const Extract part = placeholder_extract(placeholder);
    Query* query = rewritten(part.query, [&](Node* node, int) -> Node* {
      const Param* old = as_external_param(node);
      if (old == nullptr) return nullptr;
      Param* result = copy_of(old);
      Node* argument = as_node(list_nth(part.arguments, old->paramid - 1));
      result->paramid = parameter_for(argument, &extract_)->paramid;
      return as_node(result);
    });
    return subquery_entry(query, "s");
  }

  List* shipped(List* conditions) {
    List* result = NIL;
    for (const RestrictInfo* condition : each<RestrictInfo>(conditions)) {
      Node* clause = extract_expression(as_node(condition->clause), surroundings_, &extract_);
      if (clause == nullptr) elog(ERROR, "a condition that was to ship cannot");
      result = lappend(result, renumbered(clause));
    }
    return result;
  }

  Node* renumbered(Node* expression) {
    return rewritten(expression, [&](Node* node, int) -> Node* {
      if (!IsA(node, Var)) return nullptr;
      const auto* old = castNode(Var, node);
      Var* column = var_for(new_index_[old->varno], old->varattno, old);
      RangeTblEntry* entry = rt_fetch(column->varno, extract_.query->rtable);
      if (entry->rtekind == RTE_RELATION) {
        Bitmapset*& selected = pg::privileges_of(extract_.query, entry)->selectedCols;
        selected = bms_add_member(selected, old->varattno - FirstLowInvalidHeapAttributeNumber);
      }
      return as_node(column);
    });
  }

  bool selects_all_of_subquery() const {
    const Query* query = extract_.query;
    const auto* entry = linitial_node(RangeTblEntry, query->rtable);
    if (list_length(query->rtable) != 1 || entry->rtekind != RTE_SUBQUERY ||
        query->jointree->quals != nullptr ||
        list_length(query->targetList) != list_length(entry->eref->colnames)) {
      return false;
    }
    for (const TargetEntry* output : each<TargetEntry>(query->targetList)) {
      if (castNode(Var, output->expr)->varattno != output->resno) return false;
    }
    return true;
  }

  PlannerInfo* root_;
  Surroundings surroundings_;
  Extract extract_;
  /// By the planner's range-table index.
  int* new_index_;
};

Selection* lasting_copy(const Selection& selection) {
  return new (palloc(sizeof(Selection))) Selection(selection);
}

bool is_filtered(const Selection& selection) {
  if (selection.conditions != NIL && selection.left == nullptr) return true;
  if (selection.left == nullptr) return selection.relation->rtekind != RTE_RELATION;
  return is_filtered(*selection.left) ||
         (selection.join_type == JOIN_INNER && is_filtered(*selection.right));
}

}  // namespace

bool can_ship(PlannerInfo* root, const RestrictInfo* condition, const Selection& selection) {
  if (condition->pseudoconstant ||
      reads_column_at_cache(as_node(condition->clause), root->parse->rtable,
                            selection.destination)) {
    return false;
  }
  // An error at the repository must not tell of a row that row security hides.
  if (!restriction_is_securely_promotable(const_cast<RestrictInfo*>(condition),
                                          selection.relation)) {
    return false;
  }
  Extract trial{.destination = selection.destination};
  Node* shipped =
      extract_expression(as_node(condition->clause), surroundings_of(root, selection), &trial);
  if (shipped == nullptr) return false;
  // A join must not fail on a row that a local condition rejects first.
  const bool is_join = !bms_is_subset(condition->clause_relids, selection.relation->relids);
  if (is_join && selection.is_filtered_here && !is_nearness(condition, selection.relation) &&
      can_fail(shipped)) {
    return false;
  }
  for (Node* key : each<Node>(is_join ? trial.arguments : NIL)) {
    if (contain_var_clause(key) && may_not_fit_encoding(exprType(key), selection.destination)) {
      return false;
    }
  }
  return condition_survives_round_trip(shipped);
}

Extract extract_selection(PlannerInfo* root, const Selection& selection, List* columns) {
  return Composer(root, selection).compose(selection, columns);
}

CustomPath* selection_path(const Selection& selection, double rows,
                           const CustomPathMethods* methods) {
  CustomPath* path = makeNode(CustomPath);
  path->path.pathtype = T_CustomScan;
  path->path.parent = selection.relation;
  path->path.pathtarget = selection.relation->reltarget;
  path->path.param_info = selection.parameters;
  path->path.rows = rows;
  set_link_costs(&path->path, is_filtered(selection));
  path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
  path->custom_private = list_make1(lasting_copy(selection));
  path->methods = methods;
  return path;
}

const Selection& selection_of(const CustomPath* path) {
  return *static_cast<Selection*>(linitial(path->custom_private));
}

void offer_for_joins(const Selection& selection) {
  RelOptInfo* relation = selection.relation;
  relation->fdw_private = lappend(selections_for_joins(relation), lasting_copy(selection));
}

List* selections_for_joins(const RelOptInfo* relation) {
  // Where a relation has no wrapper, other extensions may borrow the field too.
  Node* held = as_node(relation->fdw_private);
  const bool is_ours = relation->fdwroutine == nullptr || has_scan_callbacks(relation->fdwroutine);
  return is_ours && held != nullptr && IsA(held, List) ? castNode(List, held) : NIL;
}

}  // namespace delta::planner
