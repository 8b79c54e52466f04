#pragma once

// How a row at the repository is named to the write that changes it: by its place, and by the
// repository's table that it lies in, since places repeat across partitions. In a part these are
// the system columns `ctid` and `tableoid`.

#include "delta/cache/planner/tree.h"

extern "C" {
#include "access/sysattr.h"
#include "nodes/pathnodes.h"
}

namespace delta::planner {

/// The names of the junk columns, of types tid and oid.
inline constexpr char junk_place[] = "ctid";
inline constexpr char junk_table[] = "remote_table";

/// Outside a part, `tableoid` means the foreign table. So the repository's table travels in `cmax`,
/// which has no meaning for a foreign row.
inline constexpr AttrNumber remote_table_attribute = MaxCommandIdAttributeNumber;

/// Has the scan of `target`, the range-table index of a table that is updated or deleted from,
/// deliver both junk columns.
void add_row_identity(PlannerInfo* root, Index target);

/// The system columns that the part for relation `index` must return, as Vars, if the plan reads
/// `attributes` of it. They come last among the part's outputs.
List* identity_columns(const PlannerInfo* root, Index index, const Bitmapset* attributes);

/// Whether `part` returns any of them. The store has none.
bool returns_identity(const Query* part);

}  // namespace delta::planner
