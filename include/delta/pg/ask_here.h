#pragma once

// Small queries of this database's own catalogs.

#include <string>
#include <vector>

namespace delta::pg {

/// A small result as text. NULL is an empty string.
using TextRows = std::vector<std::vector<std::string>>;

/// With a search path of pg_catalog alone. The arguments have type text.
TextRows ask_here(const std::string& sql, const std::vector<std::string>& arguments = {});

}  // namespace delta::pg
