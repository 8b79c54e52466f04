#include "delta/routing/demand.h"

#include <algorithm>

#include "delta/fleet/directory.h"
#include "delta/routing/estimate.h"
#include "delta/routing/orders.h"
#include "delta/store/units.h"

namespace delta::routing {
namespace {

/// One unit of every object that a table's scans reach.
struct Layer {
  int unit = policy::Unit::all_columns;
  double heap_width = 0;
  double packed_width = 0;
  space::RangeSet keys;
  space::RangeSet missing;
};

std::vector<Layer> layers_of(const TableNeed& table, bool held) {
  const store::Heap& heap = *table.probe.heap;
  std::vector<Layer> layers;
  for (const ScanNeed& scan : table.scans) {
    for (const int unit : store::units_for(heap, scan.region.columns)) {
      const coverage::ColumnSet columns = store::columns_of_unit(heap, unit);
      auto layer = std::ranges::lower_bound(layers, unit, {}, &Layer::unit);
      if (layer == layers.end() || layer->unit != unit) {
        layer = layers.insert(
            layer, {unit, store::unit_heap_width(heap, unit), heap.packed_width(columns)});
      }
      layer->keys = layer->keys | scan.region.keys;
      if (held || scan.missing.empty()) continue;
      const space::RangeSet have =
          coverage::covered(table.probe.held, scan.region.cuts, columns & scan.region.columns);
      layer->missing = layer->missing | (scan.missing - have);
    }
  }
  return layers;
}

/// Of loading all of a unit, which would take `bytes` from the repository alone.
policy::Cost load_cost(const fleet::Market& market, const store::Heap& heap, space::Object object,
                       int unit, double bytes) {
  if (market.empty()) return heap.byte_cost * bytes;
  return market.cost({{store::whole_units(heap, {object, object + 1}, unit)}}, bytes);
}

space::RangeSet missing_keys(const TableNeed& table) {
  space::RangeSet keys;
  for (const ScanNeed& scan : table.scans) keys = keys | scan.missing;
  return keys;
}

/// Their shares are left in bytes of the footprint.
void add_touches(policy::Demand& demand, const TableNeed& table, const Situation& situation,
                 const fleet::Market& market) {
  const store::Heap& heap = *table.probe.heap;
  const std::vector<Layer> layers = layers_of(table, situation.held);
  const std::vector<space::Object> objects = heap.tiling.objects(table.keys());
  // A lookup by id touches every object, and growing to that size would take most of its time.
  demand.touches.reserve(demand.touches.size() + objects.size() * layers.size());
  for (const space::Object object : objects) {
    const space::Range keys = heap.tiling.keys_of(object);
    const store::ObjectRecord* record = table.probe.find(object);
    const double rows = std::max({heap.density.rows(keys), 1.0,
                                  record == nullptr ? 0.0 : static_cast<double>(record->rows)});
    for (const Layer& layer : layers) {
      const space::RangeSet touched = layer.keys.clipped(keys);
      if (touched.empty()) continue;
      policy::Touch touch{{heap.id(), object, layer.unit},
                          static_cast<policy::Bytes>(rows * layer.heap_width),
                          load_cost(market, heap, object, layer.unit, rows * layer.packed_width),
                          (heap.density.rows(touched) + 1e-3) * layer.packed_width,
                          !layer.missing.intersects(keys)};
      if (situation.needs_changes && record != nullptr && heap.is_stale(*record)) {
        touch.pull_cost =
            heap.byte_cost * store::pull_bytes(heap, *record, layer.unit, record->changes);
      }
      demand.touches.push_back(touch);
    }
  }
}

/// Returns what filling it would cost without peers.
policy::Cost add_gap(policy::Demand& demand, const TableNeed& table, const Situation& situation,
                     const fleet::Market& market) {
  if (situation.held || table.is_held()) return 0;
  const store::Heap& heap = *table.probe.heap;
  demand.gaps.push_back({heap.id(), missing_keys(table)});
  const FillEstimate fill(table, situation.top);
  demand.fill_cost +=
      market.empty()
          ? heap.byte_cost * fill.link_bytes
          : market.cost({lacking(table, situation.top), table.probe.held}, fill.link_bytes);
  demand.fill_size += static_cast<policy::Bytes>(fill.heap_bytes);
  return heap.byte_cost * fill.link_bytes;
}

}  // namespace

policy::Demand demand_of(const Situation& situation) {
  policy::Demand demand;
  policy::Cost without_peers = 0;
  for (const TableNeed& table : situation.tables) {
    const fleet::Market market(*table.probe.heap,
                               situation.held ? space::RangeSet{} : missing_keys(table));
    add_touches(demand, table, situation, market);
    without_peers += add_gap(demand, table, situation, market);
    demand.ship_cost = table.probe.heap->byte_cost * situation.ship_bytes;
  }
  if (without_peers > 0) demand.fill_price = demand.fill_cost / without_peers;
  if (situation.tables.size() > 1) std::ranges::sort(demand.touches, {}, &policy::Touch::unit);
  double total = 0;
  for (const policy::Touch& touch : demand.touches) total += touch.share;
  for (policy::Touch& touch : demand.touches) touch.share = total > 0 ? touch.share / total : 0;
  return demand;
}

}  // namespace delta::routing
