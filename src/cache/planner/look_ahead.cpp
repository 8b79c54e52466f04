#include "delta/cache/planner/look_ahead.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "delta/cache/planner/batch.h"
#include "delta/cache/planner/fallibility.h"
#include "delta/cache/planner/guards.h"
#include "delta/cache/planner/locks.h"
#include "delta/cache/planner/node_plan.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/round_trip.h"

namespace delta::planner {
namespace {

bool can_project(const Plan* plan) {
  switch (nodeTag(plan)) {
    case T_Agg:
    case T_BitmapHeapScan:
    case T_CteScan:
    case T_FunctionScan:
    case T_Group:
    case T_HashJoin:
    case T_IndexOnlyScan:
    case T_IndexScan:
    case T_MergeJoin:
    case T_NestLoop:
    case T_Result:
    case T_SeqScan:
    case T_SubqueryScan:
    case T_ValuesScan:
    case T_WorkTableScan:
      return true;
    case T_WindowAgg:
      // A run condition refers to positions in the select list.
      return reinterpret_cast<const WindowAgg*>(plan)->runCondition == NIL;
    default:
      return is_delta_node(plan);
  }
}

/// A look-ahead node that returns the rows of `child` as they are, and prefetches for no one yet.
CustomScan* make_look_ahead(Plan* child) {
  CustomScan* scan = makeNode(CustomScan);
  adopt(&scan->scan.plan, child);
  scan->custom_scan_tlist = columns_of(child, OUTER_VAR);
  scan->scan.plan.targetlist = columns_of(child, INDEX_VAR);
  scan->methods = &look_ahead_methods;
  return scan;
}

/// Values of a child's row, as they are read by a look-ahead node over it.
List* from_scan_tuple(List* values) {
  return rewritten(values, [](Node* node, int) {
    return IsA(node, Var) ? as_node(var_for(INDEX_VAR, castNode(Var, node)->varattno, node))
                          : nullptr;
  });
}

/// Such a plan cannot return to a mark, though the planner may have counted on that.
bool starts_with_look_ahead(const Plan* plan) {
  while (IsA(plan, Result) && plan->lefttree != nullptr) plan = plan->lefttree;
  return IsA(plan, CustomScan) &&
         reinterpret_cast<const CustomScan*>(plan)->methods == &look_ahead_methods;
}

/// A join's own conditions, if they could as well be applied to its result. Otherwise null.
List** movable_join_conditions(Plan* plan) {
  if (!IsA(plan, NestLoop) && !IsA(plan, HashJoin)) return nullptr;
  auto* join = reinterpret_cast<Join*>(plan);
  return join->jointype == JOIN_INNER && !join->inner_unique ? &join->joinqual : nullptr;
}

/// A sublink in the inner side's filter would see the matches of one key at a time. As a filter on
/// the loop's result, it sees them all.
void hoist_sublinks(NestLoop* loop) {
  Plan* inner = loop->join.plan.righttree;
  if (loop->join.jointype != JOIN_INNER || loop->join.joinqual != NIL || loop->nestParams == NIL ||
      !is_delta_node(inner) || inner->initPlan != NIL) {
    return;
  }
  List* conditions = over_leaves(split_at_sublink(&inner->qual), inner, INNER_VAR);
  conditions = rewritten(conditions, [&](Node* node, int) -> Node* {
    if (!IsA(node, Param) || castNode(Param, node)->paramkind != PARAM_EXEC) return nullptr;
    for (const NestLoopParam* parameter : each<NestLoopParam>(loop->nestParams)) {
      if (parameter->paramno == castNode(Param, node)->paramid) return as_node(parameter->paramval);
    }
    return nullptr;
  });
  loop->join.plan.qual = list_concat(conditions, loop->join.plan.qual);
}

constexpr int unknown_rows = -1;

/// The value of a LIMIT or OFFSET if it is a constant, and otherwise 0.
int64 constant_count(Node* count) {
  if (count == nullptr || !IsA(count, Const) || castNode(Const, count)->constisnull) return 0;
  return std::clamp<int64>(DatumGetInt64(castNode(Const, count)->constvalue), 0, PG_INT32_MAX / 2);
}

/// How many rows `plan` is sure to ask of a child, if it is itself sure to be asked for
/// `sure_rows`. Zero stands for all, and `unknown_rows` for one or more.
int sure_rows_below(Plan* plan, int sure_rows) {
  if (IsA(plan, Limit)) {
    const auto* limit = castNode(Limit, plan);
    if (limit->limitCount == nullptr) return sure_rows;
    int64 count = constant_count(limit->limitCount);
    if (count == 0 || sure_rows == unknown_rows) return unknown_rows;
    if (sure_rows > 0) count = std::min<int64>(count, sure_rows);
    return static_cast<int>(count + constant_count(limit->limitOffset));
  }
  if (consumes_input(plan)) return 0;
  const bool adds_no_rows = IsA(plan, Result) || IsA(plan, SubqueryScan) || IsA(plan, LockRows) ||
                            IsA(plan, Unique) || IsA(plan, Material) || IsA(plan, WindowAgg) ||
                            IsA(plan, Agg) || IsA(plan, Group);
  return adds_no_rows || sure_rows == 0 ? sure_rows : unknown_rows;
}

class Batcher {
 public:
  explicit Batcher(PlannedStmt* statement) : statement_(statement) {}

