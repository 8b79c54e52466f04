#pragma once

// Which columns a part picks a table's rows by. Unlike a footprint this is only a guess, for
// advice, and needs neither a heap nor the values of parameters.

#include "delta/cache/journal/expenses.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/parsenodes.h"
}

namespace delta::footprint {

/// `entry` is in `query`, at any level.
pg::Ereports<journal::Search> search_of(const Query* query, const RangeTblEntry* entry);

}  // namespace delta::footprint
