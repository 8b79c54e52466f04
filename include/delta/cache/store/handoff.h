#pragma once

// Passes batches to this database's appliers. The deadlock detector cannot see a wait on a latch,
// so a sender waits only as long as the one that it depends on shows signs of life.

#include <functional>
#include <optional>

#include "delta/cache/store/batch.h"

struct dsm_segment;

namespace delta::store {

/// False if the appliers are stuck, or none could be started. Fetching for it would be a waste.
bool applier_responds();
/// Has an applier started while the rows are fetched. That takes longer than storing a few.
void expect_batch();

/// A batch on its way to an applier, while its sender does something else. If it is destroyed
/// before an applier has begun on it, the batch is withdrawn.
class Handover {
 public:
  explicit Handover(const Batch& batch);
  Handover(const Handover&) = delete;
  Handover& operator=(const Handover&) = delete;
  ~Handover();

  /// Waits until the batch is committed. Otherwise returns why it was not, or may not have been.
  /// When its Patience ends, the failure `is_overdue`. The batch is then applied without its
  /// sender, unless the appliers have fallen behind by dozens of such.
  std::optional<pg::Error> wait();

 private:
  /// Null if there was no room for it.
  dsm_segment* segment_ = nullptr;
  Oid heap_;
  coverage::Moment posted_at_ = 0;
  bool queued_ = false;
};

/// Makes a Handover, and waits for it.
std::optional<pg::Error> hand_over(const Batch& batch);
bool is_overdue(const pg::Error& failure);

/// For an applier: passes the next batch that it may write to `apply`, and the outcome to its
/// sender. False if there was none.
bool take_batch(const std::function<std::optional<pg::Error>(const Batch&)>& apply);

/// For an applier, at least once a second.
void show_life();

}  // namespace delta::store
