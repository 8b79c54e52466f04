#pragma once

// When a row may wait for others. The executor takes a row as written once it has handed it over,
// so a row may wait only if nothing that runs here before the statement's last row could tell.

#include <cstddef>

#include "delta/pg/server.h"

extern "C" {
#include "nodes/execnodes.h"
}

namespace delta::write {

/// The most rows that `node` may send to `target` at once. Call it once the plan is initialized.
std::size_t batch_limit(ModifyTableState* node, ResultRelInfo* target);

}  // namespace delta::write
