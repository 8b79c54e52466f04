#pragma once

// Since PostgreSQL 18, RETURNING can name a row as it was before a write, and as it is after.

#include "delta/pg/server.h"

extern "C" {
#include "nodes/parsenodes.h"
}

namespace delta::pg {

inline bool names_old_or_new([[maybe_unused]] Node* node) {
#if PG_VERSION_NUM >= 180000
  return IsA(node, ReturningExpr) ||
         (IsA(node, Var) && castNode(Var, node)->varreturningtype != VAR_RETURNING_DEFAULT);
#else
  return false;
#endif
}

inline void drop_returning(Query* query) {
  query->returningList = NIL;
#if PG_VERSION_NUM >= 180000
  query->returningOldAlias = query->returningNewAlias = nullptr;
#endif
}

}  // namespace delta::pg
