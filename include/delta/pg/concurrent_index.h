#pragma once

// The steps of CREATE INDEX CONCURRENTLY, for a worker, each in a transaction of its own.
//
// The command ends by waiting for every older snapshot, since the index lacks the rows that only
// those can see. That could take hours, and for ever if one of them waits for the worker. These
// steps set `indcheckxmin` instead, which keeps the index from such snapshots' plans.

#include "delta/pg/error.h"

extern "C" {
#include "nodes/parsenodes.h"
#include "utils/relcache.h"
}

namespace delta::pg {

/// Keeps writers out until the transaction ends, and takes a ShareUpdateExclusiveLock that lasts
/// until `complete_index` or an abort. The index goes with whatever it uses, such as its operator
/// class, and so never stands in the way of a DROP.
Ereports<Oid> define_empty_index(Oid table, IndexStmt* statement);
Ereports<void> fill_empty_index(Oid table, Oid index);
Ereports<void> await_writers(Oid table, Oid index);
Ereports<void> complete_index(Oid table, Oid index);

/// Whether the index has all the rows that any of this transaction's snapshots can see.
bool is_complete_for_transaction(Relation index);

/// Of an index that plans may not use.
enum class IndexState { written, unwritten };
Ereports<void> demote_index(Oid index, IndexState state);

/// Waits for the table's readers, and keeps none waiting. This commits the transaction in progress,
/// which must have written nothing, and leaves a new one open.
Ereports<void> drop_index_concurrently(Oid index);

}  // namespace delta::pg
