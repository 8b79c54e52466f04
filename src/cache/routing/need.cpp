#include "delta/cache/routing/need.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "delta/cache/routing/selectivity.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/settings.h"
#include "delta/core/space/cover.h"
#include "delta/core/space/union.h"

namespace delta::routing {
namespace {

/// Most hits show at this precision, which is quick.
constexpr double rough_excess = 0.5;
/// Naming a cell costs about as many bytes as this much of a row.
constexpr double rows_in_finest_cell = 0.25;
/// A cut as narrow as a lookup by id would scatter a useless region over every object.
constexpr double narrowest_cut = 1e-3;
/// A cut this wide saves less than it costs in hits.
constexpr double widest_cut = 0.95;
/// The share of rows taken to pass a condition of unknown form.
constexpr double unknown_share = 0.5;
/// About what a request costs by itself.
constexpr double small_result_bytes = 100;

const space::RangeSet stray_keys{{space::stray_key, space::stray_key + 1}};

bool suits_a_glance(const store::Heap& heap, const space::RangeSet& keys) {
  // The papers' policies, and preshipping, must hear of every object that a query reaches.
  if (!heap.abilities().change_log || !store::settings::policy_kind().regions ||
      store::settings::preship()) {
    return false;
  }
  constexpr std::int64_t few_objects = 256;
  const std::int64_t reached = heap.tiling.count(keys);
  // A glance after a change reads all the heap's objects, which must not be many times these.
  return reached > few_objects &&
         4 * reached > heap.tiling.count({heap.description.curve.home_keys()});
}

}  // namespace

std::optional<ScanNeed> ScanNeed::of(const footprint::ScanFootprint& scan,
                                     const store::Heap& heap) {
  ScanNeed need(scan, heap);
  for (const int column : scan.columns.members()) {
    const auto converted =
        std::ranges::find(heap.converted, column, &store::Heap::ConvertedColumn::own);
    const int stored =
        converted != heap.converted.end() ? converted->stored : heap.repository_columns.at(column);
    if (stored < 0) return std::nullopt;
    need.read_columns.add(stored);
  }
  need.region.columns = need.read_columns | heap.base_columns;
  need.add_cuts();
  // No shape says anything of a hash, and no density says how many rows share one value.
  const space::Curve& curve = heap.description.curve;
  if (!curve.keeps_order() || (curve.dimensions() == 1 && heap.description.rows_per_key > 0)) {
    const std::optional<footprint::Pins> pins = scan.equalities.constant_pins(heap.position);
    if (pins && can_be_placed(*pins, heap)) {
      need.place(std::make_shared<const ValueList>(*pins), pins->used_conditions);
      return need;
    }
  }
  need.rough_keys_ = curve.all_keys();
  need.cover(rough_excess, {});
  need.rough_keys_ = need.region.keys;
  if (need.region.keys.contains(space::stray_key)) need.note_strays();
  return need;
}

ScanNeed::ScanNeed(const footprint::ScanFootprint& scan, const store::Heap& heap)
    : unused_conditions(scan.unused_conditions), scan_(&scan), heap_(&heap) {}

double ScanNeed::filter_share() const {
  return share_in_cuts_ * std::pow(unknown_share, unused_conditions);
}

void ScanNeed::add_cuts() {
  for (const auto& [local_column, interval] : scan_->filter.bounds()) {
    const int column = heap_->repository_columns.at(local_column);
    if (std::ranges::count(heap_->position, local_column) > 0 || column < 0) continue;
    const double share = selectivity(scan_->table, local_column, interval);
    confines_other_columns_ = true;
    share_in_cuts_ *= share;
    if (!heap_->has_primary_key()) continue;
    region.columns.add(column);
    region.cuts = coverage::narrowed(std::move(region.cuts), {column, interval});
    if (share < narrowest_cut || share > widest_cut) continue;
    wanted_cuts_ = coverage::narrowed(std::move(wanted_cuts_), {column, interval});
    wanted_share *= share;
  }
}

void ScanNeed::cut_before_top(int local_column) {
  if (heap_->position != std::vector{local_column} || !heap_->has_primary_key()) return;
  for (const auto& [column, interval] : scan_->filter.bounds()) {
    if (column != local_column) continue;
    const coverage::Cut cut{heap_->description.position_columns[0], interval};
    region.cuts = coverage::narrowed(std::move(region.cuts), cut);
    wanted_cuts_ = coverage::narrowed(std::move(wanted_cuts_), cut);
  }
}

void ScanNeed::note_strays() {
  const double strays = heap_->density.rows(stray_keys);
  bool rejects_null = false;
  double null_share = 0;
  for (std::size_t axis = 0; axis < heap_->position.size(); ++axis) {
    const int local_column = heap_->position[axis];
    if (space::may_pass_null(scan_->filter, local_column)) continue;
    rejects_null = true;
    if (!heap_->has_primary_key()) break;
    const coverage::Cut cut{heap_->description.position_columns[axis], {}};
    not_null_ = coverage::narrowed(std::move(not_null_), cut);
    region.cuts = coverage::narrowed(std::move(region.cuts), cut);
    if (strays == 0) continue;
    null_share = std::max(null_share, 1 - selectivity(scan_->table, local_column, {}));
  }
  // Both figures come from samples, so a small difference is noise. If there are more rows than
  // that after all, the fill's limit stops them.
  const double others =
      strays - null_share * heap_->density.rows(heap_->description.curve.all_keys());
  fetched_strays_ = others > strays / 4 ? others : 0;
  // A stray row that passes a filter on position is an oddity.
  passing_strays_ = rejects_null ? 0 : strays;
  rows += passing_strays_ * filter_share();
}

double ScanNeed::rows_under(const space::RangeSet& keys) const {
  if (is_by_value()) {
    // Keys that were named one by one have rows, however few a key has on average.
    constexpr space::Key few_keys = 16;
    double sum = 0;
    for (const space::Range& range : keys) {
      if (range.end - range.begin > few_keys) {
        sum += heap_->density.rows(range);
        continue;
      }
      for (space::Key key = range.begin; key < range.end; ++key) sum += rows_at(key);
    }
    return sum;
  }
  if (!keys.contains(space::stray_key)) return heap_->density.rows(keys);
  return heap_->density.rows(keys - stray_keys) + fetched_strays_;
}

coverage::Regions ScanNeed::without_null_positions(coverage::Region wanted) const {
  if (not_null_.empty() || !wanted.keys.contains(space::stray_key)) return {std::move(wanted)};
  coverage::Regions regions{{stray_keys, wanted.cuts, wanted.columns}};
  for (const coverage::Cut& cut : not_null_) {
    regions[0].cuts = coverage::narrowed(std::move(regions[0].cuts), cut);
  }
  wanted.keys = wanted.keys - stray_keys;
  if (!wanted.keys.empty()) regions.push_back(std::move(wanted));
  return regions;
}

/// A finer cover brings fewer rows that nobody asked for, but takes more bytes to name, now and
/// each time that it is described as held. Their sum is least where the two are equal.
double ScanNeed::fill_excess() const {
  // Naming takes about this many bytes, divided by the excess.
  constexpr double naming = 40;
  const double bytes = rows * heap_->packed_width(region.columns);
  return std::clamp(std::sqrt(naming / std::max(bytes, 1.0)), 0.05, 0.25);
}

/// Where there are rows: an open-ended range has far more keys beyond the home ones.
double ScanNeed::keys_in_row() const {
  const space::Range home = heap_->description.curve.home_keys();
  space::RangeSet populated = rough_keys_.clipped(home);
  if (populated.empty()) populated = {home};
  return static_cast<double>(populated.measure()) / std::max(heap_->density.rows(populated), 1.0);
}

coverage::Region ScanNeed::to_fetch(const coverage::Regions& held, double share) const {
  coverage::Region result = wanted();
  result.keys = missing;
  if (!heap_->abilities().key_ranges || heap_->description.curve.dimensions() == 0) return result;
  if (is_by_value()) {
    result.keys = cells_around(missing);
    return result;
  }

  // Ragged edges are described again by every fill that meets them, so they are worth many times
  // their bytes to be rid of. The spare rows go to making the cells as large as they pay for.
  constexpr double worth_of_smoothing = 8;
  const double row_bytes = share * heap_->packed_width(region.columns);
  const double spare_rows =
      worth_of_smoothing * coverage::naming_bytes(coverage::inside(held, rough_keys_)) / row_bytes;
  const space::RangeSet objects = heap_->tiling.whole_objects(region.keys);
  const double needed_rows = rows_under(missing);
  const int object_bits = heap_->description.curve.shift(heap_->tiling.depth());
  for (int bits = std::bit_width(static_cast<std::uint64_t>(keys_in_row())); bits <= object_bits;
       ++bits) {
    space::RangeSet keys = missing.rounded_out(bits) & objects;
    // A fill that is much dearer than shipping would not be chosen.
    const double extra_rows = heap_->density.rows(keys - region.keys);
    if (extra_rows >
        std::min(spare_rows, rough_excess * needed_rows + small_result_bytes / row_bytes)) {
      break;
    }
    result.keys = std::move(keys);
  }
  return result;
}

void ScanNeed::cover(double excess, const space::RangeSet& settled) {
  const auto finest = static_cast<space::Key>(rows_in_finest_cell * keys_in_row());
  // Before the first cover, all that is known is the mean density, which a crowded patch exceeds.
  const space::Key finest_cell = region.keys.empty() ? finest / 64 : finest;
  const space::Cover found = space::cover(heap_->description.curve, heap_->position, scan_->filter,
                                          {excess, std::max<space::Key>(finest_cell, 1)}, settled);
  region.keys = found.keys & rough_keys_;
  if (!heap_->abilities().key_ranges)
    region.keys = heap_->tiling.whole_objects(region.keys) & rough_keys_;
  const double shape_share = found.shape_measure / static_cast<double>(region.keys.measure() + 1);
  // A shape with no extent, such as a point, may still have its rows.
  const double placed_rows =
      heap_->density.rows(region.keys.clipped(heap_->description.curve.home_keys())) *
      (heap_->description.curve.dimensions() == 0 ? 1 : std::min(shape_share, 1.0));
  rows = (placed_rows + passing_strays_) * filter_share();
}

void ScanNeed::refine() {
  if (!is_by_value()) cover(fill_excess(), {});
}

void ScanNeed::match(const space::RangeSet& have) {
  if (found_) return;  // Its rows are enough, and no region need show that there are no others.
  if (!is_by_value() && !have.contains(region.keys)) cover(fill_excess(), have);
  missing = region.keys - have;
}

std::optional<coverage::Cut> ScanNeed::match_top(const coverage::Regions& held, int column,
                                                 bool descending) {
  std::optional<double> threshold = coverage::held_threshold(held, region, column, descending);
  if (!threshold) {
    if (is_by_value()) return std::nullopt;
    // A finer cover may fit into what is held up to some threshold or other.
    const coverage::Cut any_threshold{column, {space::infinity, -space::infinity}};
    const space::RangeSet some =
        coverage::covered(held, coverage::narrowed(region.cuts, any_threshold), region.columns);
    if (2 * (region.keys & some).measure() < region.keys.measure()) return std::nullopt;
    ScanNeed finer = *this;
    finer.cover(fill_excess(), some);
    finer.region.keys = finer.region.keys & region.keys;
    threshold = coverage::held_threshold(held, finer.region, column, descending);
    if (!threshold) return std::nullopt;
    region.keys = finer.region.keys;
    missing = missing & region.keys;
  }
  return coverage::up_to(column, descending, *threshold);
}

std::optional<store::Probe> probe_of(const store::HeapPointer& heap, const space::RangeSet& keys,
                                     Snapshot snapshot, bool may_glance) {
  return may_glance && suits_a_glance(*heap, keys) ? store::Probe::glance(heap, snapshot)
                                                   : store::Probe::take(heap, keys, snapshot);
}

double TableNeed::fetched_share(const ScanNeed& scan,
                                const std::optional<footprint::TopN>& top) const {
  const store::Heap& heap = *probe.heap;
  if (!top || !heap.has_primary_key() || heap.repository_columns.at(top->column) < 0) {
    return scan.wanted_share;
  }
  const auto wanted_rows = static_cast<double>(top->limit + top->offset + 1);
  return scan.wanted_share * std::min(1.0, wanted_rows / std::max(scan.rows, 1.0));
}

void TableNeed::match() {
  // The branches of a long UNION mostly differ in their keys alone.
  const coverage::Region* last = nullptr;
  space::RangeSet have;
  for (ScanNeed& scan : scans) {
    const coverage::Region& region = scan.region;
    if (last == nullptr || last->cuts != region.cuts || last->columns != region.columns) {
      have = coverage::covered(probe.held, region.cuts, region.columns);
    }
    last = &region;
    scan.match(have);
  }
}

space::RangeSet TableNeed::keys() const {
  return space::union_of(scans, [](const ScanNeed& scan) { return scan.region.keys; });
}

space::RangeSet TableNeed::reach() const { return space::union_of(scans, &ScanNeed::reach); }

bool TableNeed::must_check_unique_keys() const {
  return probe.heap->has_digests() && std::ranges::any_of(scans, &ScanNeed::is_by_unique_key);
}

coverage::Validity TableNeed::validity() const {
  const coverage::Validity rows = probe.validity(keys());
  return must_check_unique_keys() ? rows & store::ledger::unique_keys_confirmed(probe.heap->id())
                                  : rows;
}

bool TableNeed::is_held() const { return std::ranges::all_of(scans, &ScanNeed::is_held); }

store::TableView TableNeed::view() const {
  const store::Heap& heap = *probe.heap;
  store::TableView view = store::empty_view_of(heap);
  view.keys = keys();
  const auto held_rows = static_cast<double>(probe.rows());
  const auto rows_under = [&](const space::RangeSet& keys) {
    // Strays would make the rest seem crowded, and a search by position dear.
    const double estimate = heap.density.rows(keys.clipped(view.curve.home_keys()));
    return estimate > 0 ? std::min(estimate, held_rows) : held_rows;
  };
  view.rows = rows_under(view.keys);
  for (const ScanNeed& scan : scans) {
    const space::RangeSet& keys = scan.region.keys;
    const double rows =
        scan.is_by_value() ? std::min(scan.rows_under(keys), held_rows) : rows_under(keys);
    view.rows = scans.size() == 1 ? rows : std::max(view.rows, rows);
    if (scans.size() > 1) view.scans.push_back({keys, rows});
  }
  const auto heap_bytes = static_cast<double>(store::ledger::size_of(heap.id()).rows);
  view.heap_rows =
      std::max(held_rows, heap_bytes / heap.heap_width(coverage::columns_of(probe.held)));
  return view;
}

}  // namespace delta::routing
