#include "delta/cache/planner/extract.h"

#include "delta/cache/planner/as_typed.h"
#include "delta/cache/planner/build.h"
#include "delta/cache/planner/locks.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/round_trip.h"
#include "delta/cache/planner/stability.h"
#include "delta/pg/privileges.h"
#include "delta/pg/query_tree.h"

extern "C" {
#include "catalog/pg_collation.h"
#include "foreign/fdwapi.h"
#include "miscadmin.h"
#include "nodes/pathnodes.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
}

namespace delta::planner {
namespace {

bool is_call(Node* node) {
  return IsA(node, FuncExpr) && castNode(FuncExpr, node)->funcformat != COERCE_IMPLICIT_CAST;
}

/// `(SELECT parameter)`, which no planner takes for a constant.
Node* unfoldable(Param* parameter) {
  Query* query = empty_select();
  add_output(query, parameter);
  return sublink_over(EXPR_SUBLINK, query);
}

/// The outputs that are evaluated only for the rows that `query` returns.
List* plain_outputs(const Query* query) {
  List* outputs = NIL;
  for (TargetEntry* output : each<TargetEntry>(query->hasTargetSRFs ? NIL : query->targetList)) {
    if (output->ressortgroupref == 0) outputs = lappend(outputs, output);
  }
  return outputs;
}

/// Copies a tree, putting parameters in the place of what only this server can evaluate. Whatever
/// is neither shippable nor independent of the part's rows makes it fail.
class Extractor {
 public:
  Extractor(Extract* extract, const Surroundings& surroundings, int depth)
      : extract_(extract),
        relations_(surroundings.relations),
        fallible_parameters_(surroundings.fallible_parameters),
        depth_(depth),
        reach_(surroundings.reach) {}

  Node* run(Node* node) {
    Node* result = ship(node, false);
    return failed_ ? nullptr : result;
  }

 private:
  Node* ship(Node* node, bool any_collation) {
    if (failed_) return node;
    CHECK_FOR_INTERRUPTS();
    const Reach parent = reach_;
    const bool is_plain_output = IsA(node, TargetEntry) && list_member_ptr(plain_outputs_, node);
    reach_ = is_plain_output ? Reach::guarded() : parent.at(node);
    Node* result = ship_reached(node, any_collation);
    reach_ = parent;
    return result;
  }

  Node* ship_reached(Node* node, bool any_collation) {
    if (IsA(node, Query)) return ship_query(pg::with_keys_spelled_out(castNode(Query, node)));
    if (Node* wrapped = as_typed_argument(node)) return ship(wrapped, any_collation);

    if (stays(node)) {
      const int arguments = list_length(extract_->arguments);
      // The repository would fold this along with its parameters, whatever guards it.
      const bool was_hiding = hides_parameters_;
      hides_parameters_ = was_hiding || (reach_.is_guarded() && is_value(node) &&
                                         is_independent(node) && can_fail(node));
      Node* result = ship_children(node, any_collation);
      hides_parameters_ = was_hiding;
      if (!failed_ && !is_local_choice(node, result)) return result;
      failed_ = false;
      extract_->arguments = list_truncate(extract_->arguments, arguments);
    }
    if (can_be_parameter(node, any_collation)) return parameter(node, any_collation);
    failed_ = true;
    return node;
  }

  /// Whether `node` itself belongs in the part.
  bool stays(Node* node) const {
    switch (nodeTag(node)) {
      case T_Var:
        return is_inside(castNode(Var, node), 0) && castNode(Var, node)->varattno > 0;
      case T_Param:
        return castNode(Param, node)->paramkind == PARAM_SUBLINK;
      case T_Aggref:
        if (static_cast<int>(castNode(Aggref, node)->agglevelsup) > depth_) return false;
        break;
      case T_GroupingFunc:
        return static_cast<int>(castNode(GroupingFunc, node)->agglevelsup) <= depth_;
      default:
        break;
    }
    // What is stable is best evaluated once, here, where it also gives a footprint a bound.
    return is_shippable(node, extract_->destination) &&
           (dependencies_of(node) == 0 || !can_be_parameter(node, false));
  }

  bool needs_its_guard(Node* node) const {
    // Such a value can be sent as an array instead, so this costs no bytes.
    if (reach_.is_in_inner_output() && has_value_of_many_rows(node)) return true;
    if (!reach_.is_guarded()) return false;
    return can_fail(node) || (fallible_parameters_ != nullptr &&
                              bms_overlap(executor_parameters(node), fallible_parameters_));
  }

