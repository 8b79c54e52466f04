#pragma once

#include <cstdint>

namespace delta::fleet {

/// What this process's fills have moved to and from peers so far.
struct Borrowed {
  std::int64_t bytes = 0;
  double cost = 0;
};
Borrowed borrowed();

}  // namespace delta::fleet
