#pragma once

// Remembers which indexes each heap's table has at the repository, in shared memory.

#include <string>
#include <vector>

#include "delta/cache/store/heap.h"

namespace delta::local {

/// As remote::index_definitions, asked under the mapping of `user`. The longer they have stayed the
/// same, the less often it asks.
std::vector<std::string> repository_indexes(const store::Heap& heap, Oid user);

}  // namespace delta::local