  void run() {
    for_each_root([&](Plan** root) { find_constants(*root); });
    for_each_root([&](Plan** root) { visit(root, 0); });
  }

 private:
  /// The cross-matches that one look-ahead node serves.
  struct Service {
    LookAheadPlan plan;
    List* values = NIL;
    /// Sending the key of a row that does not need it could raise an error.
    bool can_fail = false;

    /// The plan of a node that is sure to be asked for `sure_rows`.
    LookAheadPlan plan_for(int sure_rows) const {
      return {plan.parameters, plan.mailboxes, can_fail ? std::abs(sure_rows) : 0};
    }
  };

  /// One of a stack of look-ahead nodes, and the conditions that it applies.
  struct Stage {
    Service service;
    List* conditions = NIL;
  };

  /// A subplan comes before the plans that use it, so inner loops are met first throughout.
  template <typename Visit>
  void for_each_root(const Visit& visit) {
    ListCell* cell = nullptr;
    foreach (cell, statement_->subplans) {
      if (lfirst(cell) != nullptr) visit(reinterpret_cast<Plan**>(&lfirst(cell)));
    }
    visit(&statement_->planTree);
  }

  Plan* plan_of(const SubPlan* subplan) const { return exec_subplan_get_plan(statement_, subplan); }

  void find_constants(Plan* plan) {
    for (const SubPlan* initial : each<SubPlan>(plan->initPlan)) {
      if (plan_of(initial) == nullptr || !bms_is_empty(plan_of(initial)->extParam)) continue;
      for (int i = 0; i < list_length(initial->setParam); ++i) {
        constants_ = bms_add_member(constants_, list_nth_int(initial->setParam, i));
      }
    }
    for_each_child_plan(plan, [&](Plan** child) { find_constants(*child); });
  }

  void visit(Plan** place, int sure_rows) {
    Plan* plan = *place;
    if (IsA(plan, NestLoop)) hoist_sublinks(castNode(NestLoop, plan));
    const int below = sure_rows_below(plan, sure_rows);
    for_each_child_plan(plan, [&](Plan** child) { visit(child, below); });
    if (IsA(plan, NestLoop)) serve_loop(castNode(NestLoop, plan), sure_rows);
    if (IsA(plan, Agg)) serve_aggregates(plan, below);
    if (IsA(plan, ProjectSet)) serve_select_list(plan, below);
    if (IsA(plan, MergeJoin) && starts_with_look_ahead(plan->righttree)) {
      plan->righttree = materialized(plan->righttree);
    }
    if (can_project(plan)) serve_sublinks(place, sure_rows);
    if (IsA(plan, ModifyTable)) lock_before_writing(plan);
  }

  /// A part that locks rows sees what the statement has written so far. One that runs again for
  /// other keys could then find a row that was changed already, and have it changed twice.
  void lock_before_writing(Plan* write) {
    bool locks_again = false;
    for_each_delta_node(write->lefttree, [&](CustomScan* node) {
      locks_again = locks_again || (executor_parameters(node->custom_exprs) != nullptr &&
                                    locks_rows(read_node_plan(node).part.query));
    });
    if (!locks_again) return;
    CustomScan* node = make_look_ahead(write->lefttree);
    write_look_ahead_plan(node, {.reads_all = true});
    write->lefttree = &node->scan.plan;
  }

