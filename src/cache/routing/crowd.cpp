#include "delta/cache/routing/crowd.h"

#include "delta/cache/routing/timeline.h"
#include "delta/pg/clock.h"
#include "delta/source/remote/connection_pool.h"

extern "C" {
#include "utils/datum.h"
#include "utils/lsyscache.h"
}

namespace delta::routing {
namespace {

using coverage::Want;

/// Where the rows lie is not known, so the hashes of the values stand for their keys.
Want want_of(const store::UniqueLookup& lookup, const store::Heap& heap) {
  std::vector<std::uint64_t> hashes(lookup.values.size());
  std::uint64_t unique_key = 0;
  for (std::size_t place = 0; place < lookup.by.size(); ++place) {
    const int column = lookup.by[place];
    unique_key = coverage::hash_of({unique_key, static_cast<std::uint64_t>(column)});
    pg::call([&] {
      int16 length = 0;
      bool by_value = false;
      get_typlenbyval(heap.types[column].type, &length, &by_value);
      for (std::size_t i = 0; i < hashes.size(); ++i) {
        hashes[i] = hashes[i] * 31 + datum_image_hash(lookup.values[i][place], by_value, length);
      }
    });
  }
  std::vector<space::Range> keys;
  for (const std::uint64_t hash : hashes) {
    const auto key = static_cast<space::Key>(coverage::hash_of({hash}) >> 2);
    keys.push_back({key, key + 1});
  }
  return Want::part(Want::Kind::lookup, {heap.id(), unique_key},
                    {space::RangeSet(std::move(keys)), {}, lookup.columns});
}

std::vector<Want> wanted_rows(const StoreLookup& lookup) {
  std::uint64_t selection = 0;
  if (const std::optional<footprint::TopN>& top = lookup.footprint().top) {
    selection = coverage::hash_of({static_cast<std::uint64_t>(top->column), top->descending,
                                   static_cast<std::uint64_t>(top->limit + top->offset)});
  }
  std::vector<Want> wants;
  for (const TableNeed& table : lookup.tables()) {
    const store::Heap& heap = *table.probe.heap;
    coverage::Regions missing;
    for (const ScanNeed& scan : table.scans) {
      if (const store::UniqueLookup* values = scan.lookup())
        wants.push_back(want_of(*values, heap));
      if (scan.missing.empty()) continue;
      coverage::gather(missing, {scan.missing, scan.wanted().cuts, scan.region.columns});
    }
    for (coverage::Region& region : missing) {
      wants.push_back(Want::part(Want::Kind::rows, {heap.id()}, std::move(region)));
      wants.back().selection = selection;
    }
  }
  return wants;
}

void add_wanted_changes(std::vector<Want>& wants, const StoreLookup& lookup) {
  for (const TableNeed& table : lookup.tables()) {
    const store::Heap& heap = *table.probe.heap;
    space::RangeSet objects;
    for (const store::ObjectRecord* object : table.probe.reached(table.keys())) {
      if (object->is_stale()) objects.add({object->object, object->object + 1});
    }
    if (!objects.empty()) wants.push_back(Want::part(Want::Kind::changes, {heap.id()}, {objects}));
  }
}

/// A tick is of use only if it is of all the tables. Without a change log, it checks only the
/// objects that it names.
Want wanted_tick(const StoreLookup& lookup) {
  std::uint64_t heaps = 0;
  space::RangeSet objects;
  for (const TableNeed& table : lookup.tables()) {
    const store::Heap& heap = *table.probe.heap;
    heaps += coverage::hash_of({heap.id()});
    if (heap.has_digests()) objects = objects | heap.objects(table.keys());
  }
  return objects.empty() ? Want::whole(Want::Kind::tick, {heaps})
                         : Want::part(Want::Kind::tick, {heaps}, {objects});
}

}  // namespace

decision::TickSharing Crowd::tick_sharing() const {
  using enum decision::TickSharing;
  if (source_.pinned()) return never;
  if (source_.link() != nullptr && !remote::is_connected(source_.server())) return always;
  return timeline::needs_the_present() ? after_a_wait : always;
}

bool Crowd::take_turn(const decision::TakeTurn& step, const coverage::Window& window,
                      coverage::Moment deadline, decision::Turns& turns) {
  source::Turn::Terms terms{.looked_at = looked_at_, .deadline = deadline};
  std::vector<Want> rows;
  std::vector<Want> wants;
  if (step.remedy == decision::Remedy::tick) {
    wants.push_back(wanted_tick(lookup_));
    // A tick that is too early is still worth waiting out, if that may spare a new connection.
    if (remote::is_connected(source_.server())) terms.not_before = window.not_before;
  } else {
    wants = rows = wanted_rows(lookup_);
    add_wanted_changes(wants, lookup_);
    // What one leader did not bring, such as a row that does not exist, the next would not either.
    if (!rows.empty() && rows == lacked_) wants.clear();
  }

  const source::Turn::Outcome outcome = turn_.take(wants, terms);
  if (outcome == source::Turn::Outcome::go_ahead) {
    turns.taken_for = step.remedy;
    return false;
  }
  if (outcome == source::Turn::Outcome::finished) {
    ++turns.waits;
    lacked_ = std::move(rows);
  } else {
    ++turns.desertions;
  }
  has_waited_ = true;
  looked_at_ = pg::monotonic_now();
  return true;
}

}  // namespace delta::routing
