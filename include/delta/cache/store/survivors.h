#pragma once

#include <optional>

#include "delta/cache/store/row.h"
#include "delta/core/wire/damaged.h"

namespace delta::store {

/// Whether `row` cannot have gone with a partition. Without `survivors`, none has gone.
inline bool survives(const Row& row, const std::optional<wire::Survivors>& survivors) {
  if (!survivors) return true;
  if (!row.columns().contains(survivors->column)) {
    throw wire::Damaged("The reply bounds a column that not every row has.");
  }
  return survivors->include(row.ordinal(survivors->column));
}

}  // namespace delta::store
