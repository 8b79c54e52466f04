#include "delta/policy/ranking_policy.h"

#include <algorithm>

namespace delta::policy {
namespace {

/// A unit is hot if two of this many latest queries used it.
constexpr std::uint64_t hot_window = 256;

}  // namespace

Choice RankingPolicy::choose(const Demand& demand) {
  holdings_.use(demand);
  return decide(demand);
}

Choice RankingPolicy::preview(const Demand& demand) const {
  if (!demand.gaps.empty()) return {Route::ship, "part of the footprint is not held"};
  if (demand.pull_cost() > 0) return {Route::pull, "the footprint is held, but has changed"};
  return {Route::local, "the footprint is held"};
}

void RankingPolicy::stored(const Unit& unit, Bytes size) {
  holdings_.store(unit, size, rank_stored(unit, size));
}

void RankingPolicy::dropped(HeapId heap) {
  const auto& units = holdings_.units();
  for (auto at = units.lower_bound(before_all_of(heap));
       at != units.end() && at->first.heap == heap;) {
    const Unit unit = (at++)->first;
    holdings_.remove(unit);
  }
}

std::vector<Unit> RankingPolicy::victims(Bytes room,
                                         const std::function<bool(const Unit&)>& eligible) const {
  return holdings_.lowest(room, eligible);
}

bool RankingPolicy::hot(const Unit& unit) const {
  const Holdings::Holding* holding = holdings_.find(unit);
  return holding != nullptr && holding->previous_use > 0 &&
         holdings_.now() - holding->previous_use < hot_window;
}

std::vector<Unit> RankingPolicy::held_among(std::span<const Update> updates) const {
  std::vector<Unit> units;
  for (const Update& update : updates) {
    if (holdings_.holds(update.unit)) units.push_back(update.unit);
  }
  std::ranges::sort(units);
  units.erase(std::unique(units.begin(), units.end()), units.end());
  return units;
}

}  // namespace delta::policy
