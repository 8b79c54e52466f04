#include "delta/source/remote/anchors.h"

#include <vector>

#include "delta/core/wire/anchor.h"
#include "delta/source/remote/plain.h"
#include "delta/source/remote/sql_text.h"

namespace delta::remote {
namespace {

std::string escaped_for_format(std::string_view text) {
  std::string escaped;
  for (const char character : text) escaped.append(character == '%' ? 2 : 1, character);
  return escaped;
}

/// Leaves the result of `sql` in a setting, as arrays of texts. A cast to text would trim char(n).
std::string storing_rows(const std::string& sql, std::size_t columns) {
  std::vector<std::string> names;
  std::vector<std::string> texts;
  while (names.size() < columns) {
    const std::string& name = names.emplace_back("c" + std::to_string(names.size()));
    texts.push_back("CASE num_nulls(" + name + ")WHEN 0 THEN concat(" + name + ")END");
  }
  return "SELECT FROM set_config('delta_anchor.rows',(SELECT coalesce(json_agg(ARRAY[" +
         joined(texts, ",") + "]::text[]),'[]')::text FROM(" + sql + ")q" +
         (columns == 0 ? "" : "(" + joined(names, ",") + ")") + "),true)";
}

/// query_to_xml takes no parameters, so the repository writes their values into the text.
pg::Statement passing_to_anchor(const std::string& sql, wire::Query query) {
  const std::size_t count = query.parameters.size();
  const std::string pattern = with_parameters_replaced(escaped_for_format(sql), [&](std::size_t n) {
    return "(%" + std::to_string(n + 1) + "$L::" + escaped_for_format(query.parameters.at(n).type) +
           ")";
  });
  std::vector<std::string> values;
  while (values.size() < count) {
    const std::string name = "$" + std::to_string(values.size() + 1);
    values.push_back("CASE num_nulls(" + name + ")WHEN 0 THEN concat(" + name + ")END");
  }
  query.parameters.push_back({"text", pattern});
  query.sql = "SELECT FROM set_config('delta_anchor.query',format($" + std::to_string(count + 1) +
              ",VARIADIC ARRAY[" + joined(values, ",") + "]::text[]),true)";
  return plain_statement(query);
}

}  // namespace

std::string anchor_sql(const TableNames& tables) {
  std::string sql =
      "SELECT "
      "pg_catalog.query_to_xml(pg_catalog.current_setting('delta_anchor.query'),true,true,'')"
      "FROM(SELECT pg_catalog.generate_series(0,1000000000000000))g WHERE true";
  for (const std::string& table : tables) sql += " AND(SELECT 1 FROM " + table + " LIMIT 0)ISNULL";
  return sql;
}

wire::Query anchored_query(wire::Query query, Cursor anchor) {
  query.settings.push_back({wire::anchor_setting, name_of(anchor)});
  return query;
}

Request anchored_request(const wire::Query& query, std::size_t columns, Cursor anchor) {
  std::vector<std::string> outputs;
  while (outputs.size() < columns) outputs.push_back("r->>" + std::to_string(outputs.size()));
  Request request{{passing_to_anchor(storing_rows(query.sql, columns), query),
                   {"FETCH " + name_of(anchor)},
                   {"SELECT " + joined(outputs, ",") +
                    " FROM json_array_elements(current_setting('delta_anchor.rows')::json)r"}},
                  standard_settings()};
  for (const auto& [name, value] : query.settings) request.settings[name] = value;
  return request;
}

}  // namespace delta::remote
