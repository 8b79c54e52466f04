#pragma once

// Passes batches to this database's applier. The deadlock detector cannot see a wait on a latch, so
// a sender waits only as long as the applier shows signs of life.

#include <functional>
#include <limits>
#include <optional>

#include "delta/cache/store/batch.h"

struct dsm_segment;

namespace delta::store {

inline constexpr coverage::Moment no_deadline = std::numeric_limits<coverage::Moment>::max();

/// False if the applier is stuck, or could not be started. Fetching for it would be a waste.
bool applier_responds();

/// A batch on its way to an applier, while its sender does something else. If it is destroyed
/// before an applier has begun on it, the batch is withdrawn.
class Handover {
 public:
  explicit Handover(const Batch& batch);
  Handover(const Handover&) = delete;
  Handover& operator=(const Handover&) = delete;
  ~Handover();

  /// Waits until the batch is committed. Otherwise returns why it was not, or may not have been.
  /// At `deadline` the failure `is_overdue`. The batch is then applied without its sender, unless
  /// the appliers have fallen behind by dozens of such.
  std::optional<pg::Error> wait(coverage::Moment deadline = no_deadline);

 private:
  /// Null if there was no room for it.
  dsm_segment* segment_ = nullptr;
  bool queued_ = false;
};

/// Makes a Handover, and waits for it.
std::optional<pg::Error> hand_over(const Batch& batch, coverage::Moment deadline = no_deadline);
bool is_overdue(const pg::Error& failure);

/// For the applier: passes the oldest waiting batch to `apply`, and the outcome to its sender.
/// False if none was waiting.
bool take_batch(const std::function<std::optional<pg::Error>(const Batch&)>& apply);

/// For the applier, at least once a second.
void show_life();

}  // namespace delta::store
