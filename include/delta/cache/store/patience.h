#pragma once

// Bounds a query's waits for those who only help it: the applier, peers, etcd, and other backends
// that fetch the same rows. A query that stops waiting goes on without them.

#include <algorithm>
#include <chrono>
#include <utility>

#include "delta/core/coverage/validity.h"
#include "delta/pg/clock.h"
#include "delta/source/turn.h"

namespace delta::store {

/// While it lasts, no such wait of this process takes longer than `limit`.
class Patience {
 public:
  explicit Patience(std::chrono::milliseconds limit) : outer_(std::exchange(limit_, limit)) {}
  Patience(const Patience&) = delete;
  Patience& operator=(const Patience&) = delete;
  ~Patience() { limit_ = outer_; }

  static constexpr std::chrono::milliseconds endless = std::chrono::hours(24 * 365);

  /// For a wait that has a `timeout` of its own.
  static std::chrono::milliseconds at_most(std::chrono::milliseconds timeout) {
    return std::min(timeout, limit_);
  }
  /// For a wait that begins now. If a crowd waits in turn, to give up is to send them all away.
  static coverage::Moment deadline() {
    return pg::monotonic_now() + std::chrono::microseconds(limit_).count() * source::crowding();
  }

 private:
  static inline std::chrono::milliseconds limit_ = endless;
  std::chrono::milliseconds outer_;
};

}  // namespace delta::store
