#pragma once

#include "delta/pg/module.h"

namespace delta::pg {

/// Run by delta.settle(), once the store has settled. The function waits for its part's background
/// work, serving interrupts, and may throw.
using AtSettle = Step<struct Settling>;

}  // namespace delta::pg
