#pragma once

// Keeps the store's files near the size of its live rows.

#include "delta/core/policy/policy.h"

namespace delta::store {

/// Whether the files have reached twice `delta.cache_size`, so that no more rows may be fetched.
/// It then sees to it that a vacuum is queued.
bool files_are_full();
/// Whether they could grow by `bytes` without being nearly full.
bool files_have_room_for(policy::Bytes bytes);
/// Gives a vacuum the time that it should need, if the files are full. False if they still are.
bool await_room_in_files();

/// Queues a vacuum if the heap has many dead rows, or the files are nearly full.
void vacuum_if_due(policy::HeapId heap);

/// For a loader, outside any transaction. It rewrites the heap in key order if vacuuming is not
/// enough, for which it waits a moment for readers to finish. If it is the copied indexes that
/// fill the files, it drops those instead.
void vacuum_heap(policy::HeapId heap);

}  // namespace delta::store
