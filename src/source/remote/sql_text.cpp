#include "delta/source/remote/sql_text.h"

#include <algorithm>

#include "delta/pg/error.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "utils/builtins.h"
}

namespace delta::remote {
namespace {

/// Writes `quote` around `text`, and `escape` before each of `special` in it.
std::string enclosed(std::string_view text, char quote, std::string_view special, char escape) {
  std::string result(1, quote);
  for (const char character : text) {
    if (special.find(character) != special.npos) result += escape;
    result += character;
  }
  return result + quote;
}

}  // namespace

// Always quoted, since the repository's version may have other keywords.
std::string identifier(const std::string& name) { return enclosed(name, '"', "\"", '"'); }

std::string qualified(const std::string& schema, const std::string& name) {
  return identifier(schema) + "." + identifier(name);
}

std::string name_at_repository(Oid foreign_table) {
  const TableOptions options = table_options(foreign_table);
  return qualified(options.schema_name, options.table_name);
}

std::string literal(const std::string& text) {
  return pg::call([&] { return quote_literal_cstr(text.c_str()); });
}

std::string array_text(std::span<const std::string> elements) {
  std::string text = "{";
  for (const std::string& element : elements) {
    if (text.size() > 1) text += ',';
    text += enclosed(element, '"', "\"\\", '\\');
  }
  return text + "}";
}

std::string joined(std::span<const std::string> parts, std::string_view separator) {
  std::string text;
  for (const std::string& part : parts) {
    if (&part != parts.data()) text += separator;
    text += part;
  }
  return text;
}

std::string with_parameters_replaced(std::string_view sql,
                                     const std::function<std::string(std::size_t)>& replacement) {
  std::string result;
  for (std::size_t mark = 0; (mark = sql.find_first_of("'\"$")) != sql.npos;) {
    const bool is_quote = sql[mark] != '$';
    const std::size_t end =
        is_quote ? std::min(sql.find(sql[mark], mark + 1), sql.size() - 1) + 1
                 : std::min(sql.find_first_not_of("0123456789", mark + 1), sql.size());
    const std::string token(sql.substr(mark, end - mark));
    result += sql.substr(0, mark);
    result += is_quote || token == "$" ? token : replacement(std::stoul(token.substr(1)) - 1);
    sql.remove_prefix(end);
  }
  return result += sql;
}

}  // namespace delta::remote
