#pragma once

// Turns a repository's definition of an index into one that a heap could have.
//
// The definition comes from another machine, and PostgreSQL runs an index's expressions as the
// table's owner, who is a superuser here. So they may call only what could be shipped, is
// immutable, belongs to a superuser, and may be called by everyone.

#include <string>

#include "delta/cache/local/index_shapes.h"

namespace delta::local {

struct IndexCandidate {
  IndexShape shape;
  /// For store::build_index.
  IndexStmt* statement;
};

/// Null, or an error, if the heap cannot have such an index. It keeps the leading columns that it
/// can have, and is never unique. `definition` is as in remote/index_definitions.h.
IndexCandidate* index_candidate(const std::string& definition, const store::TableView& view,
                                Oid user);

}  // namespace delta::local
