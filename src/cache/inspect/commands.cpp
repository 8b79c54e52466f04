// delta.load, delta.evict, delta.verify and delta.settle: working the store by hand.

#include <algorithm>
#include <memory>

#include "delta/cache/journal/journal.h"
#include "delta/cache/routing/answer_ticks.h"
#include "delta/cache/routing/asked_values.h"
#include "delta/cache/store/answer_table.h"
#include "delta/cache/store/describe.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_reader.h"
#include "delta/cache/store/pieces.h"
#include "delta/cache/store/setbacks.h"
#include "delta/cache/store/vacuum.h"
#include "delta/cache/store/verify.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/inbox.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/module.h"
#include "delta/pg/result_set.h"
#include "delta/pg/settling.h"
#include "delta/source/remote/connection_pool.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
}

namespace delta::inspect {
namespace {

/// The rows that have certain values of a unique key.
struct NamedRows {
  const store::Heap::UniqueKey* key;
  /// It owns the bytes of `values`.
  std::unique_ptr<routing::ValueList> list;
  std::vector<std::vector<Datum>> values;
};

/// The table and filter that a command was given.
struct Target {
  Target(FunctionCallInfo fcinfo, const char* command) {
    pg::require_preload();
    pg::call([&] { PreventCommandDuringRecovery(command); });
    if (PG_ARGISNULL(0)) {
      throw pg::Error(ERRCODE_NULL_VALUE_NOT_ALLOWED, std::string(command) + " needs a table",
                      "Name a foreign table of the delta wrapper.");
    }
    table = PG_GETARG_OID(0);
    const char* found = pg::call([&] { return get_rel_name(table); });
    name = found == nullptr ? std::to_string(table) : found;
    if (!remote::is_delta_table(table)) {
      throw pg::Error(ERRCODE_WRONG_OBJECT_TYPE, '"' + name + "\" is not a Delta foreign table",
                      "Name a table that was imported from a server of the delta wrapper.");
    }
    server = remote::table_options(table).server;
    const char* filter = PG_NARGS() < 2 || PG_ARGISNULL(1)
                             ? nullptr
                             : pg::call([&] { return text_to_cstring(PG_GETARG_TEXT_PP(1)); });
    has_filter = filter != nullptr;
    const planner::Part part{footprint::filtered_table_query(table, filter), server};
    scan = footprint::footprint_of(part, nullptr).scans.at(0);
    scan.columns = {};
  }

  /// Missing unless the filter names far fewer rows by a unique key than its region has.
  std::optional<NamedRows> named_rows(const store::Heap& heap) const {
    const routing::ScanNeed need = routing::ScanNeed::of(scan, heap).value();
    if (need.is_by_value()) return std::nullopt;
    for (const store::Heap::UniqueKey& key : heap.unique_keys) {
      std::vector<int> columns;
      for (const int column : key.columns) {
        const std::vector<int>& own = heap.repository_columns;
        columns.push_back(static_cast<int>(std::ranges::find(own, column) - own.begin()));
      }
      const std::optional<footprint::Pins> pins = scan.equalities.constant_pins(columns);
      if (!pins || !routing::can_be_looked_up(*pins, heap, key) ||
          need.rows_under(need.region.keys) <= 2 * static_cast<double>(pins->tuples.size())) {
        continue;
      }
      NamedRows rows{&key, std::make_unique<routing::ValueList>(*pins)};
      for (const routing::ValueList::Tuple& tuple : rows.list->tuples()) {
        if (auto stored = routing::as_stored(tuple, heap, key)) rows.values.push_back(*stored);
      }
      return rows;
    }
    return std::nullopt;
  }

  /// The rows that can pass the filter, with every column.
  coverage::Region region_in(const store::Heap& heap) const {
    routing::ScanNeed need = routing::ScanNeed::of(scan, heap).value();
    need.refine();
    coverage::Cuts cuts = need.region.cuts;
    // The keys stand for the position.
    std::erase_if(cuts, [&](const coverage::Cut& cut) {
      return std::ranges::count(heap.description.position_columns, cut.column) > 0;
    });
    return {need.region.keys, std::move(cuts), heap.all_columns};
  }

