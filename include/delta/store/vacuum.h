#pragma once

// Keeps the store's files near the size of its live rows.

#include "delta/policy/policy.h"

namespace delta::store {

/// Whether the files have reached twice `delta.cache_size`, so that nothing more may be fetched.
bool files_are_full();

/// Queues a vacuum if the heap has many dead rows, or the files are nearly full.
void vacuum_if_due(policy::HeapId heap);

/// For a loader, outside any transaction. It rewrites the heap in key order if vacuuming is not
/// enough, and never waits for a lock.
void vacuum_heap(policy::HeapId heap);

}  // namespace delta::store
