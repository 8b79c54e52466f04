#pragma once

// Large fetches. A reply is held in memory and applied in one transaction, so each is kept small.
// Pieces are cut by the estimates, and cut again if the repository finds one too large. Each is
// fetched while the one before it is stored.

#include "delta/cache/store/fetch.h"

namespace delta::store {

inline constexpr double rows_in_piece = 50'000;
inline constexpr double bytes_in_piece = 16 << 20;

/// Fetches what is missing of `wanted`, and brings all of it up to date, with at most about
/// `byte_limit` on the link. Stops at the first failure. The receipt has that and the peers'
/// traffic alone. A heap that is asked by value needs the `values` of all the keys.
Receipt fetch_in_pieces(source::Source& source, const HeapPointer& heap,
                        const coverage::Regions& wanted, double byte_limit = space::infinity,
                        const source::KeyValues& values = {});

}  // namespace delta::store
