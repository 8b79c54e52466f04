#pragma once

// The options that govern writes. A foreign table's own override its server's.

#include <optional>

#include "delta/pg/server.h"

namespace delta::remote {

bool is_updatable(Oid foreign_table);
bool is_truncatable(Oid foreign_table);
/// The most rows in one request, if the user has said.
std::optional<int> batch_size(Oid foreign_table);

}  // namespace delta::remote
