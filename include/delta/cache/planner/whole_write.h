#pragma once

// A write that reads nothing but its own server ships as one statement, unless something here must
// see each row: a trigger, a check option or a generated column.
//
// Such a write is held as its *shadow*, the SELECT that reads what it reads. The shadow of
// `UPDATE t SET a = x FROM u WHERE c RETURNING f(t.b)` is `SELECT x, t.b FROM t, u WHERE c`. So
// what may ship, what becomes a parameter and whether the SQL survives its round trip are decided
// as for any part. RETURNING is computed here, from the columns that it reads.

#include "delta/cache/planner/extract.h"

extern "C" {
#include "nodes/extensible.h"
#include "nodes/plannodes.h"
}

namespace delta::planner {

/// The executor fills in how it is started. The node's child returns one row, of the parameters.
inline CustomScanMethods write_node_methods{.CustomName = "Delta Write"};

struct WholeWrite {
  /// Its query's `resultRelation` is the table that is written. Its outputs are the assigned
  /// values, and then, unless it inserts, the returned columns.
  Part shadow;
  CmdType command = CMD_UNKNOWN;
  /// The numbers of the columns that are assigned.
  List* assigned = NIL;
  /// The Vars that RETURNING reads, which are the columns of the node's scan tuple.
  List* returned = NIL;
  /// ON CONFLICT DO NOTHING.
  bool skips_conflicts = false;
};

/// A write, and where its parameters come from.
struct WriteExtract {
  WholeWrite write;
  /// The SELECT that computes them. It may read local tables, and other servers'.
  Query* arguments = nullptr;
};

/// Null unless `query` is a write that can ship whole. `query` is not changed.
WriteExtract* extract_write(const Query* query);

/// Makes `statement`, the plan of the write's arguments, into the plan of `query`.
void add_write_node(PlannedStmt* statement, const Query* query, const WholeWrite& write);

WholeWrite read_whole_write(const CustomScan* scan);

/// What the repository must run. `parameters` are null for EXPLAIN.
pg::Throws<wire::Query> remote_write(const WholeWrite& write, ParamListInfo parameters,
                                     source::Source& source);

}  // namespace delta::planner
