#pragma once

// COPY FROM shows a wrapper neither its statement nor its count of rows, so a hook keeps both.

#include <cstdint>

namespace delta::write {

struct RunningCopy {
  bool where_calls_functions = false;
  /// The rows that COPY has counted, and the repository then passed over.
  std::uint64_t passed_over = 0;
};

/// The innermost one, or null.
RunningCopy* running_copy() noexcept;

}  // namespace delta::write
