#include "delta/cache/write/change_sql.h"

#include "delta/source/remote/sql_text.h"

namespace delta::write {
namespace {

using remote::joined;

std::string in_parentheses(std::span<const std::string> parts) { return "(" + joined(parts) + ")"; }

/// Generated columns are left out, which is the same as giving them DEFAULT.
std::string insert_sql(const Change& change, const std::string& rows) {
  return "INSERT INTO " + change.table +
         (change.columns.empty() ? "" : in_parentheses(change.columns)) + " " + rows +
         (change.skips_conflicts ? " ON CONFLICT DO NOTHING" : "");
}

std::string assignments(const Change& change, const RowSql& row) {
  std::vector<std::string> parts;
  for (const std::string& column : change.columns) {
    parts.push_back(column + " = " + row[parts.size()]);
  }
  for (const std::string& column : change.generated) parts.push_back(column + " = DEFAULT");
  return " SET " + joined(parts);
}

std::string identity_condition(const Change& change, const RowSql& row, const std::string& alias) {
  const std::size_t first = change.columns.size();
  return " WHERE " + alias + "ctid = " + row[first] + " AND " + alias +
         "tableoid = " + row[first + 1];
}

std::string values_list(std::span<const RowSql> rows) {
  std::string list;
  for (const RowSql& row : rows) list += (list.empty() ? "(" : ",(") + joined(row, ",") + ")";
  return list;
}

}  // namespace

std::string one_row_sql(const Change& change, const RowSql& row) {
  std::string sql;
  if (change.command == CMD_INSERT) {
    sql = insert_sql(change, row.empty() ? "DEFAULT VALUES" : "VALUES " + in_parentheses(row));
  } else if (change.command == CMD_UPDATE) {
    sql = "UPDATE " + change.table + assignments(change, row) + identity_condition(change, row, "");
  } else {
    sql = "DELETE FROM " + change.table + identity_condition(change, row, "");
  }
  return change.returned.empty() ? sql : sql + " RETURNING " + joined(change.returned);
}

std::string batch_sql(const Change& change, std::span<const RowSql> rows) {
  if (change.command == CMD_INSERT) {
    return insert_sql(change, change.columns.empty() ? "SELECT FROM generate_series(1, " +
                                                           std::to_string(rows.size()) + ")"
                                                     : "VALUES " + values_list(rows));
  }
  // A first row, which matches nothing, gives the values their columns' types.
  RowSql types;
  for (const std::string& column : change.columns) {
    types.push_back("(NULL::" + change.table + ")." + column);
  }
  types.insert(types.end(), {"NULL::tid", "NULL::oid"});
  RowSql fields;
  while (fields.size() < types.size()) {
    fields.push_back("v.column" + std::to_string(fields.size() + 1));
  }
  const std::string source = "(VALUES " + in_parentheses(types) + "," + values_list(rows) + ") v" +
                             identity_condition(change, fields, "t.");
  if (change.command == CMD_DELETE) return "DELETE FROM " + change.table + " t USING " + source;
  return "UPDATE " + change.table + " t" + assignments(change, fields) + " FROM " + source;
}

std::string packed_sql(const Change& change) {
  return insert_sql(change, "SELECT " + joined(change.columns) +
                                " FROM delta.unpack(NULL::" + change.table + ", $1, $2, $3)");
}

}  // namespace delta::write
