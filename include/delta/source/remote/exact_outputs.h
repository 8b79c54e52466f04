#pragma once

// Gets the values that have a pg::Spelling exactly from a server that would print them rounded: one
// without Delta, or with 1.0.

#include <optional>
#include <span>
#include <string>

#include "delta/source/remote/link.h"

namespace delta::remote {

/// Whether plain SQL can fetch every value of `type` exactly.
bool is_exact_in_plain_sql(Oid type);

/// SQL for a text that tells all values of `type` apart, if the type's own text does not. `value`
/// is an expression. The type must be in the same schema at both ends.
std::optional<std::string> exact_text_sql(Oid type, const std::string& value);

/// Whether the repository's Delta writes the text of pg/exact_text.h, and withholds from fills the
/// values that an unproven type would round.
bool packs_exactly(Link& link);

/// As Link::ship_plain, with each such value in the result asked for as an exact text.
std::unique_ptr<RowStream> ship_plain_exactly(Link& link, const wire::Query& query,
                                              std::span<const pg::ColumnType> columns, bool lazy);

/// As Link::ship, but by plain SQL if that is more exact than the repository's Delta.
std::unique_ptr<RowStream> ship_exactly(Link& link, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns, bool lazy);

/// As Link::lock.
std::unique_ptr<RowStream> lock_exactly(Link& link, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns, bool lazy);

/// The same statement, with each such value that it returns asked for as an exact text.
wire::Query returning_exactly(Link& link, wire::Query write,
                              std::span<const pg::ColumnType> columns);

}  // namespace delta::remote
