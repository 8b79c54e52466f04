// Chooses each scan's path. As in Dijkstra's algorithm, the scan with the fewest rows is settled
// first, and only a settled scan can be a partner. So partners form no circle.

#include <algorithm>
#include <map>
#include <set>

#include "delta/cache/routing/key_paths.h"
#include "delta/core/space/budget.h"

namespace delta::routing {
namespace {

/// A path is taken only if it spares most of the rows, since naming them takes bytes too.
constexpr double least_gain = 2;
/// A table that is no larger than this is simply held, and not asked for key by key.
constexpr double small_table_bytes = 2000;
/// Reading a partner's rows for their values takes about a second for this many.
constexpr double most_partner_rows = 1'000'000;

/// The foreign table's numbers for some of the repository's columns. Empty if it lacks one.
std::vector<int> local_columns(const store::Heap& heap, const std::vector<int>& columns) {
  std::vector<int> local;
  for (const int column : columns) {
    const auto found = std::ranges::find(heap.repository_columns, column);
    if (found == heap.repository_columns.end()) return {};
    local.push_back(static_cast<int>(found - heap.repository_columns.begin()));
  }
  return local;
}

/// Whether `pins` take a value from a column that `partner` stores as another type.
bool has_converted_operand(const footprint::Pins& pins, const store::Heap& partner) {
  const auto is_converted = [&](const footprint::Operand& operand) {
    return !operand.is_constant() && partner.repository_columns.at(operand.column) < 0;
  };
  return !partner.converted.empty() &&
         std::ranges::any_of(pins.tuples, [&](const footprint::Pins::Tuple& tuple) {
           return std::ranges::any_of(tuple, is_converted);
         });
}

/// However small its table is, such a scan needs a path.
bool is_unreadable_whole(const ScanNeed& scan) {
  return scan.heap().is_asked_by_value() && !scan.is_by_value();
}

}  // namespace

class KeyPaths::Chooser {
 public:
  Chooser(const footprint::Footprint& footprint, std::vector<TableNeed>& tables)
      : candidates_(footprint.scans.size()) {
    for (TableNeed& table : tables) {
      for (ScanNeed& scan : table.scans) {
        candidates_[&scan.footprint() - footprint.scans.data()] = {
            &scan, table.probe.heap, is_unreadable_whole(scan) ? space::infinity : scan.rows};
      }
    }
  }

  void choose(KeyPaths& into) {
    for (std::size_t place = 0; place < candidates_.size(); ++place) {
      list_ways(place);
      waiting_.emplace(candidates_[place].rows, place);
    }
    while (!waiting_.empty()) {
      const std::size_t place = waiting_.extract(waiting_.begin()).value().second;
      Candidate& settled = candidates_[place];
      if (settled.best) {
        const Path* before = into.path_of(settled.best->partner);
        Path& path =
            into.paths_.emplace_back(std::move(*settled.best), *settled.scan, settled.heap);
        if (path.partner != nullptr) path.chain = 1 + (before != nullptr ? before->chain : 0);
      }
      for (auto& [next, way] : settled.leads_to) offer_join(settled, next, std::move(way));
    }
  }

 private:
  struct Candidate {
    ScanNeed* scan = nullptr;
    store::HeapPointer heap;
    /// About how many of its rows pass its filter, by the best way so far.
    double rows = 0;
    std::optional<Way> best;
    /// The ways of other scans, by their places, that have this one as their partner.
    std::vector<std::pair<std::size_t, Way>> leads_to;

    double rows_to_read() const {
      if (best) return best->rows;
      return is_unreadable_whole(*scan) ? space::infinity : scan->rows_under(scan->reach());
    }
  };

  void list_ways(std::size_t place) {
    Candidate& candidate = candidates_[place];
    const footprint::Equalities& equalities = candidate.scan->footprint().equalities;
    if (equalities.empty()) return;
    const store::Heap& heap = candidate.scan->heap();
    const auto add_join = [&](footprint::Pins pins, const store::Heap::UniqueKey* key) {
      Candidate& partner = candidates_[pins.partner.value()];
      if (has_converted_operand(pins, *partner.heap)) return;
      partner.leads_to.emplace_back(place, Way{std::move(pins), key, partner.scan});
    };
    // The position comes first, and so wins a tie: it can show that a value has no row.
    for (footprint::Pins& pins : equalities.joined_pins(heap.position)) {
      if (can_be_placed(pins, heap)) add_join(std::move(pins), nullptr);
    }
    // Delta 1.0 did not note an archive's constraints, so they cannot be tested.
    if (heap.has_digests() && heap.description.version.empty()) return;
    for (const store::Heap::UniqueKey& key : heap.unique_keys) {
      const std::vector<int> columns = local_columns(heap, key.columns);
      if (std::ranges::is_permutation(columns, heap.position)) continue;
      if (std::optional<footprint::Pins> pins = equalities.constant_pins(columns)) {
        if (!can_be_looked_up(*pins, heap, key)) continue;
        const auto rows = static_cast<double>(pins->tuples.size());
        if (least_gain * rows >= candidate.rows_to_read()) continue;
        candidate.best = {std::move(*pins), &key, nullptr, rows};
        candidate.rows = rows;
        continue;
      }
      for (footprint::Pins& pins : equalities.joined_pins(columns)) {
        if (can_be_looked_up(pins, heap, key)) add_join(std::move(pins), &key);
      }
    }
  }

  void offer_join(const Candidate& partner, std::size_t place, Way way) {
    space::spend(space::steps_per_node);
    Candidate& candidate = candidates_[place];
    const ScanNeed& scan = *candidate.scan;
    const double values = std::max(partner.rows, 1.0) * static_cast<double>(way.pins.tuples.size());
    way.rows = values * (way.key != nullptr ? 1 : scan.rows_per_key());
    const double small = small_table_bytes / scan.heap().packed_width(scan.region.columns);
    const double to_beat =
        candidate.best ? candidate.best->rows : (candidate.rows_to_read() - small) / least_gain;
    if (way.rows >= to_beat || values > footprint::max_pinned_values ||
        partner.rows_to_read() > most_partner_rows ||
        waiting_.erase({candidate.rows, place}) == 0) {
      return;
    }
    candidate.rows = way.rows * (way.key != nullptr ? 1 : scan.filter_share());
    candidate.best = std::move(way);
    waiting_.emplace(candidate.rows, place);
  }

  /// By their places in the footprint.
  std::vector<Candidate> candidates_;
  /// The rows and place of each that is not settled.
  std::set<std::pair<double, std::size_t>> waiting_;
};

void KeyPaths::choose(const footprint::Footprint& footprint, std::vector<TableNeed>& tables) {
  paths_.clear();
  const auto has_none = [](const footprint::ScanFootprint& scan) {
    return scan.equalities.empty();
  };
  if (std::ranges::all_of(footprint.scans, has_none)) return;
  Chooser(footprint, tables).choose(*this);
  std::map<const store::Heap*, int> chains;
  for (const Path& path : paths_) {
    int& longest = chains[&path.scan->heap()];
    longest = std::max(longest, path.chain);
  }
  std::ranges::stable_sort(tables, {},
                           [&](const TableNeed& table) { return chains[table.probe.heap.get()]; });
}

}  // namespace delta::routing
