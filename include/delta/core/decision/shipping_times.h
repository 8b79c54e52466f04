#pragma once

// How long one form of query takes to ship. That may grow with its footprint, or may not, if the
// repository has a better index. So each size of footprint is timed by itself.

#include <array>
#include <cstdint>

#include "delta/core/decision/durations.h"

namespace delta::decision {

/// It owns no other memory, so it can lie in shared memory.
class ShippingTimes {
 public:
  /// What tells one run of a form from another.
  struct Size {
    /// From least_shipping_time.
    Seconds least = 0;
    /// In its footprint. Zero if that has not been worked out.
    double rows = 0;
  };

  /// Where in doubt, it is too low.
  Seconds of(const Size& size) const;

  void note(const Size& size, Seconds took);
  /// The repository had not finished after this long.
  void note_exceeds(const Size& size, Seconds time);

 private:
  /// Whether a run of about this size has been shipped to its end.
  bool is_timed(const Size& size) const;

  /// By the base-2 logarithm of the rows: what shipping took beyond its least.
  std::array<float, 32> finding_{};
  /// A bit for each of those.
  std::uint32_t known_ = 0;
  std::uint32_t timed_ = 0;
  /// For a run whose footprint is not known.
  float last_finding_ = 0;
};

}  // namespace delta::decision
