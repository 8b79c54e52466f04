#pragma once

// Lets a local run be given up if it takes too long. That is possible only until the analyst has
// seen a row, so rows are held back until the run has ended, or yields them at a good pace.
//
// A run may do any amount of work between two rows. So the nodes of its plan count their steps, and
// every so often one of them looks at the clock. A run that is given up ends by an error, in a
// subtransaction of its own.

#include <functional>
#include <memory>
#include <optional>

#include "delta/core/coverage/validity.h"
#include "delta/pg/error.h"
#include "delta/pg/rows.h"

extern "C" {
#include "nodes/execnodes.h"
}

namespace delta::local {

struct Watch {
  coverage::Moment deadline = 0;
  /// Called once that has passed, with the number of rows so far. It returns a later deadline, or
  /// nothing to give the run up.
  std::function<std::optional<coverage::Moment>(std::int64_t rows)> extend;
  /// In microseconds for each row.
  double good_pace = 0;
  /// If not, only a few rows are read ahead.
  bool to_the_end = true;
};

/// The rows of the run of `query` that `open` starts. Null if it was given up.
std::unique_ptr<pg::Rows> watched(const Query& query, const Watch& watch,
                                  const std::function<std::unique_ptr<pg::Rows>()>& open);

/// Makes the nodes of a plan that has just been started count their steps, if it is being watched.
pg::Ereports<void> watch_nodes(PlanState* plan);

namespace detail {
inline int steps_left = 0;
pg::Ereports<void> look_at_clock();
}  // namespace detail

/// For a node that may pass over many rows in one call.
inline pg::Ereports<void> count_step() {
  if (--detail::steps_left < 0) [[unlikely]] {
    detail::look_at_clock();
  }
}

}  // namespace delta::local
