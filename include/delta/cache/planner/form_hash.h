#pragma once

#include <cstdint>

#include "delta/cache/planner/tree.h"

namespace delta::planner {

/// The same for the queries of one database that differ only in their constants. It is never zero.
std::uint64_t hash_of_form(const Query* query);

}  // namespace delta::planner
