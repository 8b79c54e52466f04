#pragma once

// A server's option `tracking`, which serves those of its tables that have none of their own and
// turn out not to be published. A table that is published but refused never falls back, since its
// owner expects it to change.

#include <optional>

#include "delta/core/wire/messages.h"
#include "delta/source/remote/options.h"

namespace delta::remote {

/// `checksum` or `immutable`, if that is how the table is tracked unless it is published.
std::optional<Tracking> fallback_tracking(const TableOptions& table);

/// Whether it is a refusal, and for that reason.
bool says_unpublished(const wire::Description& description);

/// That of a table whose rows are held under `description`.
Tracking tracking_in_effect(const TableOptions& table, const wire::Description& description);

}  // namespace delta::remote
