#include "delta/source/archive/value_reading.h"

#include "delta/source/archive/value_sql.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
}

namespace delta::archive {
namespace {

/// Selects `outputs` from the rows of `objects`, which have `inputs`.
wire::Query query_by_value(const source::Table& table, std::span<const space::Object> objects,
                           const std::string& inputs, const std::string& outputs) {
  wire::Query query;
  const ValueLists lists(table, objects, query.parameters);
  query.sql = "SELECT " + outputs + " FROM" +
              lists.rows_sql(remote::name_at_repository(table.foreign_table), inputs);
  query.settings = lists.settings();
  return query;
}

}  // namespace

space::Interval extent_by_value(remote::Link& link, const source::Table& table, int column) {
  std::vector<space::Object> objects;
  for (const auto& [object, value] : table.values) objects.push_back(object);
  wire::Query query =
      query_by_value(table, objects, remote::ordinal_sql(table.description.columns[column]) + " v",
                     "coalesce(min(v),0),coalesce(max(v),0)");
  query.sql += " WHERE abs(v)<1e300";
  const pg::ColumnType types[] = {{FLOAT8OID}, {FLOAT8OID}};
  const auto stream = link.ship_plain(query, types, /*lazy=*/false);
  space::Interval extent{0, 0};
  Datum ends[2];
  bool nulls[2];
  while (stream->next(ends, nulls)) extent = {DatumGetFloat8(ends[0]), DatumGetFloat8(ends[1])};
  return extent;
}

source::PlainRows read_by_value(remote::Link& link, const source::Table& table,
                                std::span<const space::Object> objects,
                                const coverage::ColumnSet& columns) {
  std::vector<std::string> names;
  std::vector<pg::ColumnType> types;
  for (const int column : columns.members()) {
    const wire::Description::Column& described = table.description.columns[column];
    names.push_back(remote::column_sql(described) + remote::cast_to_stored(described));
    types.push_back(table.types[column]);
  }
  const std::string outputs = remote::joined(names);
  return {columns,
          remote::ship_plain_exactly(link, query_by_value(table, objects, outputs, outputs), types,
                                     /*lazy=*/false)};
}

}  // namespace delta::archive
