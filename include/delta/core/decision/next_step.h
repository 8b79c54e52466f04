#pragma once

// What one run of a part does next, as a pure function of what is known of it.
//
// Execution takes the step, records its outcome among the facts, and asks again, until the step is
// to run locally or to ship. EXPLAIN asks the same way, and stops at the first step that would use
// the link. So every rule of routing belongs here, where both will follow it.
//
// Two things always hold. A run is local only if its rows are held and current. And a run ends,
// since each other step adds a fact that rules out its repetition: there is at most one tick, one
// question to the policy, one count, two fetches, and one more for each join that passes keys on.
// It waits for other backends only a few times.

#include <optional>
#include <string>
#include <string_view>
#include <variant>

#include "delta/core/decision/ship.h"
#include "delta/core/policy/policy.h"
#include "delta/core/policy/stake.h"
#include "delta/core/space/interval.h"

namespace delta::decision {

/// What the store has of the footprint.
struct StoredRows {
  bool held = false;
  /// What it has is valid at an instant that the statement may show.
  bool current = false;
  /// A tick has shown changes that have not been pulled. Needed if they are held but not current.
  bool changed = false;
};

/// What the policy makes of rows that are missing or out of date.
struct Advice {
  policy::Route route = policy::Route::ship;
  std::string_view reason;
  /// Missing if the policy wants the rows whatever they cost.
  std::optional<policy::Stake> stake;
};

/// What the store needs before it can answer, whether or not that is worth its cost.
enum class Remedy { none, tick, fetch };

/// Sharing a tick can take a round trip more than asking, if the one under way began too early.
enum class TickSharing { never, after_a_wait, always };

/// A run's dealings with other backends that need the same tick or rows.
struct Turns {
  TickSharing tick_sharing = TickSharing::never;
  /// How often it has waited for a leader that finished, and for one that did not.
  int waits = 0;
  int desertions = 0;
  /// What it has been told to go ahead with.
  Remedy taken_for = Remedy::none;
};

/// Whether there is time for the remedy.
struct Timing {
  Seconds remedy = 0;
  Seconds allowed = 0;
  Seconds shipping = 0;
  /// Whether a loader could make the fetch.
  bool can_defer = false;
};

/// Some facts are dear to find, so each says from when it is needed. A hit needs only `rows`.
struct Facts {
  /// Whatever has ruled the store out, be it the query itself or a step that failed.
  std::optional<Ship> obstacle;
  StoredRows rows;
  /// The caller is sure to read the whole result.
  bool reads_all = true;

  /// Why the `remedy` may not be tried yet, if it has lately failed. Needed until there is advice.
  std::optional<std::string> setback;
  /// False if ticks have cost far more than they saved, and this one would too. Needed likewise.
  bool can_afford_tick = true;
  std::optional<Advice> advice;
  /// Why the store takes no rows just now. Needed with advice to fetch.
  std::optional<Cause> store_refusal;
  /// What shipping is known to cost, as a multiple of the estimate.
  std::optional<double> counted_share;

  /// Missing if time is no object. Needed for a tick, and with advice to fetch.
  std::optional<Timing> timing;
  /// The most joins through which one table's rows give another its keys.
  int joins = 0;

  /// Missing if the run waits for nobody, as in EXPLAIN.
  std::optional<Turns> turns;

  bool has_ticked = false;
  int fetches = 0;
};

struct RunLocally {
  bool operator==(const RunLocally&) const = default;
};
/// Ask the repository whether the held rows have changed. This sets `has_ticked`.
struct Tick {
  bool operator==(const Tick&) const = default;
};
/// Wait for a backend that is bringing the same, or else let others wait. This adds to `turns`.
struct TakeTurn {
  bool operator==(const TakeTurn&) const = default;

  Remedy remedy = Remedy::fetch;
};
/// Price the routes, and let the policy choose. This sets `advice`.
struct AskPolicy {
  bool operator==(const AskPolicy&) const = default;
};
/// Have the repository count the result's rows. This sets `counted_share`.
struct Count {
  bool operator==(const Count&) const = default;
};
/// Fill what is missing and pull what has changed. This adds to `fetches`.
struct Fetch {
  bool operator==(const Fetch&) const = default;

  /// The most that the repository may send, which may be infinite.
  double byte_limit = space::infinity;
  /// The rows changed during the last fetch, so any changes at all are asked for.
  bool again = false;
  /// The last fetch gave the keys of a join. The repository is to follow the joins after that one.
  bool goes_on = false;
};
using Step = std::variant<RunLocally, TakeTurn, Tick, AskPolicy, Count, Fetch, Ship>;

Step next_step(const Facts& facts);
Remedy remedy(const Facts& facts);

/// Whether a run that ships for this cause first waits for one that is shipping the same query.
bool takes_turn_to_ship(const Turns& turns, Cause cause);

}  // namespace delta::decision
