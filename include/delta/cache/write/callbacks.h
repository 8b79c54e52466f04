#pragma once

// The wrapper's callbacks for writes whose rows pass through the cache's executor.

#include "delta/pg/server.h"

extern "C" {
#include "foreign/fdwapi.h"
}

namespace delta::write {

/// For INSERT, UPDATE, DELETE and COPY FROM.
void add_modify_callbacks(FdwRoutine* routine) noexcept;
void add_truncate_callback(FdwRoutine* routine) noexcept;

}  // namespace delta::write
