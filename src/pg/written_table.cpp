#include "delta/pg/written_table.h"

extern "C" {
#include "executor/executor.h"
#include "miscadmin.h"
}

namespace delta::pg {

Oid role_writing(ResultRelInfo* table, EState* statement) {
#if PG_VERSION_NUM >= 160000
  return ExecGetResultRelCheckAsUser(table, statement);
#else
  if (table->ri_RangeTableIndex == 0) table = table->ri_RootResultRelInfo;
  const Oid role = exec_rt_fetch(table->ri_RangeTableIndex, statement)->checkAsUser;
  return OidIsValid(role) ? role : GetUserId();
#endif
}

}  // namespace delta::pg
