#include "delta/core/coverage/want.h"

#include <bit>

#include "delta/core/coverage/holdings.h"

namespace delta::coverage {

std::uint64_t hash_of(std::initializer_list<std::uint64_t> numbers) {
  std::uint64_t hash = numbers.size();
  for (const std::uint64_t number : numbers) {
    hash = (hash + 1) * 0x9e3779b97f4a7c15;
    hash = (hash ^ (hash >> 29) ^ number) * 0xbf58476d1ce4e5b9;
    hash ^= hash >> 32;
  }
  return hash;
}

Want Want::whole(Kind kind, std::initializer_list<std::uint64_t> names) {
  return part(kind, names, {{{0, 1}}});
}

Want Want::part(Kind kind, std::initializer_list<std::uint64_t> names, Region region) {
  return {hash_of({static_cast<std::uint64_t>(kind), hash_of(names)}), std::move(region)};
}

WantSketch::WantSketch(const Want& want) : subject_(want.subject), selection_(want.selection) {
  const Region& region = want.region;
  for (const int column : region.columns.members()) columns_.set(column % columns_.size());
  for (const auto& [begin, end] : region.keys) {
    fingerprint_ =
        hash_of({fingerprint_, static_cast<std::uint64_t>(begin), static_cast<std::uint64_t>(end)});
  }
  for (const auto& [column, interval] : region.cuts) {
    fingerprint_ = hash_of({fingerprint_, static_cast<std::uint64_t>(column),
                            std::bit_cast<std::uint64_t>(interval.low),
                            std::bit_cast<std::uint64_t>(interval.high)});
  }
  // Scattered keys, such as hashes, would be coarsened into nearly all keys.
  const space::RangeSet keys = region.keys.coarsened(max_ranges);
  if (keys.measure() / 2 > region.keys.measure() || region.cuts.size() > max_cuts) return;
  keys_.assign(keys.begin(), keys.end());
  cuts_.assign(region.cuts.begin(), region.cuts.end());
}

bool WantSketch::serves(const WantSketch& other) const {
  if (subject_ != other.subject_ || (selection_ != 0 && selection_ != other.selection_) ||
      (other.columns_ & ~columns_).any()) {
    return false;
  }
  if (fingerprint_ == other.fingerprint_) return true;
  if (!implies({other.cuts_.begin(), other.cuts_.end()}, {cuts_.begin(), cuts_.end()})) {
    return false;
  }
  const space::RangeSet brought(std::vector(keys_.begin(), keys_.end()));
  const space::RangeSet needed(std::vector(other.keys_.begin(), other.keys_.end()));
  return !needed.empty() && (needed & brought).measure() >= (needed - brought).measure();
}

}  // namespace delta::coverage
