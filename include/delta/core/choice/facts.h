#pragma once

// What a table's definition and statistics say of how it is likely to be searched.
// repository/survey.h reads these from the catalogs of either end.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "delta/core/space/interval.h"

namespace delta::choice {

struct Column {
  /// What a curve can do with the type. A domain counts as its base type.
  enum class Type : std::uint8_t {
    integer,
    /// A float or a numeric.
    real,
    /// A date or a timestamp.
    time,
    /// Text with a deterministic collation, or bytea.
    text,
    uuid,
    /// A type that no curve takes, or one with few values, such as boolean or an enum.
    other,
  };

  std::string name;
  Type type = Type::other;
  /// Where nearly all of a number's values lie.
  std::optional<space::Interval> extent;
  std::optional<double> distinct_values;
  double null_share = 0;
};

struct Index {
  enum class Kind : std::uint8_t {
    plain,
    unique,
    primary,
    /// It is on an expression, and `columns` are those that the expression reads.
    expression,
    /// The same, where the expression is a position on the sky: longitude, then latitude.
    sky,
    /// Not an index but the table's partition key, which narrows a search as well.
    partitions,
  };

  std::vector<std::string> columns;
  Kind kind = Kind::plain;
};

struct ForeignKey {
  std::vector<std::string> columns;
  std::string parent;
  std::optional<double> parent_rows;
  /// Whether a row is deleted with its parent.
  bool cascades = false;
};

struct Table {
  std::string name;
  /// Those that may be named. Indexes and foreign keys may have others.
  std::vector<Column> columns;
  std::vector<Index> indexes;
  /// Those that refer to other tables.
  std::vector<ForeignKey> foreign_keys;
  /// Whether another table has a foreign key to this one.
  bool is_referenced = false;
  /// Zero if it is empty or its size is unknown. It is then expected to be large.
  double rows = 0;
  double bytes = 0;
  /// An archive gets no key index, so it can be searched by `key` only through an index of its own.
  bool is_at_archive = false;
};

}  // namespace delta::choice
