#include "delta/cache/routing/work.h"

#include <algorithm>

#include "delta/cache/planner/tree.h"

namespace delta::routing {
namespace {

constexpr double most_rows_in_small_scan = 2000;
constexpr double most_rows_in_small_product = 20'000;

double rows_in(const ScanNeed& scan) {
  return scan.is_by_unique_key() ? scan.rows : scan.rows_under(scan.region.keys);
}

/// Whether rows may come from anything but the store: a function, a list, or a recursion.
bool makes_rows(const Query& query) {
  bool found = false;
  planner::for_each_query(&query, [&](const Query* level, int) {
    found = found || level->hasTargetSRFs || level->cteList != NIL;
    for (const RangeTblEntry* entry : planner::each<RangeTblEntry>(level->rtable)) {
      found = found || entry->rtekind == RTE_FUNCTION || entry->rtekind == RTE_VALUES;
    }
  });
  return found;
}

}  // namespace

decision::FetchWork work_of_tick(const StoreLookup& lookup) {
  decision::FetchWork work;
  for (const TableNeed& table : lookup.tables()) {
    if (!table.probe.heap->has_digests()) continue;
    for (const store::ObjectRecord* object : table.probe.reached(table.keys())) {
      work.digested_rows += static_cast<double>(object->rows);
      ++work.objects;
    }
  }
  return work;
}

decision::FetchWork work_of_fetch(const StoreLookup& lookup) {
  decision::FetchWork work = work_of_tick(lookup);
  for (std::size_t place = 0; place < lookup.tables().size(); ++place) {
    const TableNeed& table = lookup.tables()[place];
    const store::Heap& heap = *table.probe.heap;
    for (const store::ObjectRecord* object : table.probe.reached(table.keys())) {
      if (!object->is_stale()) continue;
      const bool comes_whole = !heap.abilities().change_log || !heap.has_primary_key();
      const auto rows = static_cast<double>(comes_whole ? object->rows : object->changes());
      work.scanned_rows += rows;
      work.stored_rows += rows;
      ++work.objects;
    }
    if (table.is_held()) continue;
    work.stored_rows += lookup.fills()[place].rows;
    for (const ScanNeed& scan : table.scans) {
      work.scanned_rows += scan.rows_under(scan.missing) + scan.unplaced_rows();
      work.objects += static_cast<double>(heap.tiling.count(scan.missing));
    }
  }
  return work;
}

double rows_in_footprint(const StoreLookup& lookup) {
  double rows = 0;
  for (const TableNeed& table : lookup.tables()) {
    for (const ScanNeed& scan : table.scans) rows += rows_in(scan);
  }
  return rows;
}

bool is_small(const Query& query, const StoreLookup& lookup) {
  double product = 1;
  for (const TableNeed& table : lookup.tables()) {
    for (const ScanNeed& scan : table.scans) {
      const double rows = rows_in(scan);
      if (rows > most_rows_in_small_scan) return false;
      product *= std::max(rows, 1.0);
    }
  }
  return product <= most_rows_in_small_product && !pg::call([&] { return makes_rows(query); });
}

}  // namespace delta::routing
