#pragma once

#include <compare>
#include <string>

#include "delta/pg/server.h"

namespace delta::remote {

/// How a column sorts at the repository. The default collation is spelt out as its database's.
struct RemoteCollation {
  std::string name;  ///< Unqualified. Empty for the default.
  bool icu = false;
  std::string collate;  ///< The ICU locale, or else LC_COLLATE.
  std::string ctype;
  bool deterministic = true;

  auto operator<=>(const RemoteCollation&) const = default;
};

/// The qualified name of a collation here that sorts and compares alike, which is the default one
/// if that does. One is created in `schema` if need be. Throws if this server lacks the locale.
std::string matching_collation(const RemoteCollation& remote, const std::string& schema);

}  // namespace delta::remote
