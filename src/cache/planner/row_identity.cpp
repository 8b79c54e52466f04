#include "delta/cache/planner/row_identity.h"

#include "delta/cache/planner/locks.h"

extern "C" {
#include "catalog/pg_type.h"
#include "optimizer/appendinfo.h"
#include "optimizer/prep.h"
}

namespace delta::planner {

void add_row_identity(PlannerInfo* root, Index target) {
  const auto add = [&](AttrNumber attribute, Oid type, const char* name) {
    Var* column = makeVar(static_cast<int>(target), attribute, type, -1, InvalidOid, 0);
    add_row_identity_var(root, column, target, name);
  };
  add(SelfItemPointerAttributeNumber, TIDOID, junk_place);
  add(remote_table_attribute, OIDOID, junk_table);
}

List* identity_columns(const PlannerInfo* root, Index index, const Bitmapset* attributes) {
  const auto column = [&](AttrNumber attribute, Oid type) {
    return makeVar(static_cast<int>(index), attribute, type, -1, InvalidOid, 0);
  };
  Var* place = column(SelfItemPointerAttributeNumber, TIDOID);
  if (is_about_to_change(root, index)) {
    return list_make2(place, column(TableOidAttributeNumber, OIDOID));
  }
  // The row marks of a parent ask every child for its place, though only local ones use it.
  const PlanRowMark* mark = get_plan_rowmark(root->rowMarks, index);
  const bool is_read =
      bms_is_member(place->varattno - FirstLowInvalidHeapAttributeNumber, attributes) &&
      (mark == nullptr || mark->prti == mark->rti);
  return is_read ? list_make1(place) : NIL;
}

bool returns_identity(const Query* part) {
  if (part->targetList == NIL) return false;
  Node* last = as_node(llast_node(TargetEntry, part->targetList)->expr);
  return IsA(last, Var) && castNode(Var, last)->varattno < 0;
}

}  // namespace delta::planner
