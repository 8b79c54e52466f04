#include "delta/pg/condition.h"

#include "delta/pg/clock.h"
#include "delta/pg/error.h"

extern "C" {
#include "utils/wait_event.h"
}

namespace delta::pg {
namespace {

#if PG_VERSION_NUM >= 170000
constexpr uint32 waits_for_backend = WAIT_EVENT_MESSAGE_QUEUE_INTERNAL;
#else
constexpr uint32 waits_for_backend = WAIT_EVENT_MQ_INTERNAL;
#endif

Pulse* own_pulse = nullptr;

}  // namespace

void set_pulse(Pulse* pulse) { own_pulse = pulse; }

void beat() {
  if (own_pulse != nullptr) own_pulse->store(monotonic_now(), std::memory_order_relaxed);
}

void wait_for_backend(ConditionVariable& condition,
                      const std::function<std::chrono::microseconds()>& time_left) {
  call([&] { ConditionVariablePrepareToSleep(&condition); });
  for (auto left = time_left(); left.count() > 0; left = time_left()) {
    const long timeout = std::chrono::ceil<std::chrono::milliseconds>(left).count();
    call([&] { ConditionVariableTimedSleep(&condition, timeout, waits_for_backend); });
  }
  call([] { ConditionVariableCancelSleep(); });
}

}  // namespace delta::pg
