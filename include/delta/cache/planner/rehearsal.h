#pragma once

// A part's SQL in a form that this server can parse.

#include <string>
#include <vector>

#include "delta/cache/planner/tree.h"
#include "delta/pg/error.h"
#include "delta/source/remote/options.h"

namespace delta::planner {

/// What stands for one use of a foreign table.
struct StandIn {
  std::string name;
  Oid table = InvalidOid;
  /// What the SQL calls the table's columns, as String nodes. Those that it lacks are empty.
  List* columns = NIL;
};

/// The SQL of `remote_query`, but for the names of its tables.
struct Rehearsal {
  std::string sql;
  std::vector<StandIn> tables;
};

pg::Throws<Rehearsal> rehearsal_of(Query* query);

/// Whether `table` can be written as its bare name, each column under its remote name.
pg::Throws<bool> has_distinct_names(const remote::TableOptions& table);

/// Makes names and literals read the same in any session, and returns the level for AtEOXact_GUC.
int use_standard_settings();

}  // namespace delta::planner
