#pragma once

#include <optional>
#include <vector>

#include "delta/store/heap.h"

namespace delta::store {

/// What a heap holds of some objects, in one snapshot of the store.
struct Probe {
  /// Of the objects that `keys` reach. Missing if the heap is retired. Throws rather than ereports.
  static std::optional<Probe> take(HeapPointer heap, const space::RangeSet& keys,
                                   Snapshot snapshot);

  /// Null if nothing of it is held.
  const ObjectRecord* find(space::Object object) const;
  /// The held objects that `keys` reach.
  std::vector<const ObjectRecord*> reached(const space::RangeSet& keys) const;
  /// Of the rows under `keys` together.
  coverage::Validity validity(const space::RangeSet& keys) const;

  HeapPointer heap;
  /// Its position and time include what later ticks have confirmed.
  Tick checked;
  /// In ascending order.
  std::vector<ObjectRecord> objects;
  /// The regions of all those objects.
  coverage::Regions held;
};

}  // namespace delta::store