  void serve_loop(NestLoop* loop, int sure_rows) {
    List* parameters = NIL;
    List* values = NIL;
    for (const NestLoopParam* parameter : each<NestLoopParam>(loop->nestParams)) {
      parameters = lappend_int(parameters, parameter->paramno);
      values = lappend(values, parameter->paramval);
    }
    Service service;
    serve(loop->join.plan.righttree, parameters, lcons(makeBoolConst(true, false), values),
          &service);
    // The order in which a join meets its rows is open, and so which of them raise errors. But no
    // more outer rows than this can be needed, if each is returned.
    const bool returns_each = loop->join.jointype == JOIN_LEFT && loop->join.plan.qual == NIL;
    insert_below(&loop->join.plan, service, returns_each && sure_rows > 0 ? sure_rows : 0);
  }

  /// Sublinks in the arguments of aggregates run for each row of the input.
  void serve_aggregates(Plan* plan, int sure_rows) {
    Service service;
    for_each_node(list_make2(plan->targetlist, plan->qual), [&](Node* node, int) {
      if (IsA(node, Aggref)) serve_subplans_in(node, &service);
    });
    insert_below(plan, service, sure_rows);
  }

  void serve_select_list(Plan* plan, int sure_rows) {
    Service service;
    serve_subplans_in(plan->targetlist, &service);
    insert_below(plan, service, sure_rows);
  }

  static void insert_below(Plan* plan, const Service& service, int sure_rows) {
    if (service.plan.mailboxes == NIL) return;
    CustomScan* node = make_look_ahead(plan->lefttree);
    node->custom_exprs = from_scan_tuple(service.values);
    write_look_ahead_plan(node, service.plan_for(sure_rows));
    plan->lefttree = &node->scan.plan;
  }

  /// A scan has no child to read ahead of. So look-aheads go above the node, and take over its
  /// select list, and its conditions from the first that runs a Delta node. Each such condition
  /// gets a look-ahead of its own: a row that an earlier one rejects must send no key, which could
  /// raise an error, or tell the repository what row security hides.
  void serve_sublinks(Plan** place, int sure_rows) {
    Plan* plan = *place;
    List** join_conditions = movable_join_conditions(plan);
    List* conditions = list_concat_copy(join_conditions ? *join_conditions : NIL, plan->qual);

    List* stages = NIL;
    int kept = 0;
    for (Node* condition : each<Node>(conditions)) {
      stages = with_stage_for(condition, stages);
      if (stages == NIL) {
        ++kept;
      } else {
        auto* stage = static_cast<Stage*>(llast(stages));
        stage->conditions = lappend(stage->conditions, condition);
      }
    }
    stages = with_stage_for(plan->targetlist, stages);
    if (stages == NIL) return;

    if (join_conditions != nullptr) {
      *join_conditions = list_truncate(*join_conditions, kept);
      kept -= list_length(*join_conditions);
    }
    plan->qual = list_truncate(plan->qual, kept);
    *place = under_stages(plan, stages, sure_rows);
  }

  /// `stages`, and one more if `expression` runs Delta nodes that can be served.
  List* with_stage_for(const void* expression, List* stages) {
    Service service;
    serve_subplans_in(expression, &service);
    if (service.plan.mailboxes == NIL) return stages;
    return lappend(stages, new (palloc(sizeof(Stage))) Stage{service});
  }

  /// `plan` under a look-ahead for each of `stages`. The last computes its select list.
  static Plan* under_stages(Plan* plan, List* stages, int sure_rows) {
    List* outputs = over_leaves(std::exchange(plan->targetlist, NIL), plan, INDEX_VAR);
    for (Stage* stage : each<Stage>(stages)) {
      stage->conditions = over_leaves(stage->conditions, plan, INDEX_VAR);
      stage->service.values = over_leaves(stage->service.values, plan, INDEX_VAR);
    }
    for (const Stage* stage : each<Stage>(stages)) {
      CustomScan* node = make_look_ahead(plan);
      node->scan.plan.qual = stage->conditions;
      node->scan.plan.initPlan = std::exchange(plan->initPlan, NIL);
      plan->extParam = bms_copy(plan->allParam);
      node->custom_exprs = stage->service.values;
      write_look_ahead_plan(node, stage->service.plan_for(sure_rows));
      plan = &node->scan.plan;
    }
    plan->targetlist = outputs;
    return plan;
  }

