#include "delta/local/q3c_tests.h"

#include <initializer_list>

#include "delta/footprint/call.h"
#include "delta/pg/error.h"
#include "delta/planner/tree.h"

extern "C" {
#include "catalog/pg_operator.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::local {
namespace {

using footprint::Origin;
using planner::as_node;

enum class Search { none, radial, join, ellipse, polygon };

Search search_of(Oid function) {
  if (pg::entry([&] { return footprint::origin_of(function); }) != Origin::q3c) return Search::none;
  const std::string_view name = get_func_name(function);
  if (name == "q3c_radial_query") return Search::radial;
  if (name == "q3c_join") return Search::join;
  if (name == "q3c_ellipse_query") return Search::ellipse;
  return name == "q3c_poly_query" ? Search::polygon : Search::none;
}

List* list_of(std::initializer_list<Node*> nodes) {
  List* list = NIL;
  for (Node* node : nodes) list = lappend(list, copyObjectImpl(node));
  return list;
}

Node* call(Oid function, Oid type, std::initializer_list<Node*> arguments) {
  return as_node(makeFuncExpr(function, type, list_of(arguments), InvalidOid, InvalidOid,
                              COERCE_EXPLICIT_CALL));
}

Node* number(double value) {
  return as_node(makeConst(FLOAT8OID, -1, InvalidOid, sizeof(double), Float8GetDatum(value), false,
                           FLOAT8PASSBYVAL));
}

Node* at_most(Node* left, Node* right) { return call(F_FLOAT8LE, BOOLOID, {left, right}); }

Node* within(Node* value, double limit) {
  return at_most(call(F_ABS_FLOAT8, FLOAT8OID, {value}), number(limit));
}

Node* all_of(std::initializer_list<Node*> conditions) {
  return as_node(make_andclause(list_of(conditions)));
}

/// One call of a search.
class Reduction {
 public:
  Reduction(FuncExpr* original, List* arguments) : original_(original), arguments_(arguments) {}

  /// Null if this version of q3c lacks the test.
  Node* of(Search search) const {
    switch (search) {
      case Search::radial:
        return guarded(in_cone(), all_of({on_the_sky(0), on_the_sky(2), radius_up_to(180)}));
      case Search::join:
        // Its four ranges do not hold a wide cone.
        return guarded(in_cone(), all_of({on_the_sky(0), on_the_sky(2), radius_up_to(10)}));
      case Search::ellipse:
        return guarded(sibling("q3c_in_ellipse", BOOLOID, 7),
                       all_of({on_the_sky(0), on_the_sky(2), radius_up_to(90)}));
      default:
        return guarded(sibling("q3c_in_poly", BOOLOID, 3), on_the_sky(0));
    }
  }

 private:
  Node* argument(int index) const {
    Node* node = as_node(list_nth(arguments_, index));
    return exprType(node) == FLOAT4OID ? call(F_FLOAT8_FLOAT4, FLOAT8OID, {node}) : node;
  }

  Node* on_the_sky(int ra) const {
    return all_of({within(argument(ra), 720), within(argument(ra + 1), 90)});
  }

  Node* radius_up_to(double limit) const {
    return all_of({at_most(number(0), argument(4)), at_most(argument(4), number(limit))});
  }

  /// A call of another of q3c's functions, on the first `count` arguments.
  Node* sibling(const char* name, Oid type, int count) const {
    Oid types[FUNC_MAX_ARGS];
    List* arguments = NIL;
    for (int i = 0; i < count; ++i) {
      arguments = lappend(arguments, copyObjectImpl(argument(i)));
      types[i] = exprType(as_node(llast(arguments)));
    }
    const Oid function = GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
                                         PointerGetDatum(buildoidvector(types, count)),
                                         ObjectIdGetDatum(get_func_namespace(original_->funcid)));
    if (!OidIsValid(function) ||
        pg::entry([&] { return footprint::origin_of(function); }) != Origin::q3c) {
      return nullptr;
    }
    return as_node(
        makeFuncExpr(function, type, arguments, InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
  }

  /// q3c's own comparison, operation for operation, so that a row on the edge falls the same way.
  Node* in_cone() const {
    Node* sine_squared = sibling("q3c_sindist", FLOAT8OID, 4);
    if (sine_squared == nullptr) return nullptr;
    Node* half =
        call(F_FLOAT8DIV, FLOAT8OID, {call(F_RADIANS, FLOAT8OID, {argument(4)}), number(2)});
    Node* limit = call(F_DPOW, FLOAT8OID, {call(F_SIN, FLOAT8OID, {half}), number(2)});
    return as_node(make_opclause(Float8LessOperator, BOOLOID, false,
                                 reinterpret_cast<Expr*>(sine_squared),
                                 reinterpret_cast<Expr*>(limit), InvalidOid, InvalidOid));
  }

  /// `test AND CASE WHEN NOT ordinary THEN original ELSE true END`
  Node* guarded(Node* test, Node* ordinary) const {
    if (test == nullptr) return nullptr;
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
  List* arguments_;
};

bool is_search(Node* node) {
  return IsA(node, FuncExpr) && search_of(castNode(FuncExpr, node)->funcid) != Search::none;
}

Node* reduced(Node* node) {
  node = planner::with_children(node, reduced, QTW_DONT_COPY_QUERY);
  if (!is_search(node)) return node;
  auto* original = castNode(FuncExpr, node);
  List* arguments = pg::entry([&] { return footprint::as_call(node)->arguments; });
  // Arguments are repeated, which searches within searches would make exponential.
  if (planner::any_outside_subqueries(as_node(arguments), is_search)) return node;
  Node* result = Reduction(original, arguments).of(search_of(original->funcid));
  return result != nullptr ? result : node;
}

}  // namespace

void reduce_q3c_searches(Query* query) { reduced(as_node(query)); }

bool is_q3c_search(Oid function) { return search_of(function) != Search::none; }

}  // namespace delta::local
