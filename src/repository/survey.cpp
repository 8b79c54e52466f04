#include "delta/repository/survey.h"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <sstream>

namespace delta::repository {

// Each row has a letter for its sort, a name, a word and up to four numbers. Indexes and foreign
// keys list their columns by number.
//
// An extent leaves out the farthest values that the statistics name, since those may be
// placeholders such as -999. An expression's columns are read from its stored tree.
const char* const survey_sql = R"(
WITH t AS (SELECT c.*, nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid = to_regclass($1))
SELECT 'c', attname::text,
  CASE WHEN attgenerated <> 'v' AND collisdeterministic IS NOT FALSE THEN base END, attnum::text,
  nullif(greatest(n_distinct, -n_distinct * greatest(reltuples, 0), 0), 0), null_frac::float8,
  ends[1], ends[2]
FROM t JOIN pg_attribute a ON attrelid = t.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_collation o ON o.oid = attcollation
CROSS JOIN LATERAL (
  WITH RECURSIVE d(id) AS (SELECT atttypid UNION SELECT typbasetype FROM d JOIN pg_type ON oid = id)
  SELECT max(typname::text) base FROM d JOIN pg_type ON oid = id WHERE typtype = 'b' AND id < 16384) b
LEFT JOIN LATERAL (
  SELECT n_distinct, null_frac, histogram_bounds::text bounds, most_common_vals::text common
  FROM pg_stats s WHERE (schemaname, tablename, s.attname) = (nspname, relname, a.attname)
  ORDER BY inherited DESC LIMIT 1) s ON true
CROSS JOIN LATERAL (
  SELECT percentile_disc('{.02,.98}'::float8[]) WITHIN GROUP (ORDER BY v::float8) ends
  FROM unnest(CASE WHEN base ~ '^(int.|float.|numeric)$' THEN bounds::text[] || common::text[] END) v
  WHERE length(v) < 99) e
WHERE has_column_privilege(attrelid, attnum, 'SELECT')
UNION ALL SELECT 'i', '',
  CASE WHEN indkey[0] = 0 THEN CASE WHEN x ~ 'ang2ipix|spoint|htm_id' THEN 's' ELSE 'e' END
    WHEN indisprimary THEN 'p' WHEN indisunique THEN 'u' END,
  array_to_string(CASE WHEN indkey[0] <> 0 THEN indkey[0:indnkeyatts - 1]::text[]
    ELSE ARRAY(SELECT (regexp_matches(indexprs::text, ':varattno ([0-9]+)', 'g'))[1]) END, ' '),
  0, 0, 0, 0
FROM t JOIN pg_index ON indrelid = t.oid, concat(pg_get_expr(indexprs, indrelid)) x
WHERE indisvalid AND indpred IS NULL AND x NOT LIKE 'delta.key(%'
UNION ALL SELECT 'i', '', 't', partattrs::text, 0, 0, 0, 0
FROM t JOIN pg_partitioned_table ON partrelid = t.oid
UNION ALL SELECT 'f', p.relname, confdeltype::text, array_to_string(conkey, ' '), p.reltuples, 0, 0, 0
FROM t JOIN pg_constraint ON conrelid = t.oid JOIN pg_class p ON p.oid = confrelid
WHERE p.oid <> t.oid AND NOT p.relispartition
UNION ALL SELECT 't', relname,
  (SELECT 'r' FROM pg_constraint WHERE confrelid = t.oid AND conrelid <> t.oid LIMIT 1), '', z.*, 0, 0
FROM t, LATERAL (
  SELECT sum(CASE WHEN reltuples > 0 AND relpages > 0
    THEN reltuples / relpages * bytes / current_setting('block_size')::int ELSE bytes / 80 END), sum(bytes)
  FROM pg_class c, pg_relation_size(c.oid) bytes
  WHERE c.oid IN (SELECT t.oid UNION SELECT relid FROM pg_partition_tree(t.oid))) z)";

namespace {

enum SurveyField {
  sort_field,
  name_field,
  word_field,
  columns_field,
  first_number,
  second_number,
  low_field,
  high_field,
};
using SurveyRow = std::vector<std::string>;

std::optional<double> number_in(const std::string& text) {
  return text.empty() ? std::nullopt : std::optional(std::strtod(text.c_str(), nullptr));
}

choice::Column::Type type_called(const std::string& name) {
  using enum choice::Column::Type;
  static const std::map<std::string, choice::Column::Type> types = {
      {"int2", integer}, {"int4", integer}, {"int8", integer},     {"float4", real},
      {"float8", real},  {"numeric", real}, {"date", time},        {"timestamp", time},
      {"text", text},    {"varchar", text}, {"timestamptz", time}, {"bpchar", text},
      {"name", text},    {"bytea", text},   {"uuid", uuid}};
  const auto found = types.find(name);
  return found == types.end() ? other : found->second;
}

choice::Index::Kind index_kind(const std::string& letter) {
  using enum choice::Index::Kind;
  static const std::map<std::string, choice::Index::Kind> kinds = {
      {"", plain}, {"u", unique}, {"p", primary}, {"e", expression}, {"s", sky}, {"t", partitions}};
  return kinds.at(letter);
}

choice::Column surveyed_column(const std::string& name, const SurveyRow& row) {
  choice::Column column{.name = name,
                        .type = type_called(row[word_field]),
                        .distinct_values = number_in(row[first_number]),
                        .null_share = number_in(row[second_number]).value_or(0)};
  const std::optional<double> low = number_in(row[low_field]);
  const std::optional<double> high = number_in(row[high_field]);
  if (low && high && *low <= *high) column.extent = space::Interval{*low, *high};
  return column;
}

}  // namespace

choice::Table read_survey(const std::vector<SurveyRow>& rows, const Renaming& rename) {
  choice::Table table;
  std::map<std::string, std::string> names;
  for (const SurveyRow& row : rows) {
    if (row[sort_field] == "c") names[row[columns_field]] = rename(row[name_field]);
  }
  const auto columns_of = [&](const SurveyRow& row) {
    std::vector<std::string> columns;
    std::istringstream numbers(row[columns_field]);
    for (std::string number; numbers >> number;) columns.push_back(names[number]);
    return columns;
  };
  // Ties go to the earlier column, so the order must not be left to the query's plan.
  std::vector<SurveyRow> ordered = rows;
  std::ranges::stable_sort(
      ordered, {}, [](const SurveyRow& row) { return std::atoi(row[columns_field].c_str()); });
  for (const SurveyRow& row : ordered) {
    const double first = number_in(row[first_number]).value_or(0);
    if (row[sort_field] == "c") {
      const std::string& name = names[row[columns_field]];
      if (!name.empty()) table.columns.push_back(surveyed_column(name, row));
    } else if (row[sort_field] == "i") {
      table.indexes.push_back({columns_of(row), index_kind(row[word_field])});
    } else if (row[sort_field] == "f") {
      table.foreign_keys.push_back({columns_of(row), row[name_field],
                                    first > 0 ? std::optional(first) : std::nullopt,
                                    row[word_field] == "c"});
    } else {
      table.name = row[name_field];
      table.is_referenced = !row[word_field].empty();
      table.rows = first;
      table.bytes = number_in(row[second_number]).value_or(0);
    }
  }
  return table;
}

}  // namespace delta::repository
