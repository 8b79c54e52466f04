#pragma once

#include "delta/core/wire/messages.h"

namespace delta::source {

/// Whether two versions of one table have the same partitions, in the same files. Rows from
/// versions that do not must never share an object, since a pull from the older would not learn of
/// a partition that came after it and has gone again.
bool have_same_partitions(const wire::Version& one, const wire::Version& other);

}  // namespace delta::source
