#include "delta/cache/planner/form_hash.h"

extern "C" {
#include "common/hashfn.h"
}

namespace delta::planner {

std::uint64_t hash_of_form(const Query* query) {
  std::uint64_t hash = MyDatabaseId;
  const auto mix = [&](std::uint64_t value) { hash = hash_combine64(hash * 31, value); };
  for_each_node(query, [&](Node* node, int) {
    // Neither the length of a list of values nor their being parameters makes another form.
    if (IsA(node, Const) || IsA(node, Param) || IsA(node, List)) return;
    mix(nodeTag(node));
    if (IsA(node, RangeTblEntry)) mix(castNode(RangeTblEntry, node)->relid);
    if (IsA(node, Var)) mix(castNode(Var, node)->varattno);
    if (IsA(node, OpExpr)) mix(castNode(OpExpr, node)->opno);
    if (IsA(node, FuncExpr)) mix(castNode(FuncExpr, node)->funcid);
    if (IsA(node, Aggref)) mix(castNode(Aggref, node)->aggfnoid);
    if (IsA(node, BoolExpr)) mix(castNode(BoolExpr, node)->boolop);
    if (IsA(node, TargetEntry)) mix(castNode(TargetEntry, node)->ressortgroupref);
    if (IsA(node, Query)) mix(castNode(Query, node)->limitCount != nullptr ? 1 : 0);
  });
  return hash | 1;
}

}  // namespace delta::planner
