#pragma once

// What a statement reads of a server decides what it writes or locks there, and so must be current.

#include <vector>

#include "delta/pg/server.h"

extern "C" {
#include "nodes/plannodes.h"
}

namespace delta::executor {

/// The servers on which `statement` may write or lock rows, also by routing them to a partition.
std::vector<Oid> written_servers(const PlannedStmt* statement);

}  // namespace delta::executor
