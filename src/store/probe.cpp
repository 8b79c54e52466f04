#include "delta/store/probe.h"

#include <algorithm>

#include "delta/store/ledger.h"

namespace delta::store {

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
  for (const ObjectRecord& object : probe.objects) {
    for (const coverage::Region& region : object.regions) coverage::gather(probe.held, region);
  }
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
