#pragma once

// The ways in which a scan of the store finds its tuples. Each yields at least those that the scan
// needs, and leaves the testing to RowReader and the scan's conditions.

#include "delta/cache/local/scan_plan.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/execnodes.h"
}

namespace delta::local {

/// Yields the tuples that a scan must look at. The destructor only frees memory.
class Tuples {
 public:
  virtual ~Tuples() = default;
  /// Call before the first tuple, and again for each rescan.
  virtual pg::Ereports<void> start() = 0;
  /// Null after the last. The tuple lasts until the next call.
  virtual pg::Ereports<HeapTuple> next() = 0;
  virtual pg::Ereports<void> end() = 0;
};

/// Those of a whole heap or index, which parallel workers can share out.
class SharedTuples : public Tuples {
 public:
  virtual pg::Ereports<Size> shared_size() const = 0;
  /// The leader initializes the shared state, and does so again for each rescan.
  virtual pg::Ereports<void> initialize(void* shared) = 0;
  virtual pg::Ereports<void> initialize_again() = 0;
  virtual pg::Ereports<void> attach(void* shared) = 0;
};

/// For `Access::whole_heap` and `keys_alone`, and for the others. Both live as long as the node's
/// EState.
SharedTuples* all_tuples(const ScanPlan& plan, CustomScanState* node, Relation heap);
Tuples* searched_tuples(const ScanPlan& plan, CustomScanState* node, Relation heap);
/// What `searched_tuples` returns for `Access::index_plan`.
Tuples* planned_tuples(const ScanPlan& plan, CustomScanState* node);

}  // namespace delta::local
