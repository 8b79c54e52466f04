#pragma once

// A policy chooses the route of each query, and what the store should keep. It sees only sizes and
// costs, never rows, so a bad choice costs bytes and cannot change an answer. The server and the
// simulator run the same policies through this interface.

#include <boost/container/pmr/memory_resource.hpp>
#include <compare>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "delta/core/space/curve.h"

namespace delta::policy {

/// Room in the cache: heap bytes.
using Bytes = std::int64_t;
/// Bytes on the link, times the server's `byte_cost`.
using Cost = double;
/// Names one heap of the store, across all databases.
using HeapId = std::uint64_t;

enum class Route : std::uint8_t { local, pull, fill, ship };

/// What a policy keeps or drops as one: an object, or with `columns 'apart'`, one column of it.
struct Unit {
  static constexpr int all_columns = -1;
  /// In the place of a column: the unit is a remembered answer, and `object` is a hash of its key.
  static constexpr int answer = -2;
  HeapId heap = 0;
  space::Object object = 0;
  int column = all_columns;
  auto operator<=>(const Unit&) const = default;
};

/// A unit that a query's footprint reaches.
struct Touch {
  Unit unit;
  Bytes size = 0;      ///< Of the whole unit, once loaded.
  Cost load_cost = 0;  ///< Of the whole unit.
  double share = 0;    ///< Of the query's yield. A demand's shares sum to at most one.
  bool held = false;   ///< The store has the footprint's part of it, stale or not.
  /// Of the changes that this query cannot do without. Zero if the unit is young enough.
  Cost pull_cost = 0;
};

/// The keys of a footprint that the store lacks.
struct Gap {
  HeapId heap = 0;
  space::RangeSet keys;
};

/// One query, as a policy sees it.
struct Demand {
  std::vector<Touch> touches;
  std::vector<Gap> gaps;  ///< Empty if all is held.
  Cost ship_cost = 0;
  Cost fill_cost = 0;   ///< Of the gaps alone, without the touches' `pull_cost`.
  Bytes fill_size = 0;  ///< The room that filling the gaps takes.
  /// `fill_cost` as a share of what the repository alone would ask. Peers make it less than one.
  double fill_price = 1;
  /// What the query would cost even if its rows were held and unchanged, if that is worth counting.
  Cost hit_cost = 0;

  /// Of all the changes that the query cannot do without.
  Cost pull_cost() const {
    Cost total = 0;
    for (const Touch& touch : touches) total += touch.pull_cost;
    return total;
  }
};

struct Choice {
  Route route = Route::ship;
  /// For the analyst. A string literal.
  std::string_view reason;
  /// For `fill`, or with `backing`: the most it may cost before shipping is better after all.
  Cost budget = 0;
  /// Whole units to load. With `fill` they are loaded first and answer the query, in place of the
  /// gaps; with any other route they are loaded in the background.
  std::vector<Unit> load;
  /// Units to drop. A fill of gaps names none for room: the store asks for `victims` once it knows
  /// the true size.
  std::vector<Unit> evict;

  /// What stands behind a fill or a pull, besides the estimates. See stake.h.
  struct Backing {
    Cost paid = 0;
    Cost credit = 0;
  };
  /// Missing if the policy wants the rows whatever they cost, as those of the papers do.
  std::optional<Backing> backing;
};

/// Rows of an object changed at the repository.
struct Update {
  Unit unit;
  Cost cost = 0;  ///< Of pulling them, into as much of the unit as is held, or all if none is.
};

/// Chooses routes, and what to hold. The store is the truth: a policy's state may be lost at any
/// time, and a load or eviction that it asked for may never happen. Callers serialise all calls.
class Policy {
 public:
  virtual ~Policy() = default;

  /// Chooses a route, and counts the query as having happened.
  virtual Choice choose(const Demand& demand) = 0;
  /// The route that `choose` would most likely take. Changes nothing.
  virtual Choice preview(const Demand& demand) const = 0;
  /// The query was shipped, whatever the choice had been, and this is what that cost.
  virtual void shipped(const Demand& demand, Cost cost) = 0;
  /// The query was answered from the store. That cost `spent` on the link, and shipping its result
  /// would have cost `yield`. Optional: it lets a policy correct for bad estimates.
  virtual void answered(const Demand& /*demand*/, Cost /*spent*/, Cost /*yield*/) {}

  /// A remembered answer of `size` bytes has saved `yield`, or is expected to. Returns whether it
  /// is worth what it would displace.
  virtual bool credit_answer(const Unit& /*unit*/, Bytes /*size*/, Cost /*yield*/) { return false; }

  /// A tick arrived. Returns the units to pull now, ahead of any query.
  virtual std::vector<Unit> updated(std::span<const Update> updates) = 0;
  /// The unit has no outstanding changes any more.
  virtual void pulled(const Unit& unit) = 0;
  /// The store now holds `size` bytes of the unit, by anyone's wish. An empty object is held at
  /// size zero.
  virtual void stored(const Unit& unit, Bytes size) = 0;
  virtual void evicted(const Unit& unit) = 0;
  /// All units of the heap are gone.
  virtual void dropped(HeapId heap) = 0;

  /// Held units, least valued first, that free at least `room` if there are enough. Changes
  /// nothing. Only those for which `eligible` is true are named.
  virtual std::vector<Unit> victims(Bytes room,
                                    const std::function<bool(const Unit&)>& eligible) const = 0;
  virtual void resize(Bytes capacity) = 0;
  /// Bounds the policy's memory: it keeps track of at most this many held units, and ignores news
  /// of more. Those stay in the store, but cannot be named as victims.
  virtual void limit_units(std::size_t units) = 0;
  /// True once, when it has ignored some units and has since got room for them. It should then be
  /// told again what the store holds.
  virtual bool take_wish_for_units() = 0;
  /// Whether the unit is asked for often enough that `delta.preship` should pull it ahead.
  virtual bool hot(const Unit& unit) const = 0;
};

/// One line of the table of policies.
struct Kind {
  std::string_view name;
  /// Holds parts of objects, and not only whole units.
  bool regions = false;
  /// Holds all of every table that is queried, whatever the cache's size.
  bool unbounded = false;
  /// Never holds anything by its own choice.
  bool passive = false;
  /// Builds the policy, and all that it ever keeps, in `memory`, which may be shared between
  /// processes. When that runs out, calls throw std::bad_alloc and the policy must be discarded.
  /// It need not be destroyed: releasing `memory` is enough.
  Policy* (*make)(boost::container::pmr::memory_resource& memory, Bytes capacity,
                  std::uint64_t seed) = nullptr;
};

/// Every policy that `delta.policy` accepts. The first is the default.
std::span<const Kind> kinds();

}  // namespace delta::policy