  /// Whether `node`, shipped as `result`, chooses among values that are computed here. Parameters
  /// are all evaluated before a run, so the choice must be made here too, or its guard is lost.
  bool is_local_choice(Node* node, const Node* result) const {
    if (!IsA(node, CaseExpr) && !IsA(node, CoalesceExpr) && !IsA(node, BoolExpr)) return false;
    const auto is_computed = [&](Node* part, int) {
      const Param* parameter = as_external_param(part);
      if (parameter == nullptr) return false;
      const Node* argument = as_node(list_nth(extract_->arguments, parameter->paramid - 1));
      return !IsA(argument, Param) && !IsA(argument, Var);
    };
    return can_be_parameter(node, false) && any_node(result, is_computed) &&
           !any_entry(node, is_delta_entry);
  }

  Node* ship_children(Node* node, bool any_collation) {
    const bool is_transparent = IsA(node, List) || IsA(node, RelabelType);
    const bool for_children = is_transparent ? any_collation : ignores_collation(node);
    Node* result = with_children(node, [&](Node* child) { return ship(child, for_children); });
    if (IsA(result, RelabelType) && !any_collation) {
      return with_collation_written(castNode(RelabelType, result));
    }
    if (IsA(result, RangeTblFunction) && !is_call(castNode(RangeTblFunction, result)->funcexpr)) {
      failed_ = true;  // FROM $1 is not SQL.
    }
    return result;
  }

  /// The planner turns COLLATE into a relabelling, which the deparser would not print.
  Node* with_collation_written(RelabelType* relabel) {
    const Oid before = exprCollation(as_node(relabel->arg));
    const Oid after = relabel->resultcollid;
    if (!OidIsValid(before) || !OidIsValid(after) || before == after) return as_node(relabel);
    if (!extract_->destination.dialect->accepts_collation(after)) failed_ = true;
    CollateExpr* collate = makeNode(CollateExpr);
    collate->arg = as_expr(relabel);
    collate->collOid = after;
    collate->location = -1;
    return as_node(collate);
  }

  Node* ship_query(Query* query) {
    if (++depth_ == 0) plain_outputs_ = plain_outputs(query);
    const int hidden = hidden_parameters_;
    if (!is_shippable_level(query, extract_->destination) || reads_outer_cte(query)) failed_ = true;
    Node* result =
        failed_ ? as_node(query)
                : with_children(as_node(query), [&](Node* child) { return ship(child, false); });
    --depth_;
    if (failed_) return result;

    castNode(Query, result)->hasSubLinks |= hidden_parameters_ != hidden;
    failed_ = !keep_shippable_locks(castNode(Query, result), depth_ < 0);
    return result;
  }

  bool reads_outer_cte(const Query* query) const {
    for (const RangeTblEntry* entry : each<RangeTblEntry>(query->rtable)) {
      if (entry->rtekind == RTE_CTE && static_cast<int>(entry->ctelevelsup) > depth_) return true;
    }
    return false;
  }

  /// Whether `var`, which lies `nesting` subqueries below the current one, is the part's.
  bool is_inside(const Var* var, int nesting) const {
    const int levels_up = static_cast<int>(var->varlevelsup) - nesting;
    if (levels_up < 0 || levels_up > depth_) return false;
    return relations_ == nullptr || levels_up < depth_ || bms_is_member(var->varno, relations_);
  }

  bool can_be_parameter(Node* node, bool any_collation) const {
    if (!is_value(node) || !is_independent(node)) return false;
    const Oid type = exprType(node);
    const Oid collation = exprCollation(node);
    return is_shippable_type(type, extract_->destination) &&
           (any_collation || collation == get_typcollation(type)) &&
           !expression_returns_set(node) && !contain_volatile_functions(node) &&
           !needs_its_guard(node);
  }

  /// Whether `expression` has one value throughout a run of the part.
  bool is_independent(Node* expression) const {
    if (IsA(expression, PlaceHolderVar)) {
      return !bms_overlap(castNode(PlaceHolderVar, expression)->phrels, relations_);
    }
    return !any_node(expression, [&](Node* node, int nesting) {
      switch (nodeTag(node)) {
        case T_Var:
          return is_inside(castNode(Var, node), nesting);
        case T_Aggref:
          return static_cast<int>(castNode(Aggref, node)->agglevelsup) >= nesting;
        case T_GroupingFunc:
          return static_cast<int>(castNode(GroupingFunc, node)->agglevelsup) >= nesting;
        case T_RangeTblEntry: {
          const auto* entry = castNode(RangeTblEntry, node);
          const int levels_up = static_cast<int>(entry->ctelevelsup) - nesting;
          return entry->rtekind == RTE_CTE && levels_up >= 0 && levels_up <= depth_;
        }
        case T_Param:
          return castNode(Param, node)->paramkind == PARAM_MULTIEXPR ||
                 (castNode(Param, node)->paramkind == PARAM_SUBLINK && nesting == 0 &&
                  !IsA(expression, SubLink));
        case T_CaseTestExpr:
          return nesting == 0 && !IsA(expression, CaseExpr);
        case T_WindowFunc:
          return nesting == 0;
        case T_PlaceHolderVar:
        case T_SubPlan:
        case T_AlternativeSubPlan:
        case T_CurrentOfExpr:
          return true;
        default:
          return false;
      }
    });
  }

