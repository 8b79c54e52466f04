#pragma once

// Searches a heap's indexes with PostgreSQL's own paths and plan nodes. The planner makes them for
// the foreign table, and they are then turned to the heap. They find rows that are outside the view
// too, so each stands under a scan of the store, which skips those.

#include "delta/cache/local/scan_plan.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace delta::local {

/// The IndexPaths and BitmapHeapPaths of `relation`, to which none is added.
pg::Ereports<List*> index_paths(PlannerInfo* root, RelOptInfo* relation);

// In the planner's units, where a row of a sequential scan costs about 0.025. The store is taken to
// be in memory.
inline constexpr Cost index_row_cost = 0.08;
inline constexpr Cost index_descent_cost = 0.4;

struct SearchCost {
  /// Of the search itself. A bitmap is made before the first row.
  Cost startup = 0;
  Cost rest = 0;
  /// How many of the heap's rows it finds.
  double rows = 0;
};
/// Of one of those paths.
pg::Ereports<SearchCost> search_cost(Path* path);

/// Puts `search`, which is the plan of `path`, under `scan`, and leaves to `scan` the conditions
/// that `search` does not ensure.
pg::Ereports<void> adopt_search(PlannerInfo* root, CustomScan* scan, Path* path, Plan* search);
/// The copied indexes that `path` reads.
std::vector<std::uint32_t> digests_of(Path* path);

}  // namespace delta::local
