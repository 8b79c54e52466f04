#pragma once

// Large fetches. A reply is held in memory and applied in one transaction, so each is kept small.

#include <optional>

#include "delta/store/heap.h"
#include "delta/store/source.h"

namespace delta::store {

inline constexpr double rows_in_piece = 50'000;

/// Fetches what is missing of `wanted`, and brings all of it up to date. Stops at the first
/// failure, and returns it. Throws rather than ereports.
std::optional<pg::Error> fetch_in_pieces(Source& source, const HeapPointer& heap,
                                         const coverage::Regions& wanted);

}  // namespace delta::store
