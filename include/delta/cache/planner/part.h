#pragma once

// Defines the unit that takes a route. Planning ends with parts, and all that follows works on one
// part at a time.

#include <cstdint>

#include "delta/core/wire/messages.h"
#include "delta/pg/error.h"
#include "delta/pg/server.h"

extern "C" {
#include "nodes/params.h"
#include "nodes/parsenodes.h"
}

namespace delta::source {
class Source;
}

namespace delta::planner {

/// A SELECT that reads the foreign tables of one server under one user mapping, and nothing else.
/// It gives the same answer at the repository and over the store.
struct Part {
  /// Rewritten but not planned, and never modified. Whatever comes from outside, such as a stable
  /// expression or an outer value, is a PARAM_EXTERN numbered from one. Functions stand as they
  /// were typed. A cross-match's batch is `ROWS FROM (unnest($i), ...) WITH ORDINALITY`.
  Query* query = nullptr;
  Oid server = InvalidOid;
  /// Whose mapping to use, or InvalidOid for the current user's.
  Oid user = InvalidOid;
  /// Parts of one process with the same stamp are copies of one another, unless it is zero.
  std::uint64_t stamp = 0;
  /// One whose functions the statement applies to the rows, and that the server does not list.
  Oid unlisted_extension = InvalidOid;
};

/// The `write` of PostgreSQL's dialect. The source's link is used only if the query has portable
/// calls (portable_calls.h), to learn what the repository has.
pg::Throws<wire::Query> remote_query(Query* query, ParamListInfo parameters,
                                     source::Source& source);

}  // namespace delta::planner
