#pragma once

// Quoting, for SQL that either end will read.

#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "delta/pg/server.h"

namespace delta::remote {

std::string identifier(const std::string& name);
std::string qualified(const std::string& schema, const std::string& name);
/// The qualified name of the table that a foreign table stands for.
std::string name_at_repository(Oid foreign_table);
/// Reads the same whatever standard_conforming_strings is.
std::string literal(const std::string& text);
/// The text form of a text[].
std::string array_text(std::span<const std::string> elements);
std::string joined(std::span<const std::string> parts, std::string_view separator = ", ");
/// Puts `replacement(0)` for each `$1`, and so on. `sql` has neither comments nor dollar quotes,
/// and no quote in it is escaped by a backslash.
std::string with_parameters_replaced(std::string_view sql,
                                     const std::function<std::string(std::size_t)>& replacement);

}  // namespace delta::remote
