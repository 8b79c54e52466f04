#pragma once

// The choice of `partition_by` for a table. Any choice gives right answers, so this only guesses
// by which columns queries will pick rows. Each rule proposes what it finds, with a weight for how
// good its evidence is, and the heaviest proposal wins. docs/internals/choice.md has the weights.

#include <string>

#include "delta/core/choice/facts.h"

namespace delta::choice {

struct Choice {
  /// As delta.publish takes it.
  std::string partition_by;
  /// A clause that can follow "because".
  std::string reason;
};

/// It depends on nothing but `table`, and always has an answer: at worst `none`.
Choice choose_partitioning(const Table& table);

}  // namespace delta::choice
