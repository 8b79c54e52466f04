#pragma once

// CREATE INDEX, VACUUM, ANALYZE, CLUSTER and the record of a table's size, alike in every version.

#include "delta/pg/error.h"

extern "C" {
#include "nodes/parsenodes.h"
#include "storage/block.h"
}

namespace delta::pg {

/// Checks no privileges.
Ereports<Oid> define_index(Oid table, IndexStmt* statement, bool skip_build = false);

/// Vacuums each of `tables` that no one else is, with its indexes and TOAST table, and truncates
/// none. This commits the transaction in progress, and leaves a new one open.
Ereports<void> vacuum_tables(std::initializer_list<Oid> tables);

Ereports<void> analyze_table(Oid table);

/// Rewrites `table` in the order of `index`. The caller holds an AccessExclusiveLock on it.
Ereports<void> cluster_table(Oid table, Oid index);

/// Sets what pg_class says of a foreign table's size.
Ereports<void> record_size(Oid table, BlockNumber pages, double rows);

}  // namespace delta::pg
