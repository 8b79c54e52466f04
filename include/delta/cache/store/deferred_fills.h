#pragma once

// Fills that would take a query too long, on their way to a loader. A job is too small to name
// regions, so they wait here, in shared memory.

#include "delta/cache/store/heap.h"

namespace delta::store {

/// Has a loader fetch `regions` under the mapping of `user`. It may never happen.
void defer_fill(const Heap& heap, Oid user, const coverage::Regions& regions);

/// Whether all of `keys` are in fills of the heap that were deferred, and have not ended.
bool is_being_filled(const Heap& heap, const space::RangeSet& keys);

/// For a loader: the fills that wait for one heap and user. They end when this is destroyed.
class DeferredFills {
 public:
  DeferredFills(policy::HeapId heap, Oid user);
  DeferredFills(const DeferredFills&) = delete;
  DeferredFills& operator=(const DeferredFills&) = delete;
  ~DeferredFills();

  const coverage::Regions& regions() const { return regions_; }

 private:
  coverage::Regions regions_;
};

}  // namespace delta::store
