#include "delta/cache/footprint/inputs.h"

#include <cmath>
#include <optional>

#include "delta/cache/footprint/constant.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/ordinal.h"
#include "delta/pg/translator.h"

extern "C" {
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace delta::footprint {
namespace {

using planner::as_node;
using planner::each;

/// A larger query is seldom repeated, and its time goes elsewhere.
constexpr int most_nodes_in_a_form = 1000;

bool reads_tables_alone(const Query* query) {
  if (query->hasSubLinks || query->cteList != NIL) return false;
  for (const RangeTblEntry* entry : each<RangeTblEntry>(query->rtable)) {
    if (entry->subquery != nullptr || entry->functions != NIL || entry->values_lists != NIL ||
        entry->tablefunc != nullptr || entry->tablesample != nullptr) {
      return false;
    }
  }
  return true;
}

bool is_extension_call(Node* node) {
  return (IsA(node, FuncExpr) && !pg::is_built_in(castNode(FuncExpr, node)->funcid)) ||
         (IsA(node, OpExpr) && !pg::is_built_in(castNode(OpExpr, node)->opno));
}

bool can_be_input(Node* operand) {
  return !planner::any_outside_subqueries(operand, [](Node* node) {
    return is_extension_call(node) ||
           !(IsA(node, Const) || IsA(node, Param) || IsA(node, FuncExpr) || IsA(node, OpExpr) ||
             IsA(node, RelabelType) || IsA(node, List));
  });
}

template <typename T>
T* flat_copy(const T* node) {
  return new (palloc(sizeof(T))) T(*node);
}

Node* as_input(Node* operand, Outline& outline) {
  if (operand == nullptr || !can_be_input(operand)) return operand;
  outline.inputs = lappend(outline.inputs, operand);
  Param* parameter = makeNode(Param);
  parameter->paramkind = PARAM_EXTERN;
  parameter->paramid = list_length(outline.inputs);
  parameter->paramtype = exprType(operand);
  parameter->paramtypmod = exprTypmod(operand);
  parameter->paramcollid = exprCollation(operand);
  parameter->location = -1;
  return as_node(parameter);
}

/// Nothing under an OR is taken, nor both sides of an operator, nor a truth value. The planner
/// could fold those, and so spare another condition an error.
Node* with_inputs_taken(Node* condition, Outline& outline) {
  if (condition == nullptr) return nullptr;
  check_stack_depth();
  if (is_andclause(condition)) {
    BoolExpr* all = flat_copy(castNode(BoolExpr, condition));
    all->args = NIL;
    for (Node* part : each<Node>(castNode(BoolExpr, condition)->args)) {
      all->args = lappend(all->args, with_inputs_taken(part, outline));
    }
    return as_node(all);
  }
  if (!IsA(condition, OpExpr) || is_extension_call(condition)) return condition;
  const OpExpr* test = castNode(OpExpr, condition);
  if (list_length(test->args) != 2) return condition;
  Node* left = as_node(linitial(test->args));
  Node* right = as_node(lsecond(test->args));
  const bool is_left = can_be_input(left);
  if (is_left == can_be_input(right) || exprType(left) == BOOLOID) return condition;
  OpExpr* copy = flat_copy(test);
  copy->args = lappend(lappend(NIL, is_left ? as_input(left, outline) : left),
                       is_left ? right : as_input(right, outline));
  return as_node(copy);
}

std::uint64_t hash_of_constant(const Const* constant) {
  if (constant->constisnull) return 0;
  return datum_image_hash(constant->constvalue, constant->constbyval, constant->constlen);
}

/// Enough to tell most forms apart. They are compared in full as well.
std::uint64_t hash_of_node(Node* node) {
  switch (nodeTag(node)) {
    case T_Var:
      return castNode(Var, node)->varattno;
    case T_Const:
      return hash_of_constant(castNode(Const, node));
    case T_Param:
      return castNode(Param, node)->paramtype;
    case T_OpExpr:
      return castNode(OpExpr, node)->opno;
    case T_FuncExpr:
      return castNode(FuncExpr, node)->funcid;
    case T_Aggref:
      return castNode(Aggref, node)->aggfnoid;
    case T_RangeTblEntry:
      return castNode(RangeTblEntry, node)->relid;
    default:
      return nodeTag(node);
  }
}

/// A literal or a parameter, as it is or under a cast that cannot fail. These need no
/// subtransaction.
std::optional<NullableDatum> plain_value(Node* input, ParamListInfo parameters) {
  if (IsA(input, Const)) {
    const auto* constant = castNode(Const, input);
    if (constant->constisnull || constant->constbyval) {
      return {{constant->constvalue, constant->constisnull}};
    }
    return {{datumCopy(constant->constvalue, false, constant->constlen), false}};
  }
  if (const Param* parameter = planner::as_external_param(input)) {
    if (parameters == nullptr || parameters->paramFetch != nullptr ||
        parameter->paramid > parameters->numParams) {
      return std::nullopt;
    }
    const ParamExternData& given = parameters->params[parameter->paramid - 1];
    if (given.ptype != parameter->paramtype) return std::nullopt;
    return {{given.value, given.isnull}};
  }
  if (IsA(input, RelabelType)) {
    return plain_value(as_node(castNode(RelabelType, input)->arg), parameters);
  }
  if (!IsA(input, FuncExpr)) return std::nullopt;
  const FuncExpr* cast = castNode(FuncExpr, input);
  const bool is_safe = cast->funcid == F_FLOAT8_INT2 || cast->funcid == F_FLOAT8_INT4 ||
                       cast->funcid == F_FLOAT8_INT8 || cast->funcid == F_FLOAT8_FLOAT4 ||
                       cast->funcid == F_INT8_INT4 || cast->funcid == F_NUMERIC_INT4;
  if (!is_safe && cast->funcid != F_FLOAT8_NUMERIC) return std::nullopt;
  const std::optional<NullableDatum> argument =
      plain_value(as_node(linitial(cast->args)), parameters);
  if (!argument || argument->isnull) return argument;
  if (is_safe) return {{OidFunctionCall1(cast->funcid, argument->value), false}};
  // The ordinal is the nearest double, as is the result of a cast that is well within range.
  const double nearest = pg::ordinal_for(NUMERICOID)(argument->value);
  if (!std::isnormal(nearest)) return std::nullopt;
  return {{Float8GetDatum(nearest), false}};
}

}  // namespace

Outline outline_of(const Query* query) {
  if (!reads_tables_alone(query)) return {};
  Outline outline;
  Query* form = outline.query = flat_copy(query);
  form->queryId = 0;
  form->stmt_location = form->stmt_len = 0;
  form->jointree = flat_copy(query->jointree);
  form->jointree->quals = with_inputs_taken(query->jointree->quals, outline);
  form->limitOffset = as_input(query->limitOffset, outline);
  form->limitCount = as_input(query->limitCount, outline);

  int parameters = 0;
  const bool is_too_large = planner::any_node(form, [&](Node* node, int) {
    outline.hash = hash_combine64(outline.hash * 31, hash_of_node(node));
    outline.is_built_in &= !is_extension_call(node);
    parameters += IsA(node, Param) ? 1 : 0;
    return ++outline.nodes > most_nodes_in_a_form;
  });
  return is_too_large || parameters > list_length(outline.inputs) ? Outline{} : outline;
}

ParamListInfo values_of_inputs(const List* inputs, ParamListInfo parameters) {
  ParamListInfo values = nullptr;
  // Those that are not plain are left with no type.
  pg::call([&] {
    values = makeParamList(list_length(inputs));
    for (int i = 0; i < values->numParams; ++i) {
      Node* input = as_node(list_nth(inputs, i));
      const std::optional<NullableDatum> plain = plain_value(input, parameters);
      values->params[i] = {};
      if (plain) values->params[i] = {plain->value, plain->isnull, 0, exprType(input)};
    }
  });
  for (int i = 0; i < values->numParams; ++i) {
    ParamExternData& value = values->params[i];
    if (!OidIsValid(value.ptype)) {
      Node* input = as_node(list_nth(inputs, i));
      const Const* folded = fold(input, parameters);
      if (folded == nullptr || folded->constisnull) return nullptr;
      pg::call([&] {
        value = {datumCopy(folded->constvalue, folded->constbyval, folded->constlen), false, 0,
                 exprType(input)};
      });
    }
    if (value.isnull) return nullptr;
  }
  return values;
}

}  // namespace delta::footprint
