#pragma once

// Nothing is left of a partition that was dropped, not even its bounds. But the bounds of those
// that stay show which rows cannot have been in it.

#include <optional>
#include <vector>

#include "delta/repository/table.h"

namespace delta::repository {

struct SurvivingPartitions {
  wire::Survivors rows;
  /// For each leaf, whether its rows are among those. No row of any other leaf is.
  std::vector<bool> leaves;
};

/// Those of the `logged` leaves whose bounds are exact as ordinals. Nothing if there is none: the
/// table must be partitioned by range or list, on one column of integers, floats or times.
std::optional<SurvivingPartitions> surviving_partitions(const PublishedTable& table,
                                                        const std::vector<bool>& logged);

/// The keys of all rows that could lie outside `survivors`.
space::RangeSet keys_outside(const wire::Survivors& survivors, const PublishedTable& table);

}  // namespace delta::repository
