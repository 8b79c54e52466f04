#include "delta/core/decision/shipping_times.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace delta::decision {
namespace {

int class_of(const ShippingTimes::Size& size) {
  return std::clamp(std::ilogb(size.rows + 1), 0, 31);
}
std::uint32_t bit_of(const ShippingTimes::Size& size) { return std::uint32_t{1} << class_of(size); }

}  // namespace

Seconds ShippingTimes::of(const Size& size) const {
  if (size.rows == 0) return size.least + last_finding_;
  const int own = class_of(size);
  if ((known_ & bit_of(size)) != 0) return size.least + finding_[own];

  // It takes as long as a smaller run, and at least its share of a larger one.
  float finding = 0;
  if (const std::uint32_t smaller = known_ & (bit_of(size) - 1)) {
    finding = finding_[std::bit_width(smaller) - 1];
  }
  if (const std::uint32_t larger = known_ >> own) {
    const int doublings = std::countr_zero(larger);
    finding = std::max(finding, std::ldexp(finding_[own + doublings], -doublings));
  }
  return size.least + finding;
}

bool ShippingTimes::is_timed(const Size& size) const { return (timed_ & bit_of(size)) != 0; }

void ShippingTimes::note(const Size& size, Seconds took) {
  // A stall can make one time far too long. Only a new index makes it far too short.
  const Seconds known = of(size);
  if (is_timed(size) && took > known / 4) took = std::min((known + took) / 2, 2 * known);
  last_finding_ = static_cast<float>(std::max(took - size.least, 0.0));
  if (size.rows == 0) return;
  finding_[class_of(size)] = last_finding_;
  known_ |= bit_of(size);
  timed_ |= bit_of(size);
}

void ShippingTimes::note_exceeds(const Size& size, Seconds time) {
  if (time <= of(size)) return;
  finding_[class_of(size)] = last_finding_ = static_cast<float>(time - size.least);
  known_ |= bit_of(size);
  timed_ &= ~bit_of(size);
}

}  // namespace delta::decision
