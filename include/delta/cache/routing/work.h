#pragma once

// How much work a lookup stands for, from which the guard expects its time. All of it is as of the
// last look.

#include "delta/cache/routing/store_lookup.h"
#include "delta/core/decision/durations.h"

namespace delta::routing {

/// Without its bytes.
decision::FetchWork work_of_tick(const StoreLookup& lookup);
decision::FetchWork work_of_fetch(const StoreLookup& lookup);

/// About how many rows lie under the keys of all scans.
double rows_in_footprint(const StoreLookup& lookup);
/// Whether a local run of `query` is sure to be over at once, however badly it is planned.
bool is_small(const Query& query, const StoreLookup& lookup);

}  // namespace delta::routing
