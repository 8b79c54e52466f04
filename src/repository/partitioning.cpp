#include "delta/repository/partitioning.h"

#include <algorithm>
#include <charconv>
#include <chrono>

#include "delta/core/space/curve_text.h"
#include "delta/pg/error.h"
#include "delta/pg/position.h"
#include "delta/repository/hashed_columns.h"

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

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool starts_name(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

class PartitioningParser {
 public:
  explicit PartitioningParser(std::string_view text) : text_(text), rest_(text) {}

  Partitioning parse() {
    Partitioning result;
    result.kind = kind();
    if (result.kind->most_columns() > 0) {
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
  const CurveKind* kind() {
    const std::string word = name(space::list_curve_kinds(&CurveKind::name).c_str());
    if (const CurveKind* kind = space::curve_kind_named(word)) return kind;
    fail("There is no partitioning called \"" + word + "\".");
  }

  void add_column(Partitioning& result) {
    const std::string column = name("a column name");
    if (std::ranges::count(result.columns, column) > 0) {
      fail("Column \"" + column + "\" is named twice.");
    }
    result.columns.push_back(column);
    if (result.columns.size() > space::max_dimensions) check_column_count(result);
    if (result.kind->axes != CurveKind::Axes::written) return;

    const space::Axis axis{bound("the column's lowest value", result),
                           bound("the column's highest value", result)};
    if (!axis.is_valid()) {
      fail("The bounds of column \"" + column + "\" must be finite, and the lower one first.");
    }
    result.written_axes.push_back(axis);
  }

  void check_column_count(const Partitioning& result) const {
    const CurveKind& kind = *result.kind;
    const int most = kind.most_columns();
    const auto count = std::ssize(result.columns);
    if (count == most || (count < most && kind.takes_fewer)) return;
    fail(std::string(kind.name) + (kind.takes_fewer ? "() takes " : "() needs ") +
         kind.count_in_words(most) + (most == 1 ? " column." : " columns."));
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

  double bound(const char* expected, Partitioning& result) {
    const bool is_quoted = accept('\'');
    if (!is_quoted && !follows("9999-9")) return number(expected);
    result.dated_columns.push_back(result.columns.back());
    const double seconds = date() + time_of_day(is_quoted);
    if (is_quoted) expect('\'');
    return seconds;
  }

  /// In `pattern`, a 9 stands for any digit.
  bool follows(std::string_view pattern) const {
    return std::ranges::equal(pattern, rest_.substr(0, pattern.size()),
                              [](char p, char c) { return p == '9' ? is_digit(c) : p == c; });
  }

  /// Takes `length` characters that end in a number, after a separator if that is odd.
  int digits(std::size_t length) {
    int value = 0;
    std::from_chars(rest_.begin() + length % 2, rest_.begin() + length, value);
    rest_.remove_prefix(length);
    return value;
  }

  /// Only ISO's order is read, and no zone, so that no setting can change the meaning.
  double date() {
    if (!follows("9999-99-99")) fail_expecting("a date such as 2024-01-31");
    const std::string written(rest_.substr(0, 10));
    const std::chrono::year year(digits(4));
    const std::chrono::month month(digits(3));
    const std::chrono::year_month_day date(year, month, std::chrono::day(digits(3)));
    if (!date.ok()) fail("There is no date " + written + ".");
    constexpr std::chrono::sys_days epoch = std::chrono::year(2000) / 1 / 1;
    return static_cast<double>(std::chrono::seconds(std::chrono::sys_days(date) - epoch).count());
  }

  int time_of_day(bool is_quoted) {
    if (!follows("T99:99") && !(is_quoted && follows(" 99:99"))) return 0;
    const int hour = digits(3);
    const int minute = digits(3);
    const int second = follows(":99") ? digits(3) : 0;
    if (hour > 24 || minute > 59 || second > 60) fail("A time of day is out of range.");
    return (hour * 60 + minute) * 60 + second;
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
    throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE,
                    "invalid partition_by \"" + std::string(text_) + "\"",
                    "Write " + space::list_curve_kinds(&CurveKind::example) + ".", detail);
  }

  std::string_view text_;
  std::string_view rest_;
};

bool can_place(const Partitioning& partitioning, int column, Oid type) {
  return std::ranges::all_of(partitioning.dimensions(), [&](const space::Dimension& dimension) {
    return dimension.column != column ||
           pg::call([&] { return pg::is_meant_for(dimension, type); });
  });
}

}  // namespace

std::span<const space::Dimension> Partitioning::dimensions() const {
  return kind->takes_fewer ? kind->dimensions.first(columns.size()) : kind->dimensions;
}

bool Partitioning::is_on_sphere() const {
  return columns.size() == 2 && dimensions()[0].quantity == space::Dimension::Quantity::degrees;
}

std::vector<space::Axis> Partitioning::axes(const Measure& measure) const {
  if (!written_axes.empty()) return written_axes;
  std::vector<space::Axis> axes;
  for (const space::Dimension& dimension : dimensions()) {
    axes.push_back(dimension.fixed_axis ? *dimension.fixed_axis : measure(dimension));
  }
  return axes;
}

space::Curve Partitioning::curve(const Measure& measure) const {
  return {*kind, kind->axes == CurveKind::Axes::none ? std::vector<space::Axis>() : axes(measure)};
}

Partitioning parse_partitioning(std::string_view text) { return PartitioningParser(text).parse(); }

std::string to_string(const Partitioning& partitioning) {
  std::string text(partitioning.kind->name);
  for (std::size_t i = 0; i < partitioning.columns.size(); ++i) {
    const std::string& column = partitioning.columns[i];
    // No word is reserved here, so `dec` needs no quotes.
    const bool plain =
        column.find_first_not_of("abcdefghijklmnopqrstuvwxyz_0123456789") == std::string::npos &&
        !is_digit(column.front());
    text += i == 0 ? "(" : ", ";
    text += plain ? column.c_str() : pg::call([&] { return quote_identifier(column.c_str()); });
    if (partitioning.kind->axes == CurveKind::Axes::written) {
      const space::Axis& axis = partitioning.written_axes[i];
      text += ' ' + space::shortest_text(axis.low) + ' ' + space::shortest_text(axis.high);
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
    Oid type = InvalidOid;
    int32 modifier = 0;
    Oid collation = InvalidOid;
    pg::call([&] { get_atttypetypmodcoll(table, attribute, &type, &modifier, &collation); });
    if (!can_place(partitioning, static_cast<int>(attributes.size()), type)) {
      const CurveKind& kind = *partitioning.kind;
      const char* type_name = pg::call([&] { return format_type_be(type); });
      throw pg::Error(ERRCODE_DATATYPE_MISMATCH, subject() + " has type " + type_name,
                      "Name other columns, or use partition_by => 'none'.",
                      std::string(kind.name) + "() needs " + std::string(kind.needs) + ".");
    }
    if (std::ranges::count(partitioning.dated_columns, column) > 0 &&
        pg::call([&] { return TypeCategory(getBaseType(type)); }) != TYPCATEGORY_DATETIME) {
      throw pg::Error(ERRCODE_DATATYPE_MISMATCH, subject() + " is not a date or a timestamp",
                      "Write its bounds as numbers.");
    }
    if (!compares_bytes(collation)) {
      throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED,
                      subject() + " has a nondeterministic collation",
                      "Name other columns, or give this one a deterministic collation.",
                      "Values that are equal under it may have different hashes.");
    }
    attributes.push_back(attribute);
  }
  return attributes;
}

}  // namespace delta::repository
