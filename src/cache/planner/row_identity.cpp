#include "delta/cache/planner/row_identity.h"

extern "C" {
#include "catalog/pg_type.h"
#include "optimizer/appendinfo.h"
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

}  // namespace delta::planner
