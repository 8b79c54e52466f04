#pragma once

namespace delta::wire {

/// Among the settings of a Query, this names a cursor in whose snapshot `delta.ship` is to run it.
/// Release 1.0 does not know it.
constexpr const char* anchor_setting = "delta.snapshot_of";

}  // namespace delta::wire
