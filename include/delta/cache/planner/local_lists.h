#pragma once

// Lets a query ship although it tests its rows against a small local table. That table is read
// once, and its columns are sent as parameters.

#include "delta/cache/planner/extract.h"

namespace delta::planner {

/// As `extract_query`. If that fails, it tries again with IN and EXISTS over small local tables
/// reading arrays instead, since those can be parameters.
Extract* extract_with_local_lists(Query* query);

}  // namespace delta::planner
