#pragma once

// Which of a repository's columns a heap can store, and as what.

#include <vector>

#include "delta/core/wire/messages.h"
#include "delta/pg/row_codec.h"

namespace delta::store {

/// The base type of a foreign table's column, counted from zero.
pg::ColumnType declared_type(Oid table, std::size_t column);

/// Whether values that are stored as one type may be read as the other. Either may be InvalidOid.
bool can_be_converted(Oid stored, Oid declared);

/// The type in which a column crosses the link, given that in which it is stored.
pg::ColumnType type_on_link(const wire::Description::Column& column, pg::ColumnType stored);

/// A type for each described column, or InvalidOid if it is unreadable, not in `table`, or of a
/// type there to which only the repository can convert it. A query on such a column ships. Throws
/// if a column of the primary key or the position can have no type.
std::vector<pg::ColumnType> storable_types(Oid table, const wire::Description& description);

}  // namespace delta::store