  Node* parameter(Node* node, bool any_collation) {
    Node* argument = copy_of(node);
    if (depth_ > 0) IncrementVarSublevelsUp(argument, -depth_, 1);
    Param* result = parameter_for(argument, extract_);
    if (any_collation) result->paramcollid = get_typcollation(result->paramtype);
    hidden_parameters_ += hides_parameters_;
    return hides_parameters_ ? unfoldable(result) : as_node(result);
  }

  Extract* extract_;
  const Bitmapset* relations_;
  const Bitmapset* fallible_parameters_;
  /// How many subqueries lie between the part's top level and the node in hand.
  int depth_;
  Reach reach_;
  List* plain_outputs_ = NIL;
  bool hides_parameters_ = false;
  int hidden_parameters_ = 0;
  bool failed_ = false;
};

}  // namespace

Destination destination_of(Query* query) {
  // The shallowest table decides, since a sublink on another server can become a parameter.
  List* entries = NIL;
  const pg::Privileges* first = nullptr;
  int first_depth = 0;
  for_each_query(query, [&](const Query* level, int depth) {
    for (RangeTblEntry* entry : each<RangeTblEntry>(level->rtable)) {
      if (!is_delta_entry(entry)) continue;
      entries = lappend(entries, entry);
      if (first != nullptr && first_depth <= depth) continue;
      first = pg::privileges_of(level, entry);
      first_depth = depth;
    }
  });
  if (first == nullptr) return {};

  Destination destination =
      destination_at(GetForeignServerIdByRelId(first->relid), first->checkAsUser, NIL);
  for (const RangeTblEntry* entry : each<RangeTblEntry>(entries)) {
    if (GetForeignServerIdByRelId(entry->relid) == destination.server) {
      destination.tables = list_append_unique_oid(destination.tables, entry->relid);
    }
  }
  return destination;
}

Extract* extract_query(Query* query) {
  Extract extract{.destination = destination_of(query)};
  if (!OidIsValid(extract.destination.server)) return nullptr;
  for (const TargetEntry* output : each<TargetEntry>(outputs_of(query))) {
    if (!is_shippable_type(exprType(as_node(output->expr)), extract.destination)) return nullptr;
  }
  extract.query = castNode(Query, Extractor(&extract, {}, -1).run(as_node(query)));
  if (extract.query == nullptr) return nullptr;

  const bool reads_a_table = any_entry(extract.query, [&](const RangeTblEntry* entry) {
    return list_member_oid(extract.destination.tables, entry->relid);
  });
  if (!reads_a_table || !survives_round_trip(extract.query)) return nullptr;
  return new (palloc(sizeof(Extract))) Extract(extract);
}

Node* extract_expression(Node* expression, const Surroundings& surroundings, Extract* extract) {
  return Extractor(extract, surroundings, 0).run(expression);
}

Param* parameter_for(Node* argument, Extract* extract) {
  // Equal expressions must stay equal, or GROUP BY would no longer match the select list.
  int index = 0;
  // `IN ($1, ..., $50000)` would otherwise take a billion comparisons.
  if (const Param* external = as_external_param(argument);
      external != nullptr && external->paramid > extract->last_external) {
    extract->last_external = external->paramid;
    index = list_length(extract->arguments);
  }
  while (index < list_length(extract->arguments) &&
         !equal(argument, list_nth(extract->arguments, index))) {
    CHECK_FOR_INTERRUPTS();
    ++index;
  }
  if (index == list_length(extract->arguments)) {
    extract->arguments = lappend(extract->arguments, argument);
  }
  Param* parameter = makeNode(Param);
  parameter->paramkind = PARAM_EXTERN;
  parameter->paramid = index + 1;
  parameter->paramtype = exprType(argument);
  parameter->paramtypmod = exprTypmod(argument);
  parameter->paramcollid = exprCollation(argument);
  parameter->location = -1;
  return parameter;
}

}  // namespace delta::planner
