#pragma once

#include <functional>
#include <optional>

#include "delta/pg/error.h"

namespace delta::pg {

/// Runs `body` in a subtransaction, in the current memory context. If it fails, that is rolled back
/// and the error returned; but a cancel request or a timeout is thrown on. Not for parallel mode.
std::optional<Error> try_subtransaction(const std::function<void()>& body);

}  // namespace delta::pg
