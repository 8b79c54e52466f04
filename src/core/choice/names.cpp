// What the rules ask of a column's name, type and indexes.

#include <algorithm>

#include "delta/core/choice/rules.h"

namespace delta::choice {
namespace {

bool is_upper(char c) { return c >= 'A' && c <= 'Z'; }
bool is_lower(char c) { return c >= 'a' && c <= 'z'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }

}  // namespace

std::string lowered(std::string name) {
  for (char& c : name) c = is_upper(c) ? static_cast<char>(c - 'A' + 'a') : c;
  return name;
}

std::vector<std::string> words_of(std::string_view name) {
  std::vector<std::string> words;
  char previous = '_';
  for (const char c : name) {
    if (is_upper(c) || is_lower(c)) {
      const bool continues = is_upper(previous) || (is_lower(previous) && is_lower(c));
      if (!continues) words.emplace_back();
      words.back() += lowered({c});
    }
    previous = c;
  }
  return words;
}

bool is_among(std::string_view word, Words words) { return std::ranges::count(words, word) > 0; }

bool has_word(std::string_view name, Words words) {
  return std::ranges::any_of(words_of(name),
                             [&](const std::string& word) { return is_among(word, words); });
}

std::string spelled(const std::string& name) {
  const auto is_plain = [](char c) { return is_lower(c) || is_digit(c) || c == '_'; };
  if (std::ranges::all_of(name, is_plain) && !is_digit(name[0])) return name;
  std::string text = "\"";
  for (const char c : name) text.append(c == '"' ? 2 : 1, c);
  return text + '"';
}

const Column* column_named(const Table& table, std::string_view name) {
  const auto found = std::ranges::find(table.columns, name, &Column::name);
  return found == table.columns.end() ? nullptr : &*found;
}

bool is_number(const Column& column) {
  return column.type == Column::Type::integer || column.type == Column::Type::real;
}

bool is_time(const Column& column) {
  if (!is_number(column)) return column.type == Column::Type::time;
  const std::vector<std::string> words = words_of(column.name);
  if (words.empty() || words.back() == "id") return false;
  // "response_time" is a duration, so a common word counts only if it is the whole name.
  return has_word(column.name, {"mjd", "jd", "hjd", "bjd", "obsmjd", "timestamp", "ts", "unixtime",
                                "obstime"}) ||
         words.back() == "at" || is_among(lowered(column.name), {"time", "epoch", "date", "day"});
}

Access access_by(const Table& table, const Column& column) {
  using enum Index::Kind;
  // The unique keys of a partitioned table must include its partition key, needed or not.
  const bool seems_unique = column.distinct_values ? *column.distinct_values > 0.9 * table.rows
                                                   : lowered(column.name) == "id";
  Access access;
  for (const auto& [columns, kind] : table.indexes) {
    if (columns.empty() || columns[0] != column.name || kind == expression || kind == sky) continue;
    if (kind == partitions) {
      access.partitions = true;
      continue;
    }
    access.index = true;
    access.composite_index |= columns.size() > 1;
    access.primary_key |= kind == primary;
    access.unique |= kind != plain && (columns.size() == 1 || seems_unique);
  }
  return access;
}

}  // namespace delta::choice
