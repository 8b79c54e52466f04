#pragma once

// Keeps the promise that any ten runs of a form of query take at most `slowdown` times as long as
// shipping them, plus 100 ms. docs/internals/guard.md has the reasoning.
//
// Each run earns its multiple of the time of shipping, and pays the time that it took. The next run
// lies in ten windows of ten runs, which reach back over the last nine runs and on into runs to
// come. Those can always ship, and so are sure to earn something. A run may take as long as leaves
// every one of its windows within the promise.

#include <array>
#include <cstdint>

#include "delta/core/decision/shipping_times.h"

namespace delta::decision {

/// It owns no other memory, so it can lie in shared memory.
class TimeAccount {
 public:
  /// How long a fetch will take, for which fetch_time gave `expected`.
  Seconds fetching(Seconds expected) const { return expected * fetch_ratio_ + fetch_delay_; }
  void note_fetch(Seconds expected, Seconds took);
  /// A fetch was not tried, so one slow fetch must not count for ever.
  void doubt_fetches();

  /// What every run may take, whatever the others did.
  static Seconds least_allowance(Seconds to_ship);
  /// What the next run may take.
  Seconds allowance(double slowdown, Seconds to_ship) const;

  /// The same for a local run, which is no investment, and so does not borrow from the runs to
  /// come.
  Seconds allowance_alone(double slowdown, Seconds to_ship) const;

  struct Run {
    Seconds to_ship = 0;
    Seconds took = 0;
    /// The part of that which would be spent again, if the same run tried the store again.
    Seconds recurring = 0;
    bool was_abandoned = false;
  };
  /// Counts a run that tried the store, whichever route it then took. If the account could not bear
  /// another like it, the form rests. `indexes` is any number that changes with the store's.
  void book(double slowdown, const Run& run, std::uint64_t indexes);

  /// Whether the next run should ship without a look at the store.
  bool rests(std::uint64_t indexes) const { return rest_ > 0 && indexes == indexes_; }
  void book_rest(double slowdown, Seconds to_ship);
  /// The `recurring` time of the run that began the rest.
  Seconds slow_time() const { return slow_time_; }

  /// Whether even a run that takes no time is worth booking.
  bool is_strained() const;

  ShippingTimes shipping;

 private:
  void add_surplus(Seconds surplus);

  /// Of the last runs, the latest first.
  std::array<float, 9> surpluses_{};
  int runs_ = 0;

  double fetch_ratio_ = 1;
  Seconds fetch_delay_ = 0;

  /// Runs in a row that took more than they earned, and by how much in all.
  int slow_runs_ = 0;
  Seconds excess_ = 0;
  /// Abandoned runs in a row.
  int abandoned_ = 0;
  /// Runs still to be shipped.
  int rest_ = 0;
  std::uint64_t indexes_ = 0;
  Seconds slow_time_ = 0;
};

}  // namespace delta::decision
