#pragma once

// What the current user may see of the cache.

#include <vector>

#include "delta/cache/store/heap.h"

namespace delta::inspect {

/// Superusers and members of pg_read_all_stats may.
bool may_see_everyone();
/// Whether the queries and counters of `user` may be seen.
bool may_see(Oid user);
/// Whether the mapping is the user's own, and the user may read all of the table.
bool holds_for_user(Oid table, Oid mapping);

/// All heaps for those who may see everyone. For others, the heaps of their own mappings, of the
/// foreign tables that they may read in full.
std::vector<store::HeapPointer> visible_heaps(Snapshot snapshot);

}  // namespace delta::inspect
