#pragma once

// What is known of the indexes that heaps have copied from their repositories, in shared memory:
// when each was last used, and which must not be built for a while. The server's catalogs say which
// exist, so all of this may be lost.

#include <cstdint>
#include <optional>
#include <span>

#include "delta/core/coverage/validity.h"
#include "delta/core/policy/policy.h"

namespace delta::store {

/// A hash of the repository's definition, never zero. Unlike an OID, it names an index that is yet
/// to be built, or has been built again.
using IndexDigest = std::uint32_t;

/// Changes whenever one of the server's heaps gains or loses an index.
std::uint64_t index_generation();

namespace index_registry {

struct Usage {
  std::int64_t runs = 0;
  coverage::Moment last_at = 0;
};

/// Lists an index that exists. One that was not listed counts as just used. False if there are too
/// many.
bool enter(policy::HeapId heap, IndexDigest index, bool awaits_drop);
/// Lets go of the heap's indexes other than those that `exist`.
void keep_only(policy::HeapId heap, std::span<const IndexDigest> exist);
void advance_generation();

/// For so long, a lock that keeps writers from the heap is taken to be that of an index's
/// definition.
void expect_definition(policy::HeapId heap, coverage::Moment duration);
bool expects_definition(policy::HeapId heap);

/// Keeps the index from being built: for `first` the first time, and for longer each time after.
void rest(policy::HeapId heap, IndexDigest index, coverage::Moment first);
bool is_resting(policy::HeapId heap, IndexDigest index);

/// Takes no exclusive lock.
void count_use(policy::HeapId heap, std::span<const IndexDigest> indexes);
std::optional<Usage> usage(policy::HeapId heap, IndexDigest index);
/// Whether it has gone unused for `delta.index_lifetime`.
bool is_unused(policy::HeapId heap, IndexDigest index);

/// For the supervisor: queues a job for each heap that has an index to drop.
void queue_drops();

}  // namespace index_registry
}  // namespace delta::store
