// Writes a whole write as SQL, by rearranging the SQL of its shadow.

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/portable_calls.h"
#include "delta/cache/planner/whole_write.h"
#include "delta/pg/lifetime.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "parser/parsetree.h"
}

namespace delta::planner {
namespace {

/// Stands on both sides of each output. Outside quotes, no SQL has it.
constexpr char fence = '\x01';

/// Removes what precedes the first of `ends` outside quotes from `text`, and returns it.
std::string_view take_until(std::string_view& text, std::string_view ends) {
  std::size_t length = 0;
  for (char quote = 0; length < text.size(); ++length) {
    const char letter = text[length];
    if (quote == 0 && ends.find(letter) != ends.npos) break;
    if (letter == quote) {
      quote = 0;
    } else if (quote == 0 && (letter == '\'' || letter == '"')) {
      quote = letter;
    }
  }
  const std::string_view taken = text.substr(0, length);
  text.remove_prefix(length);
  return taken;
}

void skip(std::string_view& text, std::string_view expected) {
  if (!text.starts_with(expected)) {
    throw pg::Error(ERRCODE_INTERNAL_ERROR, "the SQL of a write has an unexpected form");
  }
  text.remove_prefix(expected.size());
}

/// There is a first output even where the shadow has none, to show where the select list begins.
Query* with_fenced_outputs(const Query* shadow) {
  Query* query = copy_of(shadow);
  List* values = list_make1(makeBoolConst(true, false));
  for (const TargetEntry* output : each<TargetEntry>(std::exchange(query->targetList, NIL))) {
    values = lappend(values, output->expr);
  }
  const char pattern[] = {fence, '$', '1', fence, '\0'};
  for (Node* value : each<Node>(values)) {
    add_output(query, sql_fragment(pattern, list_make1(value), exprType(value)));
  }
  return query;
}

/// `with SELECT outputs FROM table AS alias, others conditions`.
struct ShadowText {
  explicit ShadowText(std::string_view rest) {
    const std::string_view fences(&fence, 1);
    with = take_until(rest, fences);
    with.resize(with.rfind("SELECT"));
    while (!rest.empty()) {
      skip(rest, fences);
      std::string_view output = take_until(rest, fences);
      outputs.emplace_back(output.substr(output.starts_with(' ') ? 1 : 0));
      skip(rest, fences);
      from = take_until(rest, fences);
    }
    outputs.erase(outputs.begin());

    rest = from;
    skip(rest, " AS c FROM ");
    target = take_until(rest, " ");
    skip(rest, " ");
    target += " AS " + std::string(take_until(rest, " ,"));
    from = std::string(rest);
  }

  /// The other tables after `keyword`, if there are any, and the conditions.
  std::string after_target(const std::string& keyword) const {
    return from.starts_with(',') ? " " + keyword + from.substr(1) : from;
  }

  std::string with;
  std::vector<std::string> outputs;
  std::string target;
  std::string from;
};

std::string remote_column(const remote::TableOptions& table, int column) {
  return remote::identifier(table.column_names.at(column - 1));
}

std::string returning(const std::vector<std::string>& columns) {
  return columns.empty() ? "" : " RETURNING " + remote::joined(columns, ", ");
}

std::string insert_sql(const WholeWrite& write, const remote::TableOptions& table,
                       const std::string& select) {
  std::vector<std::string> columns;
  for (int i = 0; i < list_length(write.assigned); ++i) {
    columns.push_back(remote_column(table, list_nth_int(write.assigned, i)));
  }
  std::vector<std::string> returned;
  for (const Var* column : each<Var>(write.returned)) {
    returned.push_back(remote_column(table, column->varattno));
  }
  return "INSERT INTO " + remote::qualified(table.schema_name, table.table_name) +
         (columns.empty() ? " " : " (" + remote::joined(columns, ", ") + ") ") + select +
         (write.skips_conflicts ? " ON CONFLICT DO NOTHING" : "") + returning(returned);
}

std::string change_sql(const WholeWrite& write, const remote::TableOptions& table,
                       const ShadowText& text) {
  const int count = list_length(write.assigned);
  const std::string end = returning({text.outputs.begin() + count, text.outputs.end()});
  if (write.command == CMD_DELETE) {
    return text.with + "DELETE FROM " + text.target + text.after_target("USING") + end;
  }
  std::vector<std::string> assignments;
  for (int i = 0; i < count; ++i) {
    assignments.push_back(remote_column(table, list_nth_int(write.assigned, i)) + " = " +
                          text.outputs[i]);
  }
  return text.with + "UPDATE " + text.target + " SET " + remote::joined(assignments, ", ") +
         text.after_target("FROM") + end;
}

}  // namespace

wire::Query remote_write(const WholeWrite& write, ParamListInfo parameters,
                         source::Source& source) {
  Query* shadow = write.shadow.query;
  const remote::TableOptions table =
      remote::table_options(rt_fetch(shadow->resultRelation, shadow->rtable)->relid);
  if (write.command == CMD_INSERT) {
    wire::Query query = remote_query(shadow, parameters, source);
    query.sql = insert_sql(write, table, query.sql);
    return query;
  }
  pg::Scratch scratch;
  const pg::InContext scope(scratch.reset());
  wire::Query query =
      remote_query(pg::call([&] { return with_fenced_outputs(shadow); }), parameters, source);
  query.sql = change_sql(write, table, ShadowText(query.sql));
  return query;
}

}  // namespace delta::planner
