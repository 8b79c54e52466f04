#pragma once

// Why a query ships. Code tests the cause, and only the analyst reads the text.

#include <cstdint>
#include <string>

#include "delta/core/decision/durations.h"

namespace delta::decision {

/// The text of a cause that is marked "given" is the `detail` of its Ship.
enum class Cause : std::uint8_t {
  // No query can use the store.
  disabled,
  hot_standby,
  parallel_mode,
  transaction_snapshot,
  own_writes,

  // The store cannot answer this query.
  no_footprint,
  depends_on_other_rows,
  no_heap,  ///< Given.
  unreadable_column,
  too_many_objects,
  names_no_values,
  values_share_a_key,
  beyond_extension_limits,  ///< Given.
  over_budget,
  means_otherwise,  ///< Given. The repository might compute another answer from the same rows.

  // Bringing the rows would not pay.
  policy,  ///< Given.
  may_not_be_read,
  overestimated,
  tick_too_dear,

  // The store would take too long. The detail of each has the two times.
  store_too_slow,
  abandoned,
  tick_too_slow,
  fetch_too_slow,
  fetch_deferred,

  // The store takes no rows just now.
  applier_silent,
  files_full,
  writing_put_off,

  // Something went wrong, in this run or lately.
  failed,         ///< Given.
  tick_setback,   ///< Given.
  fetch_setback,  ///< Given.
  rows_dropped,
  lookup_unanswered,
  rows_kept_changing,
};

/// The step of sending the query to the repository.
struct Ship {
  /// As EXPLAIN and `delta.decisions` show it.
  std::string reason() const;
  bool operator==(const Ship&) const = default;

  Cause cause;
  std::string detail;
};

/// For a cause that is about time. `store` is what the store took, or would take.
Ship too_slow(Cause cause, Seconds store, Seconds shipping);

}  // namespace delta::decision
