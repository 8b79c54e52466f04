#pragma once

// Users wrap cones and cuts in SQL functions of their own. PostgreSQL would inline those only after
// the parts have been chosen, and q3c's functions within them too. So Delta inlines them first.

#include "delta/planner/tree.h"

namespace delta::planner {

/// Whether `node` calls a function that is written in SQL, and belongs to no extension.
bool is_user_sql_call(Node* node);

struct Inlined {
  Query* query = nullptr;
  /// What a kept plan depends on besides its tables: PlanInvalItems, and the current role.
  List* functions = NIL;
  bool depends_on_role = false;
};

/// A copy of `query` with such calls inlined, wherever PostgreSQL would inline them.
Inlined inline_user_functions(const Query* query);

}  // namespace delta::planner
