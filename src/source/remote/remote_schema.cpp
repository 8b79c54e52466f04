#include "delta/source/remote/remote_schema.h"

#include <algorithm>
#include <map>
#include <set>

#include "delta/source/remote/ask_here.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_collation.h"
}

namespace delta::remote {
namespace {

// Columns that only some versions of PostgreSQL have are read through to_jsonb.
constexpr const char* columns_sql = R"(SELECT relname, attname, format_type(atttypid, atttypmod),
 attnotnull, to_jsonb(a)->>'attgenerated' <> '', pg_get_expr(adbin, adrelid), nullif(attcollation, 0),
 CASE WHEN atttypid > 16383 THEN format_type(atttypid, NULL) END
FROM pg_namespace n
LEFT JOIN pg_class c ON relnamespace = n.oid AND relkind IN ('r','p','v','m','f')
 AND (relname = ANY ($2)) = $3 AND ($3 OR NOT relispartition AND NOT EXISTS (SELECT FROM pg_depend
  WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'))
LEFT JOIN pg_attribute a ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = attnum
WHERE nspname = $1 ORDER BY relname, attnum)";

enum Field {
  table_field,
  column_field,
  type_field,
  not_null_field,
  generated_field,
  expression_field,
  collation_field,
  bare_type_field,
};

/// Each is labelled with its number and name.
constexpr const char* collations_source =
    "SELECT oid || ' ' || collname, to_jsonb(o) FROM pg_collation o WHERE oid = ANY ($1::oid[])";

/// The alias tells it from the query of release 1.0, from which later curves are hidden.
constexpr const char* publications_sql =
    "SELECT table_name, partition_by FROM delta.publications p"
    " WHERE schema_name = $1 AND (table_name = ANY ($2)) = $3";

constexpr const char* type_command_sql = R"(SELECT coalesce(
 (SELECT format('CREATE EXTENSION %I', extname) FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
  WHERE classid = 'pg_type'::regclass AND objid = t.oid AND deptype = 'e'),
 CASE typtype
 WHEN 'e' THEN (SELECT format('CREATE TYPE %s AS ENUM (%s)', t.oid::regtype,
  string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder)) FROM pg_enum WHERE enumtypid = t.oid)
 WHEN 'd' THEN format('CREATE DOMAIN %s AS %s', t.oid::regtype, format_type(typbasetype, typtypmod))
 WHEN 'c' THEN (SELECT format('CREATE TYPE %s AS (%s)', t.oid::regtype,
  string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', ' ORDER BY attnum))
  FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped) END)
FROM pg_type t WHERE $1::regtype IN (t.oid, typarray) ORDER BY typarray DESC LIMIT 1)";

pg::Result ask_about(Link& link, const char* sql, const TableChoice& choice) {
  return link.ask({sql, {{choice.schema}, {array_text(choice.names)}, {choice.only ? "t" : "f"}}});
}

std::map<std::string, Collation> collations_of(Link& link, const pg::Result& columns) {
  std::set<std::string> numbers;
  for (int row = 0; row < columns.rows(); ++row) numbers.insert(columns.text(row, collation_field));
  return numbered_collations(link, numbers);
}

RemoteColumn read_column(const pg::Result& result, int row,
                         const std::map<std::string, Collation>& collations) {
  const auto text = [&](Field field) { return result.text(row, field); };
  RemoteColumn column{.name = text(column_field),
                      .type = text(type_field),
                      .bare_type = text(bare_type_field),
                      .not_null = text(not_null_field) == "t",
                      .generated = text(generated_field) == "t",
                      .expression = text(expression_field)};
  if (result.value(row, collation_field)) {
    const auto found = collations.find(text(collation_field));
    column.collation = found == collations.end() ? Collation{} : found->second;
  }
  return column;
}

void add_publications(Link& link, const TableChoice& choice, std::vector<RemoteTable>& tables) {
  pg::Result result;
  try {
    result = ask_about(link, publications_sql, choice);
  } catch (const pg::Error& error) {
    // The extension has been dropped since this connection found it.
    if (error.sqlstate == ERRCODE_UNDEFINED_TABLE) return;
    throw;
  }
  for (int row = 0; row < result.rows(); ++row) {
    const auto table = std::ranges::find(tables, result.text(row, 0), &RemoteTable::name);
    if (table == tables.end()) continue;
    table->partition_by = result.text(row, 1);
  }
}

}  // namespace

std::vector<RemoteTable> remote_tables(Link& link, const TableChoice& choice) {
  const pg::Result result = ask_about(link, columns_sql, choice);
  if (result.rows() == 0) {
    throw pg::Error(ERRCODE_FDW_SCHEMA_NOT_FOUND,
                    "schema \"" + choice.schema + "\" does not exist at the repository",
                    "Check its name, and the server's dbname option.");
  }
  const std::map<std::string, Collation> collations = collations_of(link, result);
  std::vector<RemoteTable> tables;
  for (int row = 0; row < result.rows() && result.value(row, table_field); ++row) {
    const std::string name = result.text(row, table_field);
    if (tables.empty() || tables.back().name != name) tables.push_back({name});
    if (!result.value(row, column_field)) continue;
    tables.back().columns.push_back(read_column(result, row, collations));
  }
  if (link.has_extension()) add_publications(link, choice, tables);
  return tables;
}

std::map<std::string, Collation> numbered_collations(Link& link, std::set<std::string> numbers) {
  numbers.erase("");
  numbers.erase(std::to_string(DEFAULT_COLLATION_OID));
  std::map<std::string, Collation> collations;
  if (numbers.empty()) return collations;
  const std::vector<std::string> wanted(numbers.begin(), numbers.end());
  for (const auto& row :
       rows_of(link.ask({collations_sql(collations_source), {{array_text(wanted)}}}))) {
    const std::size_t space = row[0].find(' ');
    Collation& collation = collations[row[0].substr(0, space)] = read_collation(row);
    collation.name = row[0].substr(space + 1);
  }
  return collations;
}

Collation remote_default_collation(Link& link) {
  return read_collation(rows_of(link.ask({collations_sql(default_collation_source)})).at(0));
}

std::string command_to_create(Link& link, const std::string& type) {
  const pg::Result result = link.ask({type_command_sql, {{type}}});
  return result.rows() == 0 ? "" : result.text(0, 0);
}

}  // namespace delta::remote