  /// The same, without the NULL positions that cannot pass, and with the rows that are out of
  /// range, which every cone reaches.
  coverage::Regions regions_to_load(const store::Heap& heap) const {
    coverage::Region region = region_in(heap);
    const bool may_be_sky =
        heap.description.curve.dimensions() >= 2 && heap.description.curve.keeps_order();
    // A formula such as acos(least(1, ...)) passes NULL positions, so a handful are worth having.
    const space::RangeSet stray_keys{{space::stray_key, space::stray_key + 1}};
    constexpr double handful = 50;
    if (may_be_sky && heap.density.rows(stray_keys) <= handful) {
      region.keys = region.keys | stray_keys;
      return {region};
    }
    coverage::Regions regions =
        routing::ScanNeed::of(scan, heap).value().without_null_positions(region);
    if (!may_be_sky || region.keys.contains(space::stray_key)) return regions;
    coverage::Region strays{stray_keys, region.cuts, region.columns};
    for (const int column : heap.description.position_columns) {
      if (heap.has_primary_key()) strays.cuts = coverage::narrowed(strays.cuts, {column, {}});
    }
    // They are not what was asked for, so they must not be most of what comes.
    constexpr double few_rows = 1000;
    const bool are_few =
        heap.density.rows(strays.keys) <= few_rows + heap.density.rows(region.keys);
    if (heap.has_primary_key() || are_few) regions.push_back(std::move(strays));
    return regions;
  }

  /// Those that the filter names, if the heap is asked by value.
  source::KeyValues values_in(const store::Heap& heap) const {
    source::KeyValues values;
    if (!heap.is_asked_by_value()) return values;
    const routing::ScanNeed need = routing::ScanNeed::of(scan, heap).value();
    if (const routing::Obstacle obstacle = routing::gather_values({&need, 1}, values)) {
      throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED,
                      "cannot load \"" + name + "\": " + obstacle->reason(),
                      "Give a condition such as name IN ('a', 'b') on the columns of key(), or use "
                      "partition_by 'none' to hold the whole table.");
    }
    return values;
  }

  /// Under every mapping. Unlike a query, which can ship, a command waits for one being rewritten.
  std::vector<Oid> lock_heaps(bool even_if_outgrown = true) const {
    std::vector<Oid> heaps;
    const pg::LatestSnapshot snapshot;
    for (const store::HeapRecord& record : store::Catalog(snapshot.get()).heaps()) {
      if (record.table != table) continue;
      // The applier needs a heap to itself to give it the table's new columns.
      if (!even_if_outgrown && store::definition_of(table, record.mapping) != record.definition) {
        continue;
      }
      pg::call([&] { LockRelationOid(record.heap, AccessShareLock); });
      heaps.push_back(record.heap);
    }
    return heaps;
  }

  Oid table = InvalidOid;
  Oid server = InvalidOid;
  std::string name;
  bool has_filter = false;
  footprint::ScanFootprint scan;
};

/// Counts the bytes of a command, however it ends.
class CountedSource {
 public:
  explicit CountedSource(const Target& target)
      : source_(source::open(target.server, GetUserId())),
        table_(target.table),
        byte_cost_(remote::server_options(target.server).byte_cost) {
    if (remote::transaction_keeps_snapshot()) {
      throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED,
                      "the store cannot be filled from a transaction that keeps one snapshot",
                      "Use READ COMMITTED.");
    }
    if (source_->follows_writes()) {
      throw pg::Error(ERRCODE_ACTIVE_SQL_TRANSACTION,
                      "the store cannot be filled or verified by a transaction that has written "
                      "on the server",
                      "Commit or roll back first.");
    }
  }
  ~CountedSource() {
    journal::count_traffic(table_, source_->user(), source_->traffic(), byte_cost_);
  }

  source::Source& get() { return *source_; }

 private:
  std::unique_ptr<source::Source> source_;
  Oid table_;
  double byte_cost_;
};

/// Of those that the store has.
space::RangeSet keys_of(const NamedRows& rows, const store::Heap& heap, Snapshot snapshot) {
  store::HeapReader reader(heap, snapshot);
  std::vector<space::Range> keys;
  for (const std::vector<Datum>& values : rows.values) {
    reader.rows_with(*rows.key, values, [&](const store::Row& row) {
      keys.push_back({row.key(), row.key() + 1});
    });
  }
  return space::RangeSet(std::move(keys));
}

std::optional<pg::Error> look_up(source::Source& source, const store::HeapPointer& heap,
                                 const NamedRows& rows) {
  if (rows.values.empty()) return std::nullopt;
  const pg::LatestSnapshot snapshot;
  const space::RangeSet keys = keys_of(rows, *heap, snapshot.get());
  const std::optional<store::Probe> probe = store::Probe::take(heap, keys, snapshot.get());
  if (!probe) return store::history_lost();
  store::FetchOrder order{&*probe, {}, keys, true};
  order.lookups.push_back({rows.key->columns, rows.values, heap->all_columns});
  return store::fetch(source, {&order, 1}).failure;
}

