#pragma once

// Guesses at sizes and costs. They ask nothing of the repository.

#include "delta/planner/selection.h"

namespace delta::planner {

/// The rows of a foreign table, by its statistics. One without any is taken to be large.
double table_rows(Oid table);
/// The rows of a part.
double part_rows(const Extract& extract);

/// Whether a join condition is like `q3c_join(...)`, `a <@ circle(b, r)` or `distance(a, b) < r`.
bool is_nearness(const RestrictInfo* restriction, const RelOptInfo* relation);
/// Tells the planner that conditions of nearness between `relation` and another match few rows.
/// Left alone, it expects a third of all pairs.
void expect_few_neighbours(RelOptInfo* relation);

/// Sets the costs of a path from its rows, width and parameters.
void set_link_costs(Path* path, bool filtered);

}  // namespace delta::planner
