#pragma once

// A lenient version of a partitioned table vouches for its partitions in groups, each by a digest
// of its own, so that those of the other groups are still known when one has changed.
//
// Partitions are in the order of their triggers' OIDs, which is that in which they were attached.
// The oldest, which are the first to be dropped, have a group each. Later groups double in size,
// which keeps a version short however many partitions there are.

#include <string>
#include <string_view>
#include <vector>

#include "delta/repository/table.h"

namespace delta::repository {

/// In both, `evidence` has all that must stay the same of each leaf of `table`.
std::string encode_groups(const PublishedTable& table, const std::vector<std::string>& evidence);

struct GroupVerdict {
  /// For each leaf, whether it is in a group that is as it was.
  std::vector<bool> vouched_for;
  bool are_all_intact = true;
};
GroupVerdict check_groups(std::string_view groups, const PublishedTable& table,
                          const std::vector<std::string>& evidence);

}  // namespace delta::repository