  void serve_subplans_in(const void* expression, Service* service) {
    for (const GuardedSubPlan* use : each<GuardedSubPlan>(guarded_subplans(as_node(expression)))) {
      const SubPlan* subplan = use->subplan;
      if (!can_evaluate_early(as_node(subplan->args))) continue;
      if (!use->is_exact && keys_can_fail(plan_of(subplan), subplan->args)) continue;
      serve(plan_of(subplan), subplan->parParam, lcons(use->guard, list_copy(subplan->args)),
            service);
    }
  }

  /// Whether computing `values`, or running the Delta nodes in `inner` for them, can fail.
  bool keys_can_fail(Plan* inner, const List* values) {
    bool found = can_fail_besides_searches(values);
    for_each_delta_node(inner, [&](CustomScan* node) {
      found = found || can_fail_besides_searches(node->custom_exprs) ||
              can_fail_besides_searches(read_node_plan(node).part.query);
    });
    return found;
  }

  /// Serves the Delta nodes in `inner` that depend on `parameters`. `values` are a condition under
  /// which `inner` is run, and then what the parameters are set to.
  void serve(Plan* inner, List* parameters, List* values, Service* service) {
    Bitmapset* supplied = nullptr;
    for (int i = 0; i < list_length(parameters); ++i) {
      supplied = bms_add_member(supplied, list_nth_int(parameters, i));
    }
    for_each_delta_node(inner, [&](CustomScan* node) {
      const int mailbox = make_batched(node, supplied);
      if (mailbox < 0) return;
      service->can_fail = service->can_fail || keys_can_fail(&node->scan.plan, values);
      service->plan.mailboxes = lappend_int(service->plan.mailboxes, mailbox);
      service->plan.parameters = lappend(service->plan.parameters, parameters);
      service->values = list_concat(service->values, values);
    });
  }

  template <typename Visit>
  void for_each_delta_node(Plan* plan, const Visit& visit) {
    if (is_delta_node(plan)) visit(castNode(CustomScan, plan));
    for_each_child_plan(plan, [&](Plan** child) { for_each_delta_node(*child, visit); });
    for (const SubPlan* initial : each<SubPlan>(plan->initPlan)) {
      if (plan_of(initial) != nullptr) for_each_delta_node(plan_of(initial), visit);
    }
  }

  /// Returns the node's mailbox, or -1 if it is not to be batched by a loop that sets `supplied`.
  int make_batched(CustomScan* node, const Bitmapset* supplied) {
    NodePlan plan = read_node_plan(node);
    List* arguments = list_truncate(list_copy(node->custom_exprs), plan.arguments);
    if (plan.keys != NIL || has_subplan(arguments) ||
        !bms_overlap(executor_parameters(arguments), supplied)) {
      return -1;
    }
    for (int i = 0; i < plan.arguments; ++i) {
      const Node* argument = as_node(list_nth(arguments, i));
      if (bms_is_subset(executor_parameters(argument), constants_)) continue;
      if (!can_batch(exprType(argument))) return -1;
      plan.keys = lappend_int(plan.keys, i + 1);
    }
    plan.part.query = batch_query(plan.part.query, plan.keys);
    if (!survives_round_trip(plan.part.query)) return -1;
    plan.mailbox = list_length(statement_->paramExecTypes);
    statement_->paramExecTypes = lappend_oid(statement_->paramExecTypes, InvalidOid);
    write_node_plan(node, plan);
    return plan.mailbox;
  }

  PlannedStmt* statement_;
  /// The executor's parameters that are set once for the whole statement.
  Bitmapset* constants_ = nullptr;
};

}  // namespace

void add_look_aheads(PlannedStmt* statement) { Batcher(statement).run(); }

}  // namespace delta::planner
