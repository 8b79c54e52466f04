#pragma once

// What the repository's catalog says of a schema.

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "delta/source/remote/collation.h"
#include "delta/source/remote/link.h"

namespace delta::remote {

struct RemoteColumn {
  std::string name;
  std::string type;       ///< Qualified outside pg_catalog.
  std::string bare_type;  ///< The same without its modifier, or empty if it is built in.
  bool not_null = false;
  bool generated = false;
  std::string expression;  ///< Its default, or what generates it.
  /// Only an empty name stands for the default: see `remote_default_collation`.
  std::optional<Collation> collation;
};

struct RemoteTable {
  std::string name;
  std::vector<RemoteColumn> columns;
  /// Empty unless it is published.
  std::string partition_by;
};

struct TableChoice {
  std::string schema;
  std::vector<std::string> names;
  /// Only the named ones, or else all but those, partitions and the members of extensions.
  bool only = false;
};

/// Tables and views, by name. Throws if there is no such schema.
std::vector<RemoteTable> remote_tables(Link& link, const TableChoice& choice);

/// The collations that have these OIDs at the repository. The default one is left out.
std::map<std::string, Collation> numbered_collations(Link& link, std::set<std::string> numbers);
Collation remote_default_collation(Link& link);

/// A command that would make the repository's `type` here, or empty if it takes more than one.
std::string command_to_create(Link& link, const std::string& type);

}  // namespace delta::remote
