#include "delta/repository/partitioning.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "delta/pg/error.h"
#include "delta/pg/ordinal.h"

extern "C" {
#include "catalog/pg_type.h"
#include "parser/parse_coerce.h"
#include "parser/scansup.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
}

namespace delta::repository {
namespace {

using space::CurveKind;

constexpr std::size_t max_grid_columns = 4;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool starts_name(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

class Parser {
 public:
  explicit Parser(std::string_view text) : text_(text), rest_(text) {}

  Partitioning parse() {
    Partitioning result;
    result.kind = kind();
    if (result.kind != CurveKind::none) {
      expect('(');
      do {
        add_column(result);
      } while (accept(','));
      expect(')');
    }
    skip_space();
    if (!rest_.empty()) fail_expecting("nothing more");
    check_column_count(result);
    return result;
  }

 private:
  CurveKind kind() {
    const std::string word = name("htm, grid, range or none");
    for (CurveKind kind : {CurveKind::none, CurveKind::htm, CurveKind::grid, CurveKind::range}) {
      if (word == name_of(kind)) return kind;
    }
    fail("There is no partitioning called \"" + word + "\".");
  }

  void add_column(Partitioning& result) {
    const std::string column = name("a column name");
    if (std::ranges::count(result.columns, column) > 0) {
      fail("Column \"" + column + "\" is named twice.");
    }
    result.columns.push_back(column);
    if (result.columns.size() > max_grid_columns) check_column_count(result);
    if (result.kind != CurveKind::grid) return;

    const space::Axis axis{number("the column's lowest value"),
                           number("the column's highest value")};
    if (!(axis.low < axis.high) || !std::isfinite(axis.high - axis.low)) {
      fail("The bounds of column \"" + column + "\" must be finite, and the lower one first.");
    }
    result.axes.push_back(axis);
  }

  void check_column_count(const Partitioning& result) const {
    const std::size_t count = result.columns.size();
    if (result.kind == CurveKind::htm && count != 2) fail("htm() needs two columns.");
    if (result.kind == CurveKind::range && count != 1) fail("range() needs one column.");
    if (count > max_grid_columns) fail("grid() takes one to four columns.");
  }

  std::string name(const char* expected) {
    if (accept('"')) return rest_of_quoted_name();
    if (rest_.empty() || !starts_name(rest_.front())) fail_expecting(expected);
    const auto* end = std::ranges::find_if_not(
        rest_, [](char c) { return starts_name(c) || is_digit(c) || c == '$'; });
    const std::string_view word(rest_.begin(), end);
    rest_.remove_prefix(word.size());
    return pg::call([&] {
      return downcase_truncate_identifier(word.data(), static_cast<int>(word.size()), false);
    });
  }

  std::string rest_of_quoted_name() {
    std::string word;
    while (true) {
      const std::size_t quote = rest_.find('"');
      if (quote == std::string_view::npos) fail("A quoted name is not closed.");
      word += rest_.substr(0, quote);
      rest_.remove_prefix(quote + 1);
      if (!rest_.starts_with('"')) break;
      word += '"';
      rest_.remove_prefix(1);
    }
    if (word.empty()) fail("A quoted name is empty.");
    pg::call([&] { truncate_identifier(word.data(), static_cast<int>(word.size()), false); });
    word.resize(std::strlen(word.c_str()));
    return word;
  }

  double number(const char* expected) {
    accept('+');
    double value = 0;
    const auto [end, error] = std::from_chars(rest_.begin(), rest_.end(), value);
    if (error != std::errc()) fail_expecting(expected);
    rest_ = {end, rest_.end()};
    return value;
  }

  void skip_space() {
    while (!rest_.empty() && scanner_isspace(rest_.front())) rest_.remove_prefix(1);
  }

  bool accept(char c) {
    skip_space();
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  void expect(char c) {
    if (!accept(c)) fail_expecting(std::string{'"', c, '"'});
  }

  [[noreturn]] void fail_expecting(const std::string& expected) const {
    const std::string place = rest_.empty() ? "the end" : '"' + std::string(rest_) + '"';
    fail("Expected " + expected + " at " + place + ".");
  }

  [[noreturn]] void fail(const std::string& detail) const {
    throw pg::Error(
        ERRCODE_INVALID_PARAMETER_VALUE, "invalid partition_by \"" + std::string(text_) + "\"",
        "Write htm(ra, dec), grid(lat -90 90, lon -180 180), range(column) or none.", detail);
  }

  std::string_view text_;
  std::string_view rest_;
};

bool can_place(CurveKind kind, Oid type) {
  return pg::call([&] {
    if (pg::ordinal_for(type) == nullptr) return false;
    return kind != CurveKind::htm || TypeCategory(getBaseType(type)) == TYPCATEGORY_NUMERIC;
  });
}

std::string needs_of(CurveKind kind) {
  if (kind == CurveKind::htm) return "htm() needs two numeric columns, in degrees.";
  return std::string(name_of(kind)) + "() needs numbers, dates or timestamps.";
}

}  // namespace

Partitioning parse_partitioning(std::string_view text) { return Parser(text).parse(); }

std::string to_string(const Partitioning& partitioning) {
  std::string text(name_of(partitioning.kind));
  for (std::size_t i = 0; i < partitioning.columns.size(); ++i) {
    const std::string& column = partitioning.columns[i];
    // No word is reserved here, so `dec` needs no quotes.
    const bool plain =
        column.find_first_not_of("abcdefghijklmnopqrstuvwxyz_0123456789") == std::string::npos &&
        !is_digit(column.front());
    text += i == 0 ? "(" : ", ";
    text += plain ? column.c_str() : pg::call([&] { return quote_identifier(column.c_str()); });
    if (partitioning.kind == CurveKind::grid) {
      const space::Axis& axis = partitioning.axes[i];
      text += ' ' + exact_text(axis.low) + ' ' + exact_text(axis.high);
    }
  }
  return partitioning.columns.empty() ? text : text + ')';
}

std::vector<int> position_attributes(const Partitioning& partitioning, Oid table) {
  std::vector<int> attributes;
  for (const std::string& column : partitioning.columns) {
    const auto subject = [&] {
      const char* table_name = pg::call([&] { return get_rel_name(table); });
      return "column \"" + column + "\" of table \"" + table_name + "\"";
    };
    const AttrNumber attribute = pg::call([&] { return get_attnum(table, column.c_str()); });
    if (attribute <= 0) {
      throw pg::Error(ERRCODE_UNDEFINED_COLUMN, subject() + " does not exist",
                      "In partition_by, as in SQL, a name with capitals needs double quotes.");
    }
    const Oid type = pg::call([&] { return get_atttype(table, attribute); });
    if (!can_place(partitioning.kind, type)) {
      const char* type_name = pg::call([&] { return format_type_be(type); });
      throw pg::Error(ERRCODE_DATATYPE_MISMATCH, subject() + " has type " + type_name,
                      "Name other columns, or use partition_by => 'none'.",
                      needs_of(partitioning.kind));
    }
    attributes.push_back(attribute);
  }
  return attributes;
}

std::string_view name_of(CurveKind kind) {
  switch (kind) {
    case CurveKind::htm:
      return "htm";
    case CurveKind::grid:
      return "grid";
    case CurveKind::range:
      return "range";
    case CurveKind::none:
      break;
  }
  return "none";
}

std::string exact_text(double number) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr};
}

}  // namespace delta::repository
