#pragma once

// Notes for delta.advice what a run that was no hit has cost, and what might have spared it.

#include <string>

#include "delta/cache/journal/decision.h"
#include "delta/cache/routing/store_lookup.h"

namespace delta::routing {

/// A clause for the reason if the part fetches rows for an extension that the repository has too,
/// and that is not listed. Otherwise empty.
std::string unlisted_extension_clause(const planner::Part& part);

void note_expenses(const StoreLookup& lookup, const journal::Decision& decision);

}  // namespace delta::routing
