#pragma once

// A foreign table that gains columns keeps its heap. Queries leave the heap alone until the table
// has been described again, and the applier has given the heap those columns too. The rows that it
// holds lack them, as they may lack any other.

#include "delta/cache/store/batch.h"
#include "delta/cache/store/heap.h"

namespace delta::store {

/// How many of its table's columns the heap was made for, counting dropped ones. Missing if the
/// table or mapping has changed in any other way than by gaining more.
std::optional<std::size_t> columns_defined(const HeapRecord& record);

/// Whether `newer` describes the same publication, with at least the same columns.
bool only_adds_columns(const wire::Description& older, const wire::Description& newer);

/// Makes the heap of `record` fit the definition of `batch`. False if its rows cannot be kept.
/// Throws if the heap is in use.
bool add_columns(const HeapRecord& record, const Described& batch);

}  // namespace delta::store
