// Each of q3c's searches is an SQL function: up to a hundred ranges of its own index, and then an
// exact test. The store has no such index, so this leaves only the test. Where the ranges could
// change the answer, they stay, or the function is still called.

#include "delta/cache/planner/tree.h"
#include "delta/extension/nodes.h"
#include "delta/extension/q3c.h"
#include "delta/extension/q3c_proper_motion.h"
#include "delta/extension/q3c_search.h"
#include "delta/pg/error.h"

extern "C" {
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "utils/fmgroids.h"
}

namespace delta::extension {
namespace {

using planner::as_node;

namespace limits = q3c_limits;
using Kind = Q3cSearch::Kind;
using Way = Q3cSearch::Way;

Node* magnitude(Node* value) { return call_node(F_ABS_FLOAT8, FLOAT8OID, {value}); }

Node* no_more_than(Node* left, Node* right) {
  return call_node(F_FLOAT8LE, BOOLOID, {left, right});
}

Node* between(Node* value, space::Interval range) {
  return and_node(
      {no_more_than(float_node(range.low), value), no_more_than(value, float_node(range.high))});
}

/// One call of a search.
class Reduction {
 public:
  Reduction(FuncExpr* original, Kind kind, List* arguments)
      : original_(original), kind_(kind), arguments_(arguments) {}

  /// `ranges` are from q3c_ranges, if `way` needs them. Null if this version of q3c lacks a
  /// function.
  Node* by(Way way, Const* ranges) const {
    Node* test = exact_test();
    if (test == nullptr) return nullptr;
    const int position = kind_ == Kind::join ? 2 : 0;
    if (way == Way::test) return guarded(test, on_the_sky(position));
    if (way == Way::guarded) {
      return guarded(test, and_node({on_the_sky(0), on_the_sky(2), is_within_limits()}));
    }
    Node* pixel = sibling("q3c_ang2ipix", INT8OID, 2);
    if (pixel == nullptr || ranges == nullptr) return nullptr;
    Node* ends_passed = call_node(F_WIDTH_BUCKET_ANYCOMPATIBLE_ANYCOMPATIBLEARRAY, INT4OID,
                                  {pixel, as_node(ranges)});
    return and_node(
        {test, call_node(F_BOOL_INT4, BOOLOID,
                         {call_node(F_INT4AND, INT4OID, {ends_passed, integer_node(1)})})});
  }

 private:
  Node* argument(int index) const {
    Node* node = as_node(list_nth(arguments_, index));
    return exprType(node) == FLOAT4OID ? call_node(F_FLOAT8_FLOAT4, FLOAT8OID, {node}) : node;
  }

  Node* exact_test() const {
    if (kind_ == Kind::ellipse) return sibling("q3c_in_ellipse", BOOLOID, 7);
    return kind_ == Kind::polygon ? sibling("q3c_in_poly", BOOLOID, 3) : in_cone();
  }

  Node* on_the_sky(int ra) const {
    return and_node({no_more_than(magnitude(argument(ra)), float_node(720)),
                     no_more_than(magnitude(argument(ra + 1)), float_node(90))});
  }

  /// By the centre's Dec alone.
  Node* is_clear_of_corners(double radii) const {
    Node* offset =
        call_node(F_FLOAT8MI, FLOAT8OID, {magnitude(argument(3)), float_node(limits::corner_dec)});
    return no_more_than(argument(4),
                        call_node(F_FLOAT8DIV, FLOAT8OID, {magnitude(offset), float_node(radii)}));
  }

  Node* is_within_limits() const {
    Node* radius = argument(4);
    if (kind_ == Kind::ellipse) {
      return and_node({between(radius, limits::ellipse), between(argument(5), limits::axis_ratio),
                       is_clear_of_corners(limits::ellipse_clearance)});
    }
    Node* narrow = kind_ == Kind::join ? between(radius, limits::join)
                                       : and_node({between(radius, limits::cone),
                                                   is_clear_of_corners(limits::cone_clearance)});
    return as_node(make_orclause(list_of({narrow, between(radius, limits::wide)})));
  }

  /// A call of another of q3c's functions, on the first `count` arguments.
  Node* sibling(const char* name, Oid type, int count) const {
    Oid types[FUNC_MAX_ARGS];
    List* arguments = NIL;
    for (int i = 0; i < count; ++i) {
      arguments = lappend(arguments, copyObjectImpl(argument(i)));
      types[i] = exprType(as_node(llast(arguments)));
    }
    const Oid function = sibling_function(original_->funcid, name, {types, types + count});
    if (!OidIsValid(function)) return nullptr;
    return as_node(
        makeFuncExpr(function, type, arguments, InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
  }

  /// q3c's own comparison, operation for operation, so that a row on the edge falls the same way.
  Node* in_cone() const {
    Node* sine_squared = sibling("q3c_sindist", FLOAT8OID, 4);
    if (sine_squared == nullptr) return nullptr;
    Node* limit = squared_sine_of_half(argument(4));
    return as_node(make_opclause(Float8LessOperator, BOOLOID, false,
                                 reinterpret_cast<Expr*>(sine_squared),
                                 reinterpret_cast<Expr*>(limit), InvalidOid, InvalidOid));
  }

  /// `test AND CASE WHEN NOT ordinary THEN original ELSE true END`
  Node* guarded(Node* test, Node* ordinary) const {
    CaseWhen* odd = makeNode(CaseWhen);
    odd->expr = make_notclause(reinterpret_cast<Expr*>(ordinary));
    odd->result = &original_->xpr;
    odd->location = -1;
    CaseExpr* guard = makeNode(CaseExpr);
    guard->casetype = BOOLOID;
    guard->args = lappend(NIL, odd);
    guard->defresult = reinterpret_cast<Expr*>(makeBoolConst(true, false));
    guard->location = -1;
    return as_node(make_andclause(lappend(lappend(NIL, test), guard)));
  }

  FuncExpr* original_;
  Kind kind_;
  List* arguments_;
};

}  // namespace

Node* squared_sine_of_half(Node* degrees) {
  Node* half = call_node(F_FLOAT8DIV, FLOAT8OID,
                         {call_node(F_RADIANS, FLOAT8OID, {degrees}), float_node(2)});
  return call_node(F_DPOW, FLOAT8OID, {call_node(F_SIN, FLOAT8OID, {half}), float_node(2)});
}

Node* Q3c::rewritten(FuncExpr* call, ParamListInfo parameters) const {
  if (q3c_join_pm::is_function(call->funcid)) return q3c_join_pm::screened(call, parameters);
  const std::optional<Q3cSearch> search = as_q3c_search(call, parameters);
  if (!search || search->way == Way::none) return nullptr;
  Const* ranges = search->way == Way::test_and_ranges ? q3c_ranges(*search, call->funcid) : nullptr;
  const Reduction reduction(call, search->kind, search->arguments);
  return pg::call([&] { return reduction.by(search->way, ranges); });
}

}  // namespace delta::extension
