#include "delta/cache/footprint/comparisons.h"

#include <string_view>
#include <utility>

#include "delta/cache/footprint/top_n.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/value_hash.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
}

namespace delta::footprint {
namespace {

using planner::as_node;
using planner::each;

bool can_pin(const Node* operand) {
  const Oid collation = exprCollation(operand);
  return pg::value_hash_for(getBaseType(exprType(operand))) != nullptr &&
         (!OidIsValid(collation) || get_collation_isdeterministic(collation));
}

}  // namespace

Comparisons::Comparisons(const Form& form) {
  const Query* query = form.query();
  if (list_length(query->rtable) != 1 || !form.is_built_in() || query->havingQual != nullptr ||
      !add(query->jointree->quals)) {
    return;
  }
  Footprint footprint = unbounded_footprint({const_cast<Query*>(query)});
  if (footprint.scans.size() != 1) return;
  footprint.join_equalities = 0;
  for (const Comparison& comparison : comparisons_) {
    footprint.scans[0].unused_conditions += comparison.ordinal == nullptr ? 1 : 0;
  }
  unbounded_ = std::move(footprint);
}

bool Comparisons::add(Node* condition) {
  if (condition == nullptr) return true;
  if (is_andclause(condition)) {
    for (Node* part : each<Node>(castNode(BoolExpr, condition)->args)) {
      if (!add(part)) return false;
    }
    return true;
  }
  if (!IsA(condition, OpExpr)) return false;
  const std::optional<Comparison> comparison =
      pg::call([&] { return read(castNode(OpExpr, condition)); });
  if (comparison) comparisons_.push_back(*comparison);
  return comparison.has_value();
}

std::optional<Comparisons::Comparison> Comparisons::read(const OpExpr* test) {
  if (list_length(test->args) != 2) return std::nullopt;
  Node* side = as_node(linitial(test->args));
  Node* input = as_node(lsecond(test->args));
  const bool is_reversed = IsA(side, Param);
  if (is_reversed) std::swap(side, input);
  Node* column = IsA(side, RelabelType) ? as_node(castNode(RelabelType, side)->arg) : side;
  if (!IsA(input, Param) || !IsA(column, Var) || castNode(Var, column)->varattno <= 0) {
    return std::nullopt;
  }
  const Oid column_type = getBaseType(exprType(column));
  const Oid input_type = getBaseType(exprType(input));
  if (!are_alike(column_type, getBaseType(exprType(side)))) return std::nullopt;

  Comparison comparison{castNode(Var, column)->varattno - 1, castNode(Param, input)->paramid - 1};
  if (pg::is_hashed_equality(test->opno, test->inputcollid) && can_pin(column) && can_pin(side) &&
      can_pin(input)) {
    comparison.pinned_type = input_type;
  }
  comparison.ordinal =
      pg::ordinal_for(column_type) != nullptr ? pg::ordinal_for(input_type) : nullptr;
  if (comparison.ordinal == nullptr) {
    return OidIsValid(comparison.pinned_type) ? std::optional(comparison) : std::nullopt;
  }
  // Such a comparison depends on the time zone.
  if ((column_type == TIMESTAMPTZOID) != (input_type == TIMESTAMPTZOID)) return std::nullopt;
  const std::string_view symbol = get_opname(test->opno);
  comparison.is_at_most = symbol == "<" || symbol == "<=" || symbol == "=";
  comparison.is_at_least = symbol == ">" || symbol == ">=" || symbol == "=";
  if (is_reversed) std::swap(comparison.is_at_most, comparison.is_at_least);
  return comparison.is_at_most || comparison.is_at_least ? std::optional(comparison) : std::nullopt;
}

Footprint Comparisons::footprint(const planner::Part& part, ParamListInfo parameters,
                                 ParamListInfo inputs) const {
  Footprint footprint = *unbounded_;
  ScanFootprint& scan = footprint.scans[0];
  scan.entry = linitial_node(RangeTblEntry, part.query->rtable);
  std::vector<space::Filter> filters;
  filters.reserve(2 * comparisons_.size());
  std::vector<Equalities::Constant> constants;
  for (const Comparison& comparison : comparisons_) {
    const Datum value = inputs->params[comparison.input].value;
    if (OidIsValid(comparison.pinned_type)) {
      constants.push_back({comparison.column,
                           {comparison.pinned_type, {value, false}},
                           comparison.ordinal == nullptr});
    }
    if (comparison.ordinal == nullptr) continue;
    const space::Term column = space::Term::column(comparison.column);
    const space::Term limit =
        space::Term::constant(pg::call([&] { return comparison.ordinal(value); }));
    if (comparison.is_at_most) filters.push_back(space::Filter::at_most(column, limit));
    if (comparison.is_at_least) filters.push_back(space::Filter::at_most(limit, column));
  }
  scan.filter = space::Filter::all_of(std::move(filters));
  scan.equalities = Equalities(std::move(constants));
  footprint.top = top_n_of(part.query, parameters, scan);
  return footprint;
}

}  // namespace delta::footprint
