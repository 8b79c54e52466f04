#pragma once

#include <optional>

#include "delta/planner/footprint.h"

namespace delta::footprint {

/// The TopN of `query`, which has `scan` and no other. Throws rather than ereports.
std::optional<planner::TopN> top_n_of(Query* query, ParamListInfo parameters,
                                      const planner::ScanFootprint& scan);

}  // namespace delta::footprint
