#include "delta/cache/routing/orders.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "delta/cache/store/deferred_fills.h"
#include "delta/cache/store/pieces.h"
#include "delta/cache/store/units.h"

namespace delta::routing {
namespace {

/// The keys of the objects that would have to forget some regions to take in `wanted`. Regions that
/// meet also leave their union, so each is counted twice.
space::RangeSet crowded_keys(const TableNeed& table, const coverage::Regions& wanted) {
  const coverage::Tiling& tiling = table.probe.heap->tiling;
  coverage::Regions distinct;
  for (const coverage::Region& region : wanted) coverage::gather(distinct, region);
  std::map<space::Object, coverage::Regions> added;
  for (const coverage::Region& region : distinct) {
    for (const space::Object object : tiling.objects(region.keys)) {
      added[object].push_back({region.keys.clipped(tiling.keys_of(object))});
    }
  }
  space::RangeSet keys;
  for (const auto& [object, regions] : added) {
    const store::ObjectRecord* held = table.probe.find(object);
    if (held == nullptr) continue;
    if (held->regions.size() + 2 * regions.size() > store::max_regions_in_object ||
        coverage::count_ranges(held->regions) + 2 * coverage::count_ranges(regions) >
            store::max_ranges_in_object) {
      keys.add(tiling.keys_of(object));
    }
  }
  return keys;
}

/// A query with many scans relies on many regions, and would lose some as it gained others. So in a
/// crowded object it asks for one region that serves them all.
coverage::Regions merged_where_crowded(const TableNeed& table, coverage::Regions wanted) {
  constexpr std::size_t few_scans = 4;
  if (table.scans.size() <= few_scans) return wanted;
  coverage::Region merged{crowded_keys(table, wanted)};
  if (merged.keys.empty()) return wanted;
  merged.keys = merged.keys & (table.keys() | coverage::keys_of(wanted));
  for (const ScanNeed& scan : table.scans) merged.columns = merged.columns | scan.region.columns;
  wanted = coverage::outside(wanted, merged.keys);
  wanted.push_back(std::move(merged));
  return wanted;
}

store::FetchOrder check_of(const TableNeed& table) {
  store::FetchOrder order{&table.probe, {}, table.keys()};
  order.relies_on_unique_keys = table.must_check_unique_keys();
  return order;
}

}  // namespace

coverage::Regions lacking(const TableNeed& table, const std::optional<footprint::TopN>& top) {
  coverage::Regions regions;
  for (const ScanNeed& scan : table.scans) {
    if (scan.missing.empty()) continue;
    std::ranges::move(scan.without_null_positions(
                          scan.to_fetch(table.probe.held, table.fetched_share(scan, top))),
                      std::back_inserter(regions));
  }
  return merged_where_crowded(table, std::move(regions));
}

std::vector<store::FetchOrder> tick_orders(const StoreLookup& lookup) {
  std::vector<store::FetchOrder> orders;
  for (const TableNeed& table : lookup.tables()) orders.push_back(check_of(table));
  return orders;
}

std::vector<store::FetchOrder> fetch_orders(StoreLookup& lookup, source::Source& source,
                                            const decision::Fetch& fetch) {
  const bool fills = !lookup.is_held();
  std::vector<store::FetchOrder> orders;
  for (const TableNeed& table : lookup.tables()) {
    store::FetchOrder order = check_of(table);
    order.pull_all = fetch.again || (fills && !fetch.goes_on && worth_asking_for_changes(table));
    if (fills && !table.is_held()) {
      order.wanted = lacking(table, lookup.footprint().top);
      order.top = lookup.top_request(source);
    }
    for (const ScanNeed& scan : table.scans) {
      if (const store::UniqueLookup* values = scan.lookup()) order.lookups.push_back(*values);
    }
    if (fetch.goes_on) order.follows = lookup.paths().follows(lookup.tables(), orders.size());
    if (std::isfinite(fetch.byte_limit)) {
      order.byte_limit =
          static_cast<std::uint64_t>(std::min(fetch.byte_limit, store::largest_reply));
    }
    orders.push_back(std::move(order));
  }
  return orders;
}

bool can_be_deferred(const StoreLookup& lookup) {
  if (lookup.footprint().top && !lookup.may_be_held()) return false;
  return std::ranges::none_of(lookup.tables(), [](const TableNeed& table) {
    return table.probe.heap->is_asked_by_value() ||
           std::ranges::any_of(table.scans, [](const ScanNeed& scan) { return scan.lookup(); });
  });
}

bool defer_fetch(const StoreLookup& lookup, Oid user) {
  bool is_new = false;
  for (const TableNeed& table : lookup.tables()) {
    const store::Heap& heap = *table.probe.heap;
    coverage::Regions regions;
    if (!lookup.may_be_held()) regions = lacking(table, std::nullopt);
    // To fetch what is held is to bring it up to date.
    for (const store::ObjectRecord* object : table.probe.reached(table.keys())) {
      if (!object->is_stale()) continue;
      for (const coverage::Region& region : object->regions) coverage::gather(regions, region);
    }
    if (regions.empty() || store::is_being_filled(heap, coverage::keys_of(regions))) continue;
    store::defer_fill(heap, user, regions);
    is_new = true;
  }
  return is_new;
}

coverage::Regions regions_to_load(const StoreLookup& lookup, std::size_t place,
                                  const policy::Choice& choice, double known_bytes) {
  const TableNeed& table = lookup.tables()[place];
  const std::optional<footprint::TopN>& top = lookup.footprint().top;
  const store::Heap& heap = *table.probe.heap;
  coverage::Regions regions;
  if (choice.route != policy::Route::fill) return regions;
  for (const policy::Unit& unit : choice.load) {
    if (unit.heap != heap.id()) continue;
    coverage::gather(regions,
                     store::whole_units(heap, {unit.object, unit.object + 1}, unit.column));
  }
  const FillEstimate& fill = lookup.fills()[place];
  const double bytes = std::max({fill.link_bytes, fill.heap_bytes, known_bytes});
  const bool too_large =
      !top && !table.is_held() &&
      (fill.rows > 2 * store::rows_in_piece || bytes > 2 * store::bytes_in_piece);
  return choice.load.empty() && too_large ? lacking(table, top) : regions;
}

}  // namespace delta::routing
