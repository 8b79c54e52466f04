#include "delta/repository/survey.h"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <sstream>

namespace delta::repository {

// Each row has a letter for its sort, a name, a word and up to four numbers. Indexes and foreign
// keys list their columns by number.
//
// An extent leaves out the ends of the histogram, where placeholders such as -999 are found, and a
// column with few values has no histogram. An expression's columns are read from its stored tree.
const char* const survey_sql = R"(
WITH t AS(SELECT c.*,nspname FROM pg_class c,pg_namespace n WHERE c.oid=to_regclass($1)AND n.oid=relnamespace)
SELECT'c',attname::text,CASE WHEN attgenerated='v'OR NOT coalesce(collisdeterministic,true)THEN''ELSE b END,
 attnum::text,CASE WHEN n_distinct<0 THEN -n_distinct*nullif(greatest(reltuples,0),0)ELSE nullif(n_distinct,0)END::float8,
 null_frac::float8,e[1],e[2]
FROM t JOIN pg_attribute ON attrelid=t.oid AND attnum>0 AND NOT attisdropped AND has_column_privilege(t.oid,attnum,'SELECT')
LEFT JOIN pg_collation o ON o.oid=attcollation
CROSS JOIN LATERAL(WITH RECURSIVE d(y)AS(SELECT atttypid UNION SELECT typbasetype FROM d,pg_type p WHERE p.oid=y)
 SELECT max(typname::text)b FROM d,pg_type p WHERE p.oid=y AND typtype='b'AND y<16384)y
LEFT JOIN LATERAL(SELECT*FROM pg_stats s WHERE(schemaname,tablename,s.attname)=(nspname,relname,pg_attribute.attname)
 ORDER BY inherited DESC LIMIT 1)s(s1,s2,s3)ON true
LEFT JOIN LATERAL(SELECT percentile_disc('{.02,.98}'::float8[])WITHIN GROUP(ORDER BY v::float8)e
 FROM unnest(CASE WHEN b~'^(int[248]|float[48]|numeric)$'THEN coalesce(histogram_bounds::text,most_common_vals::text)::text[]END)v
 WHERE length(v)<99)e ON true
UNION ALL SELECT'i','',CASE WHEN indkey[0]<>0 THEN CASE WHEN indisprimary THEN'p'WHEN indisunique THEN'u'END
  WHEN pg_get_expr(indexprs,indrelid)~'ang2ipix|spoint|htm_id'THEN's'ELSE'e'END,
 array_to_string(CASE WHEN indkey[0]<>0 THEN indkey[0:indnkeyatts-1]::text[]
  ELSE ARRAY(SELECT(regexp_matches(indexprs::text,':varattno (\d+)','g'))[1])END,' '),0,0,0,0
FROM t,pg_index WHERE indrelid=t.oidAND indisvalid AND indpred IS NULL
 AND coalesce(pg_get_expr(indexprs,indrelid),'')!~'^delta\.key\('
UNION ALL SELECT'i','','t',partattrs::text,0,0,0,0 FROM t,pg_partitioned_table WHERE partrelid=t.oid
UNION ALL SELECT'f',p.relname::text,confdeltype::text,array_to_string(conkey,' '),p.reltuples,0,0,0
FROM t,pg_constraint,pg_class p WHERE conrelid=t.oid AND p.oid=confrelid AND p.oid<>t.oid AND NOT p.relispartition
UNION ALL SELECT't',relname::text,(SELECT'r'FROM pg_constraint WHERE confrelid=t.oid AND conrelid<>t.oid LIMIT 1),'',n,z,0,0
FROM t,LATERAL(SELECT sum(CASE WHEN reltuples>0 AND relpages>0 THEN reltuples/relpages*z/current_setting('block_size')::int
  ELSE z/80 END)n,sum(z)z
 FROM pg_class c,pg_relation_size(c.oid)z WHERE c.oid IN(SELECT t.oid UNION SELECT relid FROM pg_partition_tree(t.oid)))s)";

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
      {"int2", integer}, {"int4", integer},   {"int8", integer},     {"float4", real},
      {"float8", real},  {"numeric", real},   {"date", time},        {"timestamp", time},
      {"text", text},    {"varchar", text},   {"timestamptz", time}, {"bpchar", text},
      {"name", text},    {"bytea", text},     {"uuid", uuid}};
  const auto found = types.find(name);
  return found == types.end() ? other : found->second;
}

choice::Index::Kind index_kind(const std::string& letter) {
  using enum choice::Index::Kind;
  static const std::map<std::string, choice::Index::Kind> kinds = {
      {"", plain}, {"u", unique}, {"p", primary}, {"e", expression}, {"s", sky}, {"t", partitions}};
  return kinds.at(letter);
}

choice::Column surveyed_column(const SurveyRow& row) {
  choice::Column column{.name = row[name_field],
                        .type = type_called(row[word_field]),
                        .distinct_values = number_in(row[first_number]),
                        .null_share = number_in(row[second_number]).value_or(0)};
  const std::optional<double> low = number_in(row[low_field]);
  const std::optional<double> high = number_in(row[high_field]);
  if (low && high && *low <= *high) column.extent = space::Interval{*low, *high};
  return column;
}

}  // namespace

choice::Table read_survey(const std::vector<SurveyRow>& rows) {
  choice::Table table;
  std::map<std::string, std::string> names;
  for (const SurveyRow& row : rows) {
    if (row[sort_field] == "c") names[row[columns_field]] = row[name_field];
  }
  const auto columns_of = [&](const SurveyRow& row) {
    std::vector<std::string> columns;
    std::istringstream numbers(row[columns_field]);
    for (std::string number; numbers >> number;) columns.push_back(names[number]);
    return columns;
  };
  // Ties go to the earlier column, so the order must not be left to the query's plan.
  std::vector<SurveyRow> ordered = rows;
  std::ranges::stable_sort(ordered, {}, [](const SurveyRow& row) {
    return std::atoi(row[columns_field].c_str());
  });
  for (const SurveyRow& row : ordered) {
    const double first = number_in(row[first_number]).value_or(0);
    if (row[sort_field] == "c") {
      table.columns.push_back(surveyed_column(row));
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
