#include "delta/extension/q3c_proper_motion.h"

#include <cmath>

#include "delta/cache/footprint/constant.h"
#include "delta/extension/nodes.h"
#include "delta/extension/q3c_search.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "utils/fmgroids.h"
}

namespace delta::extension::q3c_join_pm {
namespace {

using planner::as_node;

constexpr std::string_view name = "q3c_join_pm";

enum Argument {
  ra,
  dec,
  pm_ra,
  pm_dec,
  has_cosine,
  epoch,
  other_ra,
  other_dec,
  other_epoch,
  max_epoch_delta,
  radius,
  argument_count
};

constexpr double milliarcseconds_in_degree = 3'600'000;

/// q3c looks in the cells that touch a square around its circle, on a face of its cube. A cell is
/// under twice as wide as the square, and the projection stretches some angles three times as much
/// as others. So the cells end within 2 * 3 * 3 * sqrt(2) radii, or a few of the smallest cells.
constexpr double radii_to_end_of_cells = 32;
constexpr double smallest_cells = 1e-5;

/// The radius, and the most degrees that the first position moves in so many years, going first
/// along its parallel and then along a meridian. If any of this is NULL, it stays where it is.
Value reach_in(const CallSite& site, const Value& years) {
  const auto size = [](Value value) { return apply(Unary::abs, std::move(value)); };
  const Value speed = apply(Binary::add, size(site.value(pm_ra)), size(site.value(pm_dec)));
  const Value moved = apply(Binary::divide, apply(Binary::multiply, speed, size(years)),
                            number(milliarcseconds_in_degree));
  return apply(Binary::add, size(site.value(radius)), apply(Binary::greatest, moved, number(0)));
}

Node* is_not_null(Node* value) {
  NullTest* test = makeNode(NullTest);
  test->arg = static_cast<Expr*>(copyObjectImpl(value));
  test->nulltesttype = IS_NOT_NULL;
  test->location = -1;
  return as_node(test);
}

/// The planner cannot reorder the conditions under this.
Node* is_true(Node* condition) {
  BooleanTest* test = makeNode(BooleanTest);
  test->arg = reinterpret_cast<Expr*>(condition);
  test->booltesttype = IS_TRUE;
  test->location = -1;
  return as_node(test);
}

/// False only if the call's own test of the distance is. NaN passes, since it may be an error.
Node* may_be_near(FuncExpr* original, const footprint::Call& call) {
  Oid types[max_epoch_delta];
  List* arguments = NIL;
  for (int i = 0; i < max_epoch_delta; ++i) {
    arguments = lappend(arguments, copyObjectImpl(call[i]));
    types[i] = exprType(call[i]);
  }
  const Oid function = sibling_function(original->funcid, "q3c_sindist_pm", types);
  if (!OidIsValid(function)) return nullptr;
  Node* sine_squared = as_node(
      makeFuncExpr(function, FLOAT8OID, arguments, InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
  Node* negated = call_node(F_FLOAT8UM, FLOAT8OID, {sine_squared});
  Node* limit = call_node(F_FLOAT8UM, FLOAT8OID, {squared_sine_of_half(call[radius])});
  return call_node(F_FLOAT8GE, BOOLOID, {negated, limit});
}

}  // namespace

bool is_function(Oid function) {
  return pg::call([&] { return get_func_name(function); }) == name;
}

bool is_call(const footprint::Call& call) { return call.is(name, argument_count); }

Condition condition(const CallSite& site) {
  const Value separation =
      distance(site.value(ra), site.value(dec), site.value(other_ra), site.value(other_dec));
  const Value years = apply(Binary::subtract, site.value(other_epoch), site.value(epoch));
  // This serves where the second epoch is a column of the table that is searched.
  const Value end_of_cells =
      apply(Binary::add, number(smallest_cells),
            apply(Binary::multiply, reach_in(site, site.value(max_epoch_delta)),
                  number(radii_to_end_of_cells)));
  const Condition matches = footprint::all_of(
      {at_most(separation, reach_in(site, years)), at_most(separation, end_of_cells)});

  // q3c refuses these, so the call must meet a row.
  std::vector<Condition> cases{matches};
  for (const Argument argument : {ra, dec, radius}) {
    if (const Value value = site.value(argument); !evaluate(value)) cases.push_back(is_null(value));
  }
  if (const Value most_years = site.value(max_epoch_delta); !evaluate(most_years)) {
    cases.push_back(at_most(most_years, number(std::nextafter(0.0, -1))));
  }
  return footprint::any_of(std::move(cases));
}

bool is_beyond_limits(const footprint::Call& call, ParamListInfo parameters) {
  const auto is_outside = [&](Argument argument, space::Interval range) {
    const Const* value = footprint::fold(call[argument], parameters);
    return value != nullptr &&
           (value->constisnull || !range.contains(DatumGetFloat8(value->constvalue)));
  };
  return is_outside(ra, {-720, 720}) || is_outside(dec, {-90, 90}) ||
         is_outside(other_ra, {-720, 720}) || is_outside(other_dec, {-90, 90}) ||
         is_outside(max_epoch_delta, {0, space::infinity}) || is_outside(radius, q3c_limits::join);
}

Node* screened(FuncExpr* original, ParamListInfo parameters) {
  const footprint::Call call = *footprint::as_call(as_node(original));
  if (!is_call(call)) return nullptr;
  // The call is NULL if that is, and otherwise never.
  const bool is_never_null = footprint::fold(call[max_epoch_delta], parameters) != nullptr;
  return pg::call([&] {
    // q3c's index never yields a row without a position, for which the function would fail.
    Node* has_position = and_node({is_not_null(call[other_ra]), is_not_null(call[other_dec])});
    Node* is_near = is_never_null ? may_be_near(original, call) : nullptr;
    return is_near != nullptr ? is_true(and_node({has_position, is_near, as_node(original)}))
                              : and_node({has_position, as_node(original)});
  });
}

}  // namespace delta::extension::q3c_join_pm
