#pragma once

#include <optional>

#include "delta/store/batch.h"

namespace delta::store {

/// For the applier, outside any transaction. Returns why the reply's rows were not stored, if they
/// were not. Its ticks are recorded even then.
std::optional<pg::Error> apply(const Delivery& delivery);

}  // namespace delta::store
