#pragma once

// The options that govern writes. A foreign table's own override its server's.

#include <optional>

#include "delta/pg/server.h"

namespace delta::remote {

/// Both are false under `tracking 'immutable'`, since cached rows would never show the write.
bool is_updatable(Oid foreign_table);
bool is_truncatable(Oid foreign_table);
void refuse_if_immutable(Oid foreign_table);
/// The most rows in one request, if the user has said.
std::optional<int> batch_size(Oid foreign_table);

}  // namespace delta::remote
