#pragma once

// Where the fleet joins in the cache's work, so that the cache need know nothing of it. Each hook
// is set once, when the library is loaded, and the cache works without any of them.

#include <functional>
#include <span>

#include "delta/cache/store/fetch.h"

namespace delta::store::hooks {

/// Wraps `source.sync(call)`, for a source that has a change log. It may get some of the rows from
/// peers, and adds what that moved to `peers`. Its result is one that the source alone could have
/// given, to the request that comes back with it.
inline source::SyncResult (*sync_with_peers)(source::Source& source, const source::SyncCall& call,
                                             std::span<const FetchOrder> orders,
                                             PeerTraffic& peers) = nullptr;

/// The cost of fetching what `held` lacks of `wanted`, which would take `bytes` from the source
/// alone.
using PeerPrices =
    std::function<policy::Cost(coverage::Regions wanted, coverage::Regions held, double bytes)>;
/// For rows under `keys`. The result is empty if no peer offers any.
inline PeerPrices (*peer_prices)(const Heap& heap, const space::RangeSet& keys) = nullptr;

/// Runs in an applier, after it has committed a change to some object's regions.
inline void (*regions_changed)() = nullptr;

/// Runs in a loader, outside any transaction, and builds the indexes that runs over the heap have
/// wished for. This one is the cache's own: it needs the local planner, which lies above the store.
inline void (*grant_index_wishes)(policy::HeapId heap) = nullptr;

/// Runs in the supervisor, whenever it wakes.
inline void (*supervise)() = nullptr;

}  // namespace delta::store::hooks
