#pragma once

// Answers a part from the store. The caller has established that the views hold all that the part
// can touch, at one instant, so nothing here reaches the repository.

#include <memory>
#include <optional>
#include <vector>

#include "delta/cache/footprint/form.h"
#include "delta/cache/planner/part.h"
#include "delta/cache/store/view.h"
#include "delta/pg/rows.h"

extern "C" {
#include "utils/snapshot.h"
}

namespace delta::local {

/// Answers `part` from the store, with a nested executor that reads `views` in `snapshot`. There is
/// a view for each of the part's tables, and its heap is locked. `snapshot` stays registered until
/// the rows are closed. If the caller reads `to_the_end`, the plan may be parallel. If the run
/// is an `instance` of a form, the plan may be a kept one.
std::unique_ptr<pg::Rows> run(const planner::Part& part, ParamListInfo parameters,
                              std::vector<store::TableView> views, Snapshot snapshot,
                              bool to_the_end,
                              const std::optional<footprint::Instance>& instance = {});

}  // namespace delta::local
