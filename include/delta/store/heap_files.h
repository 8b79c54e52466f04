#pragma once

// Making and dropping heaps. All functions throw rather than ereport.

#include "delta/store/heap.h"

namespace delta::store {

/// Makes the relations for `record`'s table, mapping and description, and fills in their OIDs. They
/// belong to the extension, so pg_dump leaves them out, and no role has any right to them.
void create_heap(HeapRecord& record);

/// Takes a heap out of use for good. Its files go once nobody reads them.
void retire_heap(Oid heap);

/// Drops the heaps that are retired, or whose table or mapping is gone or redefined. Never waits:
/// returns false if one of them is still in use.
bool sweep_heaps();

/// Of the heap, its indexes and its TOAST table.
policy::Bytes file_bytes(Oid heap);

/// Takes a heap out of shared memory if this transaction commits.
void forget_at_commit(policy::HeapId heap);

}  // namespace delta::store
