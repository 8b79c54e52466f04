#include "delta/remote/remote_schema.h"

#include <algorithm>

#include "delta/remote/sql_text.h"

namespace delta::remote {
namespace {

// Columns that only some versions of PostgreSQL have are read through to_jsonb.
constexpr const char* columns_sql = R"(SELECT relname, attname, format_type(atttypid, atttypmod),
 attnotnull, to_jsonb(a)->>'attgenerated' <> '', pg_get_expr(adbin, adrelid), nullif(collname, 'default'),
 l->>'provider' = 'i', coalesce(l->>'iculocale', l->>'locale', l->>'collate'),
 coalesce(l->>'iculocale', l->>'locale', l->>'ctype'), l->>'isdeterministic'
FROM pg_namespace n
LEFT JOIN pg_class c ON relnamespace = n.oid AND relkind IN ('r','p','v','m','f')
 AND (relname = ANY ($2)) = $3 AND ($3 OR NOT relispartition)
LEFT JOIN pg_attribute a ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = attnum
LEFT JOIN pg_collation o ON o.oid = attcollation
LEFT JOIN LATERAL (SELECT jsonb_object_agg(regexp_replace(key, '^(coll|datloc(?=p)|dat)', ''), value) l
 FROM jsonb_each(CASE collprovider WHEN 'd' THEN
  (SELECT to_jsonb(d) FROM pg_database d WHERE datname = current_database()) ELSE to_jsonb(o) END)) j ON true
WHERE nspname = $1 ORDER BY relname, attnum)";

enum Field {
  table_field,
  column_field,
  type_field,
  not_null_field,
  generated_field,
  expression_field,
  collation_field,
  icu_field,
  collate_field,
  ctype_field,
  deterministic_field,
};

constexpr const char* default_collation_sql =
    "SELECT l->>'datlocprovider' = 'i', coalesce(l->>'daticulocale', l->>'datlocale'),"
    " datcollate, datctype FROM pg_database d, to_jsonb(d) l WHERE datname = current_database()";

constexpr const char* publications_sql =
    "SELECT table_name, partition_by, depth FROM delta.publications"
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

RemoteColumn read_column(const pg::Result& result, int row) {
  const auto text = [&](Field field) { return result.text(row, field); };
  RemoteColumn column{.name = text(column_field),
                      .type = text(type_field),
                      .not_null = text(not_null_field) == "t",
                      .generated = text(generated_field) == "t",
                      .expression = text(expression_field)};
  if (result.value(row, collate_field)) {
    column.collation = {.name = text(collation_field),
                        .icu = text(icu_field) == "t",
                        .collate = text(collate_field),
                        .ctype = text(ctype_field),
                        .deterministic = text(deterministic_field) != "false"};
  }
  return column;
}

void add_publications(Link& link, const TableChoice& choice, std::vector<RemoteTable>& tables) {
  const pg::Result result = ask_about(link, publications_sql, choice);
  for (int row = 0; row < result.rows(); ++row) {
    const auto table = std::ranges::find(tables, result.text(row, 0), &RemoteTable::name);
    if (table == tables.end()) continue;
    table->partition_by = result.text(row, 1);
    table->depth = result.text(row, 2);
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
  std::vector<RemoteTable> tables;
  for (int row = 0; row < result.rows() && result.value(row, table_field); ++row) {
    const std::string name = result.text(row, table_field);
    if (tables.empty() || tables.back().name != name) tables.push_back({name});
    if (result.value(row, column_field)) tables.back().columns.push_back(read_column(result, row));
  }
  if (link.has_extension()) add_publications(link, choice, tables);
  return tables;
}

RemoteCollation remote_default_collation(Link& link) {
  const pg::Result result = link.ask({default_collation_sql});
  const bool has_one_locale = result.value(0, 1).has_value();
  return {.icu = result.text(0, 0) == "t",
          .collate = result.text(0, has_one_locale ? 1 : 2),
          .ctype = result.text(0, has_one_locale ? 1 : 3)};
}

std::string command_to_create(Link& link, const std::string& type) {
  const pg::Result result = link.ask({type_command_sql, {{type}}});
  return result.rows() == 0 ? "" : result.text(0, 0);
}

}  // namespace delta::remote
