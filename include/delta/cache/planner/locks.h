#pragma once

// Says which rows a part locks at the repository. A part keeps its FOR UPDATE and FOR SHARE as row
// marks, and the scan of a table that is about to change gets one. A table that is not `updatable`
// is only ever read, and so is never locked.

#include "delta/cache/planner/tree.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace delta::planner {

/// Leaves in `level`, a part's own copy, the row marks that are to ship. False if one covers both
/// tables that may be locked and tables that may not. At the top of a part, those that were
/// inherited from a query around it are spelled out.
bool keep_shippable_locks(Query* level, bool is_top);

/// Whether the statement updates or deletes rows of its relation `index`.
bool is_about_to_change(const PlannerInfo* root, Index index);

/// Has `part` lock the rows of its entry `place` as the statement locks its relation `index`.
void lock_like(Query* part, int place, const PlannerInfo* root, Index index);

bool locks_rows(const Query* part);

}  // namespace delta::planner
