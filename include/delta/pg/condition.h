#pragma once

// Waiting for another backend. The deadlock detector cannot see such a wait, and the other may be
// stopped or stuck. So it has a pulse, which beats whenever a server or a worker gives it news.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>

#include "delta/pg/server.h"

extern "C" {
#include "storage/condition_variable.h"
}

namespace delta::pg {

/// The monotonic time of the last beat. It lies in shared memory.
using Pulse = std::atomic<std::int64_t>;

/// Where this process's beats go. Null while nobody may be waiting for it.
void set_pulse(Pulse* pulse);
void beat();

/// Sleeps for as long as `time_left` says, and asks again when `condition` is signalled or that
/// time has passed. It obeys interrupts, and shows as the wait event MessageQueueInternal.
void wait_for_backend(ConditionVariable& condition,
                      const std::function<std::chrono::microseconds()>& time_left);

}  // namespace delta::pg
