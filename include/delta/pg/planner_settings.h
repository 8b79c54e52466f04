#pragma once

#include <cstdint>

namespace delta::pg {

/// A hash of the numbers and switches that the server marks as bearing on plans, which are those
/// that EXPLAIN (SETTINGS) can show.
std::uint64_t hash_of_planner_settings();

}  // namespace delta::pg
