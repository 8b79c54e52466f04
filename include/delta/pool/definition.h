#pragma once

// What a result depends on, apart from the arguments. All functions throw rather than ereport.

#include <memory>

#include "delta/pool/image.h"
#include "delta/pool/placement.h"

namespace delta::pool {

struct Definition {
  /// Equal on servers that have the same source (source.h), with the same owner, in a database of
  /// the same name and locale.
  Digest digest{};
  std::uint64_t tag = 0;
  bool is_stable = false;
  bool fixes_search_path = false;
  Placement placement;
};

/// Null unless `function` is memoized, and has not been made VOLATILE since.
std::shared_ptr<const Definition> definition_of(Oid function);

/// Adds who is calling, and under which settings. Callers with the same facts share results. Call
/// it with the function's own role and settings in force.
void describe_caller(const Definition& definition, Reach reach, Facts& facts);

}  // namespace delta::pool
