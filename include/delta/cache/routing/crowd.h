#pragma once

// One run's place among the others that need the same tick or rows at the same time.

#include <vector>

#include "delta/cache/routing/store_lookup.h"
#include "delta/core/decision/next_step.h"
#include "delta/source/turn.h"

namespace delta::routing {

class Crowd {
 public:
  /// `start` is no later than the lookup's first look.
  Crowd(const StoreLookup& lookup, source::Source& source, coverage::Moment start)
      : lookup_(lookup), source_(source), looked_at_(start) {}

  /// Says whether the run's tick could as well be another's.
  decision::TickSharing tick_sharing() const;

  /// Waits for a backend that is making the request, or else lets others wait for this run. It
  /// returns true if the store must be looked at again.
  bool take_turn(const decision::TakeTurn& step, const coverage::Window& window,
                 coverage::Moment deadline, decision::Turns& turns);
  /// It must be begun before the link is used, and finished once the run will store no more.
  source::Turn& turn() { return turn_; }

  bool has_waited() const { return has_waited_; }

 private:
  const StoreLookup& lookup_;
  source::Source& source_;
  source::Turn turn_;
  coverage::Moment looked_at_;
  /// The rows that the run lacked when a leader last finished.
  std::vector<coverage::Want> lacked_;
  bool has_waited_ = false;
};

}  // namespace delta::routing
