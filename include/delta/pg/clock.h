#pragma once

#include <chrono>
#include <cstdint>

namespace delta::pg {

/// Microseconds on a clock that never goes back, and runs on while the machine is suspended. It is
/// the same in all processes, but starts anew when the machine does.
std::int64_t monotonic_now();
/// Microseconds on another clock, which is quicker to read, but moves in steps of milliseconds.
std::int64_t coarse_now();

/// Sleeps until the process's latch is set or `timeout` has passed, then obeys any interrupt.
void wait_for_latch(std::chrono::milliseconds timeout);
/// The same, for a client that waits for a background worker of this server. It shows as the wait
/// event MessageQueueReceive, so that Extension means another machine.
void wait_for_worker(std::chrono::milliseconds timeout);

}  // namespace delta::pg
