#pragma once

// Alters a foreign table, and the enums within it, to match the repository's. It runs ordinary
// commands as the caller, so the server checks rights and keeps what depends on the table.

#include <string>
#include <vector>

#include "delta/pg/server.h"

namespace delta::remote {

/// Returns a clause for each thing that it did, and throws at the first that it cannot follow.
/// A table that `is_cached` without the option partition_by is not given one, which would empty it.
std::vector<std::string> refresh_definition(Oid foreign_table, bool is_cached);

}  // namespace delta::remote
