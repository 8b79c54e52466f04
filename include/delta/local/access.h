#pragma once

#include "delta/local/scan_plan.h"

extern "C" {
#include "access/relscan.h"
#include "nodes/execnodes.h"
}

namespace delta::local {

/// Yields the tuples that a scan must look at. Methods may ereport, and never throw. The destructor
/// only frees memory.
class Tuples {
 public:
  virtual ~Tuples() = default;
  /// Call before the first tuple, and again for each rescan.
  virtual void start() = 0;
  /// Null after the last. The tuple lasts until the next call.
  virtual HeapTuple next() = 0;
  virtual void end() = 0;
};

/// The Tuples for `plan`, which live as long as the node's EState. `shared` is the place where a
/// parallel scan will have its shared state by the time it starts. Throws rather than ereports.
Tuples* tuples_for(const ScanPlan& plan, CustomScanState* node, Relation heap,
                   const ParallelTableScanDesc* shared);

}  // namespace delta::local
