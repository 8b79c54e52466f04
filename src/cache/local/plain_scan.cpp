#include "delta/cache/local/plain_scan.h"

#include <algorithm>

#include "delta/cache/local/rewritten_calls.h"
#include "delta/cache/local/scan_plan.h"
#include "delta/cache/planner/build.h"
#include "delta/cache/planner/fallibility.h"

extern "C" {
#include "nodes/pathnodes.h"
#include "optimizer/optimizer.h"
}

namespace delta::local {
namespace {

using planner::as_expr;
using planner::as_node;
using planner::each;

/// With more rows than these, the planner may well find a way that pays for its time.
constexpr double most_plain_rows = 400;
constexpr double most_rows_beside_an_index = 30;

bool needs_the_planner(Node* node, int /*depth*/) {
  return (IsA(node, Var) && castNode(Var, node)->varattno <= 0) ||
         (IsA(node, FuncExpr) && is_rewritten(castNode(FuncExpr, node)->funcid));
}

bool has_plain_form(const Query* query) {
  if (list_length(query->rtable) != 1 || list_length(query->jointree->fromlist) != 1) return false;
  const auto* entry = linitial_node(RangeTblEntry, query->rtable);
  return entry->rtekind == RTE_RELATION && entry->tablesample == nullptr &&
         entry->securityQuals == NIL && query->cteList == NIL && !query->hasSubLinks &&
         !query->hasTargetSRFs && !planner::combines_rows(query) &&
         query->limitOption != LIMIT_OPTION_WITH_TIES &&
         !planner::any_node(query, needs_the_planner);
}

/// Whether the index of a unique key might find fewer rows than the position's keys have.
bool reads_an_indexed_column(const Node* condition, const store::TableView& view) {
  return planner::any_node(condition, [&](Node* node, int) {
    if (!IsA(node, Var)) return false;
    const int own = castNode(Var, node)->varattno - 1;
    const auto leads = [&](const store::Heap::UniqueKey& key) {
      return key.columns[0] == view.repository_columns[own];
    };
    return std::ranges::count(view.position, own) == 0 &&
           std::ranges::any_of(view.unique_keys, leads);
  });
}

/// Lists in `scan` the columns that `expression` reads, and makes its Vars refer to that list.
void bind_columns(CustomScan* scan, const void* expression) {
  planner::for_each_node(expression, [&](Node* node, int) {
    if (!IsA(node, Var) || castNode(Var, node)->varno == INDEX_VAR) return;
    auto* var = castNode(Var, node);
    AttrNumber place = 1;
    for (const TargetEntry* column : each<TargetEntry>(scan->custom_scan_tlist)) {
      if (castNode(Var, column->expr)->varattno == var->varattno) break;
      ++place;
    }
    if (place > list_length(scan->custom_scan_tlist)) {
      scan->custom_scan_tlist =
          lappend(scan->custom_scan_tlist,
                  makeTargetEntry(as_expr(planner::copy_of(var)), place, nullptr, false));
    }
    var->varno = INDEX_VAR;
    var->varattno = place;
  });
}

Plan* scan_of_view(const store::TableView& view, List* outputs, Node* condition) {
  CustomScan* scan = makeNode(CustomScan);
  scan->methods = &scan_methods;
  scan->scan.plan.targetlist = outputs;
  scan->scan.plan.qual = make_ands_implicit(as_expr(condition));
  bind_columns(scan, outputs);
  bind_columns(scan, condition);
  Node* encoded = pg::entry([&] {
    ScanPlan plan{Access::key_ranges, view.heap, view.key_index};
    plan.cut = view.cut;
    plan.set_keys(view.curve, view.keys, view.rows);
    for (const TargetEntry* column : each<TargetEntry>(scan->custom_scan_tlist)) {
      const int own = castNode(Var, column->expr)->varattno - 1;
      plan.add_column(view, own, column->resno - 1);
    }
    return plan.to_node();
  });
  scan->custom_private = lappend(NIL, encoded);
  return &scan->scan.plan;
}

/// Makes `node` return the rows of `input` as they are.
Plan* above(Plan* input, Plan* node) {
  node->lefttree = input;
  for (TargetEntry* output : each<TargetEntry>(input->targetlist)) {
    TargetEntry* passed = flatCopyTargetEntry(output);
    passed->expr = as_expr(planner::var_for(OUTER_VAR, output->resno, output->expr));
    node->targetlist = lappend(node->targetlist, passed);
  }
  return node;
}

Plan* sort_of(Plan* input, const Query* query) {
  Sort* sort = makeNode(Sort);
  const int count = list_length(query->sortClause);
  sort->sortColIdx = static_cast<AttrNumber*>(palloc(count * sizeof(AttrNumber)));
  sort->sortOperators = static_cast<Oid*>(palloc(count * sizeof(Oid)));
  sort->collations = static_cast<Oid*>(palloc(count * sizeof(Oid)));
  sort->nullsFirst = static_cast<bool*>(palloc(count * sizeof(bool)));
  for (SortGroupClause* key : each<SortGroupClause>(query->sortClause)) {
    const TargetEntry* output = get_sortgroupclause_tle(key, input->targetlist);
    const int place = sort->numCols++;
    sort->sortColIdx[place] = output->resno;
    sort->sortOperators[place] = key->sortop;
    sort->collations[place] = exprCollation(as_node(output->expr));
    sort->nullsFirst[place] = key->nulls_first;
  }
  return above(input, &sort->plan);
}

}  // namespace

PlannedStmt* plan_plain_scan(const Query* query, ParamListInfo parameters,
                             const store::TableView& view) {
  if (view.rows > most_plain_rows || !has_plain_form(query) ||
      (view.rows > most_rows_beside_an_index &&
       reads_an_indexed_column(query->jointree->quals, view))) {
    return nullptr;
  }
  PlannerGlobal global{.type = T_PlannerGlobal, .boundParams = parameters};
  PlannerInfo root{.type = T_PlannerInfo, .glob = &global};
  const auto folded = [&](const void* expression) {
    Node* result = eval_const_expressions(&root, as_node(expression));
    fix_opfuncids(result);
    return result;
  };
  // What can fail must be evaluated in the order that the planner gives it, as at the repository.
  Node* condition = folded(query->jointree->quals);
  if (planner::can_fail(condition)) return nullptr;
  Node* outputs = folded(query->targetList);
  if (planner::can_fail(outputs)) return nullptr;
  if (condition != nullptr) convert_saop_to_hashed_saop(condition);

  Plan* plan = scan_of_view(view, castNode(List, outputs), condition);
  if (query->sortClause != NIL) plan = sort_of(plan, query);
  if (planner::has_limit(query)) {
    Limit* limit = makeNode(Limit);
    limit->limitOffset = folded(query->limitOffset);
    limit->limitCount = folded(query->limitCount);
    limit->limitOption = query->limitOption;
    plan = above(plan, &limit->plan);
  }
  PlannedStmt* statement = makeNode(PlannedStmt);
  statement->commandType = CMD_SELECT;
  statement->planTree = plan;
  return statement;
}

}  // namespace delta::local
