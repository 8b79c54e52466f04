#include "delta/pg/clock.h"

#include <ctime>

#include "delta/pg/condition.h"
#include "delta/pg/error.h"

extern "C" {
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/wait_event.h"
}

namespace delta::pg {
namespace {

std::int64_t read_clock(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return std::int64_t{now.tv_sec} * 1'000'000 + now.tv_nsec / 1000;
}

void wait(std::chrono::milliseconds timeout, uint32 event) {
  call([&] {
    WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, timeout.count(), event);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
  });
}

}  // namespace

std::int64_t monotonic_now() { return read_clock(CLOCK_BOOTTIME); }

std::int64_t coarse_now() { return read_clock(CLOCK_MONOTONIC_COARSE); }

void wait_for_latch(std::chrono::milliseconds timeout) { wait(timeout, PG_WAIT_EXTENSION); }

void wait_for_worker(std::chrono::milliseconds timeout) {
  beat();  // The caller gives up on a worker that shows no life.
#if PG_VERSION_NUM >= 170000
  wait(timeout, WAIT_EVENT_MESSAGE_QUEUE_RECEIVE);
#else
  wait(timeout, WAIT_EVENT_MQ_RECEIVE);
#endif
}

}  // namespace delta::pg
