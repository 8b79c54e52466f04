#pragma once

// Which `partition_by` would serve the queries of a table that were shipped.

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "delta/cache/journal/expenses.h"
#include "delta/cache/store/heap.h"

namespace delta::inspect {

struct Proposal {
  const space::CurveKind* curve = nullptr;
  /// The columns, in the foreign table's names and in the repository's.
  std::vector<std::string> here;
  std::vector<std::string> there;
  /// Those that it would serve, and that the present partitioning does not.
  std::vector<journal::Expense> served;
};

/// `heap` is null if the table is not cached. Nothing if no column would serve more bytes than the
/// present ones do. `has_keys` says whether the source can place rows by `key`.
std::optional<Proposal> better_partitioning(Oid table, const store::Heap* heap,
                                            std::span<const journal::Expense> expenses,
                                            bool has_keys);

std::int64_t bytes_of(std::span<const journal::Expense> expenses);

}  // namespace delta::inspect
