#pragma once

// What the planner does about columns that are declared with another type than the repository's
// (source/remote/conversions.h).

#include <string>
#include <vector>

#include "delta/cache/planner/shippable.h"
#include "delta/core/wire/messages.h"
#include "delta/source/remote/conversions.h"

namespace delta::planner {

/// The attribute numbers of the columns whose declared type the repository lacks. It can compute
/// nothing from them.
Bitmapset* columns_read_at_cache(Oid table, const Destination& destination);
/// Whether `expression`, of a query with this range table, reads such a column.
bool reads_column_at_cache(Node* expression, const List* entries, const Destination& destination);

/// Whether `table` has a converted column, or may have. It asks the repository if it must.
bool may_convert_columns(Oid table, const Destination& destination);

/// Those of `table` that a query reads, given its `selectedCols`. Adds to `settings` any by which
/// they read their text.
pg::Throws<remote::Conversions> selected_conversions(remote::Link& link, Oid table,
                                                     const Bitmapset* selected,
                                                     std::vector<wire::Query::Setting>& settings);

/// A cast would keep the repository from searching its index on a widened column. So this makes the
/// comparisons in the conditions of `query` read further columns, which it gives to `entry`.
/// Returns their select list, with a comma after each.
pg::Throws<std::string> uncast_outputs(Query* query, RangeTblEntry* entry,
                                       const remote::Conversions& conversions);

}  // namespace delta::planner