std::optional<pg::Error> try_load(source::Source& source, const Target& target) {
  store::HeapOrRefusal found{
      store::find_heap(target.table, store::mapping_for(target.table, source.user()))};
  if (!found.heap) found = store::describe(source, target.table);
  if (!found.heap) {
    throw pg::Error(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot cache \"" + target.name + "\": " + found.refusal,
                    "A table is cached once delta.publish() has run on it at the repository, or "
                    "its foreign table has the options partition_by and tracking.");
  }
  store::setbacks::forget(found.heap->id());
  if (found.heap->description.finds_rows) {
    if (const auto rows = target.named_rows(*found.heap)) return look_up(source, found.heap, *rows);
  }
  return store::fetch_in_pieces(source, found.heap, target.regions_to_load(*found.heap),
                                space::infinity, target.values_in(*found.heap))
      .failure;
}

/// An answer goes unless it is known to depend on none of the rows that can pass the filter.
void evict_answers(const Target& target) {
  store::answer_table::discard([&](const store::AnswerSummary& answer) {
    if (std::ranges::count(answer.tables, target.table) == 0) return false;
    const store::HeapPointer heap = store::find_heap(target.table, answer.mapping);
    if (!target.has_filter || !heap) return true;
    const auto content = store::answer_table::read_without_rows(store::answer_table::id(), answer);
    const auto keys = content ? routing::keys_in(content->footprints, target.table) : std::nullopt;
    const space::RangeSet named = target.region_in(*heap).keys;
    const space::RangeSet real_keys = named.clipped(heap->description.curve.real_keys());
    return !keys || keys->intersects(real_keys.empty() ? named : real_keys);
  });
}

void evict(const Target& target, const store::Heap& heap) {
  coverage::Region region = target.region_in(heap);
  const space::RangeSet real_keys{heap.description.curve.real_keys()};
  if (const std::optional<NamedRows> rows = target.named_rows(heap)) {
    region = {keys_of(*rows, heap, pg::LatestSnapshot().get()), {}, heap.all_columns};
  } else if (region.keys.intersects(real_keys) && !region.keys.contains(real_keys)) {
    // A cone reaches the stray object too, which all other cones need.
    region.keys = region.keys & real_keys;
  }
  if (const auto failure = store::hand_over(store::Eviction{heap.record.heap, region})) {
    throw pg::Error(*failure);
  }
}

}  // namespace
}  // namespace delta::inspect

using namespace delta;

DELTA_SQL_FUNCTION(delta_load) {
  const inspect::Target target(fcinfo, "delta.load()");
  inspect::CountedSource source(target);
  // Before the heap is locked, which would keep it from being rewritten.
  if (!store::await_room_in_files()) {
    throw pg::Error(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED, "the store's files wait for a vacuum",
                    "End long transactions in the cache, or raise delta.cache_size.");
  }
  target.lock_heaps(/*even_if_outgrown=*/false);
  std::optional<pg::Error> failure;
  // A reset may drop the stale objects first, and then the heap.
  for (int tries = 0; tries < 3; ++tries) {
    failure = inspect::try_load(source.get(), target);
    if (!failure) PG_RETURN_VOID();
    if (failure->sqlstate != ERRCODE_T_R_SERIALIZATION_FAILURE) break;
  }
  throw pg::Error(*failure);
}

DELTA_SQL_FUNCTION(delta_evict) {
  const inspect::Target target(fcinfo, "delta.evict()");
  for (const Oid locked : target.lock_heaps()) {
    if (const auto heap = store::open_heap(locked, AccessShareLock)) inspect::evict(target, *heap);
  }
  inspect::evict_answers(target);
  PG_RETURN_VOID();
}

DELTA_SQL_FUNCTION(delta_verify) {
  const inspect::Target target(fcinfo, "delta.verify()");
  pg::ResultSet result(fcinfo);
  inspect::CountedSource source(target);
  target.lock_heaps();
  if (const auto heap =
          store::find_heap(target.table, store::mapping_for(target.table, GetUserId()))) {
    for (const store::Difference& difference : store::verify(source.get(), heap)) {
      result.add({difference.object, difference.cached_rows, difference.repository_rows});
    }
  }
  return 0;
}

DELTA_SQL_FUNCTION(delta_settle) {
  using namespace std::chrono_literals;
  pg::require_preload();
  if (RecoveryInProgress()) PG_RETURN_VOID();
  pg::Inbox::catch_up_all();
  // Tidying can queue a vacuum, and a load can make the policy evict.
  do {
    if (const auto failure = store::hand_over(store::Housekeeping{})) throw pg::Error(*failure);
    if (!store::has_jobs()) break;
    while (store::has_jobs()) pg::wait_for_worker(5ms);
  } while (true);
  pg::AtSettle::run_all();
  PG_RETURN_VOID();
}
