#include "delta/store/probe.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "delta/store/ledger.h"

namespace delta::store {
namespace {

/// An order in which regions are equivalent if only their keys differ.
struct ByColumnsAndCuts {
  bool operator()(const coverage::Region* a, const coverage::Region* b) const {
    if (a->columns != b->columns) return a->columns < b->columns;
    return std::ranges::lexicographical_compare(a->cuts, b->cuts, {}, fields, fields);
  }
  static std::tuple<int, double, double> fields(const coverage::Cut& cut) {
    return {cut.column, cut.interval.low, cut.interval.high};
  }
};

/// As coverage::gather would make them, but not in quadratic time: each top-N query can leave a cut
/// of its own.
coverage::Regions regions_of(std::span<const ObjectRecord> objects) {
  coverage::Regions regions;
  std::map<const coverage::Region*, std::size_t, ByColumnsAndCuts> places;
  for (const ObjectRecord& object : objects) {
    for (const coverage::Region& region : object.regions) {
      const auto [place, is_new] = places.try_emplace(&region, regions.size());
      if (is_new) {
        regions.push_back(region);
      } else {
        for (const space::Range& range : region.keys) regions[place->second].keys.add(range);
      }
    }
  }
  return regions;
}

}  // namespace

std::optional<Probe> Probe::take(HeapPointer heap, const space::RangeSet& keys, Snapshot snapshot) {
  const Catalog catalog(snapshot);
  std::optional<TickRecord> tick = catalog.tick(heap->record.heap);
  if (!tick) return std::nullopt;

  Probe probe{heap, std::move(tick->checked),
              catalog.objects(heap->record.heap, heap->objects(keys))};
  Tick& checked = probe.checked;
  const coverage::Validity known =
      ledger::confirmed(heap->id(), {checked.position, checked.position, checked.at});
  checked.position = known.through;
  checked.at = known.at;
  if (heap->tracking == remote::Tracking::immutable) {
    const coverage::Validity always;
    checked = {{}, always.through, always.at};
  }
  probe.held = regions_of(probe.objects);
  return probe;
}

const ObjectRecord* Probe::find(space::Object object) const {
  const auto found = std::ranges::lower_bound(objects, object, {}, &ObjectRecord::object);
  return found != objects.end() && found->object == object ? &*found : nullptr;
}

std::vector<const ObjectRecord*> Probe::reached(const space::RangeSet& keys) const {
  std::vector<const ObjectRecord*> found;
  for (const ObjectRecord& object : objects) {
    if (keys.intersects(heap->tiling.keys_of(object.object))) found.push_back(&object);
  }
  return found;
}

coverage::Validity Probe::validity(const space::RangeSet& keys) const {
  coverage::Validity all{0, checked.position, checked.at};
  for (const ObjectRecord* object : reached(keys)) {
    const Tick& last = object->stale_since ? *object->stale_since : checked;
    all = all & coverage::Validity{object->valid_from, last.position, last.at};
  }
  return all;
}

}  // namespace delta::store
