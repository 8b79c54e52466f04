#pragma once

// Lets one request serve a crowd. A process that is about to ask a source for something takes a
// turn. If another is already asking for that, it waits. If not, it leads, and others wait for it.
//
// Nothing is handed from a leader to its waiters. They look again where the reply was put, by their
// own rules and rights, so a turn can cost time but never change an answer. A process that leads
// never waits, so waits form no cycle. A leader that shows no pulse for a while is given up on.

#include <functional>
#include <limits>
#include <span>

#include "delta/core/coverage/validity.h"
#include "delta/core/coverage/want.h"

namespace delta::source {

inline constexpr coverage::Moment no_deadline = std::numeric_limits<coverage::Moment>::max();

class Turn {
 public:
  struct Terms {
    /// No later than when the caller last found that it lacks what it wants.
    coverage::Moment looked_at = coverage::never;
    /// A request that was made earlier is not waited for.
    coverage::Moment not_before = coverage::never;
    /// For a lone waiter. In a crowd, the time until then is multiplied by `crowding`.
    coverage::Moment deadline = no_deadline;
  };

  enum class Outcome {
    /// The caller makes its own request, as a leader if that was possible.
    go_ahead,
    /// A leader has finished, well or badly. The caller looks again, and may take another turn.
    finished,
    /// The same, but the leader was cancelled or killed.
    deserted,
    /// The same, but the leader was given up on. It may yet finish, and serve a later wait.
    stalled,
  };

  Turn() = default;
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  /// Deserts the waiters, unless `finish` was called.
  ~Turn();

  /// Finishes any earlier lead in the same instant, so that a process which is already connected
  /// leads the next request too.
  Outcome take(std::span<const coverage::Want> wants, const Terms& terms);
  /// Takes turns while `is_lacking`, a few at most. If it returns true, the caller makes the
  /// request, and it has begun.
  bool take_while(const std::function<bool()>& is_lacking, const coverage::Want& want,
                  coverage::Moment deadline = no_deadline);
  /// The request will be made. If a lead ends before this, its waiters have nothing new to look at.
  void begin() { has_begun_ = true; }
  void finish();
  /// Finishes, and sends all the waiters ahead, since no leader could serve them.
  void dismiss_waiters();

  bool leads() const { return flight_ != 0; }
  /// Whether any process has come to wait for this lead.
  bool has_waiters() const;

 private:
  /// The request that it leads, or zero.
  std::uint64_t flight_ = 0;
  bool has_begun_ = false;
  /// How many of its leaders have been given up on.
  int stalls_ = 0;
};

/// About how many times as long as usual it would take, if all who wait for this process asked at
/// once. They would share the link and the repository, so giving up is worth that much less.
int crowding();

}  // namespace delta::source
