#pragma once

#include <functional>
#include <optional>

#include "delta/pg/error.h"

namespace delta::pg {

/// Runs `body` in a subtransaction, in the current memory context. If it fails, that is rolled back
/// and the error returned; but a cancel request or a timeout is thrown on. Not for parallel mode.
std::optional<Error> try_subtransaction(const std::function<void()>& body);

/// The same, but a failure is thrown on as it is, unless it `was_meant`.
void in_subtransaction(const std::function<void()>& body, const std::function<bool()>& was_meant);

}  // namespace delta::pg
