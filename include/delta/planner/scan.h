#pragma once

#include "delta/pg/server.h"

extern "C" {
#include "foreign/fdwapi.h"
}

namespace delta::planner {

/// Fills in the callbacks that plan and run scans. The wrapper's handler calls this.
void add_scan_callbacks(FdwRoutine* routine);

/// Whether `routine` is Delta's.
bool has_scan_callbacks(const FdwRoutine* routine);

}  // namespace delta::planner
