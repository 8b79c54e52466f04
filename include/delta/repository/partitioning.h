#pragma once

// The `partition_by` notation, which names a kind of curve and its columns. What each kind takes
// comes from the table of kinds.

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/space/curve_kinds.h"
#include "delta/pg/server.h"

namespace delta::repository {

struct Partitioning {
  /// Finds the extent that the data has in a dimension.
  using Measure = std::function<space::Axis(const space::Dimension&)>;

  const space::CurveKind* kind = &space::none_curve;
  std::vector<std::string> columns;
  /// One for each column, or none.
  std::vector<space::Axis> written_axes;
  /// Those with a bound that was written as a date.
  std::vector<std::string> dated_columns;

  std::span<const space::Dimension> dimensions() const;
  /// Whether the columns are RA and Dec.
  bool is_on_sphere() const;
  /// The axis of each dimension. `measure` is called for those that are neither written nor fixed.
  std::vector<space::Axis> axes(const Measure& measure) const;
  space::Curve curve(const Measure& measure) const;
};

/// Reads text such as `htm(ra, dec)` or `grid(lat -90 90, lon -180 180)`. As in SQL, names
/// are folded to lower case unless they are in double quotes.
Partitioning parse_partitioning(std::string_view text);

/// Text that parse_partitioning reads back.
std::string to_string(const Partitioning& partitioning);

/// The attribute numbers of the position columns in `table`. Throws if one is missing, or has a
/// type that the curve cannot place.
std::vector<int> position_attributes(const Partitioning& partitioning, Oid table);

}  // namespace delta::repository
