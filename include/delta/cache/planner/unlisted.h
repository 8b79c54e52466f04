#pragma once

// A function whose extension is not in its server's option `extensions` runs at the cache, over all
// the rows that it might need. A part cannot see that, so the planner tells it.

#include "delta/cache/planner/tree.h"

extern "C" {
#include "nodes/plannodes.h"
}

namespace delta::planner {

/// For each foreign table of `query` to whose columns it applies such a function: a list of the
/// OIDs of the table and the extension.
List* unlisted_calls(const Query* query);

/// Sets Part::unlisted_extension in the nodes that read those tables.
void mark_unlisted(PlannedStmt* statement, const List* calls);

}  // namespace delta::planner
