#include "delta/source/remote/exact_outputs.h"

#include <algorithm>

#include "delta/pg/exactness.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::remote {
namespace {

const pg::Spelling* spelling_within(Oid type) {
  if (pg::is_built_in(type)) return nullptr;
  return pg::call([&] { return pg::spelling_of(getBaseType(type)); });
}

bool has_exact_sql(const pg::ColumnType& column) {
  const pg::Spelling* spelling = spelling_within(column.type);
  return spelling != nullptr && spelling->sql("", "").has_value();
}

/// The column `name`, or SQL for its exact text.
std::string exact_output(Link& link, const pg::ColumnType& column, const std::string& name) {
  if (!has_exact_sql(column)) return name;
  const std::optional<RemoteExtension> installed = link.extension(pg::call(
      [&] { return pg::translator_of(TypeRelationId, getBaseType(column.type))->extension(); }));
  return installed ? *spelling_within(column.type)->sql(identifier(installed->schema), name) : name;
}

/// Plain SQL cannot return these.
bool is_anonymous(const pg::ColumnType& column) {
  return column.type == RECORDOID || column.type == RECORDARRAYOID;
}

wire::Query with_exact_outputs(Link& link, wire::Query query,
                               std::span<const pg::ColumnType> columns) {
  std::vector<std::string> names;
  std::vector<std::string> outputs;
  for (const pg::ColumnType& column : columns) {
    names.push_back("c" + std::to_string(names.size()));
    outputs.push_back(exact_output(link, column, names.back()));
  }
  if (outputs == names) return query;
  // Without OFFSET, a value would be computed again for each of its numbers.
  query.sql = "SELECT " + joined(outputs, ",") + " FROM (SELECT * FROM (" + query.sql +
              ") q OFFSET 0) q(" + joined(names, ",") + ")";
  return query;
}

}  // namespace

bool is_exact_in_plain_sql(Oid type) {
  return pg::call([&] { return pg::exactness_of(type); }) == pg::Exactness::exact ||
         has_exact_sql({type});
}

std::optional<std::string> exact_text_sql(Oid type, const std::string& value) {
  const pg::Spelling* spelling = spelling_within(type);
  if (spelling == nullptr) return std::nullopt;
  const char* schema = pg::call([&] {
    return get_namespace_name(
        GetSysCacheOid1(TYPEOID, Anum_pg_type_typnamespace, ObjectIdGetDatum(getBaseType(type))));
  });
  return spelling->sql(identifier(schema), value);
}

bool packs_exactly(Link& link) {
  const std::optional<RemoteExtension> delta = link.extension("delta");
  return delta && delta->version != "1.0";
}

std::unique_ptr<RowStream> ship_plain_exactly(Link& link, const wire::Query& query,
                                              std::span<const pg::ColumnType> columns, bool lazy) {
  if (std::ranges::none_of(columns, has_exact_sql)) return link.ship_plain(query, columns, lazy);
  return link.ship_plain(with_exact_outputs(link, query, columns), columns, lazy);
}

std::unique_ptr<RowStream> ship_exactly(Link& link, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns, bool lazy) {
  const bool is_better_plain = std::ranges::any_of(columns, has_exact_sql) &&
                               std::ranges::none_of(columns, is_anonymous) && !packs_exactly(link);
  return is_better_plain ? ship_plain_exactly(link, query, columns, lazy)
                         : link.ship(query, columns, lazy);
}

std::unique_ptr<RowStream> lock_exactly(Link& link, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns, bool lazy) {
  return link.lock(with_exact_outputs(link, query, columns), columns, lazy);
}

wire::Query returning_exactly(Link& link, wire::Query write,
                              std::span<const pg::ColumnType> columns) {
  if (std::ranges::none_of(columns, has_exact_sql)) return write;
  const std::string sql = std::exchange(write.sql, "TABLE \"delta write\"");
  write = with_exact_outputs(link, std::move(write), columns);
  write.sql.insert(0, "WITH \"delta write\" AS (" + sql + ") ");
  return write;
}

}  // namespace delta::remote
