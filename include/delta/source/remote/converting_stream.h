#pragma once

// Ships a query that reads converted columns (conversions.h). An error in reading a value's text
// says nothing of where the value came from, so this finds its column and names it.

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "delta/source/remote/conversions.h"

namespace delta::remote {

struct ConvertedColumn {
  Oid table = InvalidOid;
  int attribute = 0;
  Conversion conversion;
};

/// Ships the query, whose outputs it is to read as the given types.
using Shipper = std::function<std::unique_ptr<RowStream>(std::span<const pg::ColumnType>)>;

/// `converted` are the columns that the query reads. The link must outlast the last read.
std::unique_ptr<RowStream> ship_converting(Link& link, const wire::Query& query,
                                           std::span<const pg::ColumnType> columns,
                                           std::vector<ConvertedColumn> converted,
                                           const Shipper& ship);

}  // namespace delta::remote
