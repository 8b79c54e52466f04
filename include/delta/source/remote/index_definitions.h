#pragma once

// Reads a table's indexes from the repository's catalogs, with plain SQL that any version accepts.

#include <string>
#include <vector>

#include "delta/source/remote/link.h"

namespace delta::remote {

/// What follows the table's name in CREATE INDEX, for each valid index of the table or of one of
/// its partitions, shortest first and without duplicates. For example, `USING btree (lower(name))`.
std::vector<std::string> index_definitions(Link& link, Oid foreign_table);

}  // namespace delta::remote
