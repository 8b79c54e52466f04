#pragma once

// What to fetch for a lookup. The orders last until it looks again.

#include <vector>

#include "delta/cache/routing/store_lookup.h"
#include "delta/core/decision/next_step.h"

namespace delta::routing {

/// The regions that a fill of the table's scans asks for.
coverage::Regions lacking(const TableNeed& table, const std::optional<footprint::TopN>& top);

std::vector<store::FetchOrder> tick_orders(const StoreLookup& lookup);

/// A pull, with a fill if the footprint is not held.
std::vector<store::FetchOrder> fetch_orders(StoreLookup& lookup, source::Source& source,
                                            const decision::Fetch& fetch);

/// Whether a loader could do the work of `fetch_orders`. It knows of neither values nor queries.
bool can_be_deferred(const StoreLookup& lookup);
/// Leaves that work to a loader. False if one has it in hand already.
bool defer_fetch(const StoreLookup& lookup, Oid user);

/// What must come in pieces before a fill: the whole units that the policy chose, or else all that
/// the survey's table at `place` lacks, if that is too much for one batch. `known_bytes` is
/// what the fill has been found to exceed.
coverage::Regions regions_to_load(const StoreLookup& lookup, std::size_t place,
                                  const policy::Choice& choice, double known_bytes);

}  // namespace delta::routing
