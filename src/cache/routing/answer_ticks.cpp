#include "delta/cache/routing/answer_ticks.h"

#include <algorithm>

#include "delta/cache/local/rewritten_calls.h"
#include "delta/cache/routing/timeline.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/space/budget.h"
#include "delta/core/space/hashed_keys.h"
#include "delta/core/wire/bytes.h"
#include "delta/pg/latest_snapshot.h"

namespace delta::routing {
namespace {

using TickStatus = wire::TableReply::Status;

constexpr std::size_t most_ranges_in_footprint = 256;
/// On a hashed curve, a batch of changes is scattered over as many objects.
constexpr std::uint64_t most_changes_listed = 1024;

bool is_immutable(Oid table) {
  return remote::table_options(table).tracking == remote::Tracking::immutable;
}

/// The log names no change to a column that the role may not read. A virtual column counts as
/// unreadable, and may be computed from another that is.
bool may_miss_changes(const store::Heap& heap) {
  return std::ranges::count(heap.description.columns, false, &wire::Description::Column::readable) >
         1;
}

/// Missing if a tick could miss a change to the scan's rows.
std::optional<space::RangeSet> keys_of_scan(const footprint::ScanFootprint& scan,
                                            const store::Heap& heap) {
  std::optional<ScanNeed> need = ScanNeed::of(scan, heap);
  if (!need) {
    return may_miss_changes(heap) ? std::nullopt : std::optional(heap.description.curve.all_keys());
  }
  need->refine();
  return need->region.keys;
}

/// A small table's objects are so large that most changes would share one with the footprint.
int depth_for_tick(const store::Heap& heap, const space::RangeSet& keys) {
  constexpr space::Key most_cells = 2048;
  const space::Curve& curve = heap.description.curve;
  if (keys.contains(curve.real_keys())) return 0;
  const space::Key home = curve.home_keys().end - curve.home_keys().begin;
  int depth = heap.tiling.depth();
  while (depth < curve.max_depth() && home >> curve.shift(depth + 1) <= most_cells) ++depth;
  return depth;
}

bool touches(const wire::TableReply& reply, const space::Curve& curve, int depth,
             const space::RangeSet& keys) {
  // A query may list the labels of an enum.
  if (reply.all_changed || reply.redefinition.has_new_labels ||
      reply.redefinition.vacated.intersects(keys)) {
    return true;
  }
  return std::ranges::any_of(reply.changes, [&](const wire::TableReply::Change& change) {
    return keys.intersects(curve.keys_of(change.object, depth));
  });
}

/// If they are too long, as they are beside hundreds of transactions, the earlier ones stay.
void set_versions(store::AnswerDate& date, const std::vector<wire::Version>& versions) {
  wire::Writer out;
  out.number(versions.size());
  for (const wire::Version& version : versions) out.string(version);
  const std::string bytes = std::move(out).finish();
  if (bytes.size() <= date.versions.capacity()) date.versions.assign(bytes.begin(), bytes.end());
}

}  // namespace

AnswerTicks::AnswerTicks(std::span<const Oid> tables, Oid mapping, source::Source& source)
    : source_(source) {
  for (const Oid table : tables) {
    store::HeapPointer heap = store::find_heap(table, mapping);
    if (heap && heap->abilities().change_log && source.link() != nullptr) {
      published_.push_back({std::move(heap)});
    } else if (!is_immutable(table)) {
      are_possible_ = false;
      return;
    }
  }
}

void AnswerTicks::enclose() {
  wire::SyncRequest request;
  for (Published& table : published_) {
    if (table.version.empty()) {
      const std::optional<store::Probe> probe =
          store::Probe::take(table.heap, {}, pg::LatestSnapshot().get());
      if (!probe) return;
      table.version = probe->checked.version;
      table.serial = probe->checked.serial;
    }
    // The changes are of no interest, and depth zero lists the fewest.
    request.tables.push_back({table.heap->description.publication, table.version, 0});
  }
  enclosed_.emplace(*source_.link(), request);
}

void AnswerTicks::take_versions(store::AnswerDate& date) const {
  const std::optional<wire::SyncReply> reply = enclosed_ ? enclosed_->reply() : std::nullopt;
  if (!reply) return;
  std::vector<wire::Version> versions;
  for (std::size_t i = 0; i < published_.size(); ++i) {
    const Published& table = published_[i];
    const wire::TableReply& tick = reply->tables[i];
    if (tick.status == TickStatus::reset) {
      // The heap may be obsolete, and nothing else would tell while the query ships.
      store::enqueue({store::Job::Kind::tick, table.heap->id(), source_.user()});
    } else if (reply->serial >= table.serial) {
      versions.push_back(tick.version.empty() ? table.version : tick.version);
    }
  }
  if (versions.size() < published_.size()) return;
  date.validity.from = date.validity.through = reply->serial;
  set_versions(date, versions);
}

void AnswerTicks::take_versions(store::AnswerDate& date, std::span<const TableNeed> tables) const {
  std::vector<wire::Version> versions;
  for (const Published& published : published_) {
    const auto table = std::ranges::find(
        tables, published.heap->id(), [](const TableNeed& need) { return need.probe.heap->id(); });
    // A tick from a later version would leave out what changed in between.
    if (table == tables.end() || table->probe.checked.serial > date.validity.through) return;
    versions.push_back(table->probe.checked.version);
  }
  set_versions(date, versions);
}

std::string AnswerTicks::footprints(const planner::Part& part, ParamListInfo parameters,
                                    bool is_bounded) const try {
  footprint::Footprint footprint = footprint::unbounded_footprint(part);
  std::vector<space::RangeSet> reached(published_.size());
  bool is_sure = true;
  space::Budget budget;
  budget.add_terms(footprint::count_terms(part, parameters));
  budget.charge([&] {
    if (is_bounded && local::reason_to_ship(part.query, parameters) == nullptr) {
      footprint::add_bounds(footprint, part, parameters);
    }
    for (std::size_t i = 0; i < published_.size(); ++i) {
      const store::Heap& heap = *published_[i].heap;
      space::RangeSet keys;
      for (const footprint::ScanFootprint& scan : footprint.scans) {
        if (scan.table != heap.record.table) continue;
        const std::optional<space::RangeSet> own = keys_of_scan(scan, heap);
        is_sure &= own.has_value();
        keys = keys | (own && is_bounded ? *own : heap.description.curve.all_keys());
      }
      reached[i] = keys.coarsened(most_ranges_in_footprint);
    }
  });
  if (!is_sure) return {};
  wire::Writer out;
  for (std::size_t i = 0; i < published_.size(); ++i) {
    out.number(published_[i].heap->record.table);
    out.number(reached[i].size());
    for (const space::Range& range : reached[i]) {
      out.signed_number(range.begin);
      out.signed_number(range.end - range.begin);
    }
  }
  out.number(InvalidOid);
  return std::move(out).finish();
} catch (const space::OverBudget&) {
  return is_bounded ? footprints(part, parameters, false) : std::string();
}

std::optional<space::RangeSet> keys_in(std::string_view footprints, Oid table) try {
  wire::Reader in(footprints);
  for (std::uint64_t listed = in.number(); listed != InvalidOid; listed = in.number()) {
    space::RangeSet keys;
    for (std::uint64_t ranges = in.number(most_ranges_in_footprint); ranges > 0; --ranges) {
      const space::Key begin = in.signed_number();
      keys.add({begin, wire::wrapping_add(begin, in.signed_number())});
    }
    if (listed == table) return keys;
  }
  return std::nullopt;
} catch (const wire::Damaged&) {
  return std::nullopt;
}

AnswerTicks::Verdict AnswerTicks::check(store::AnswerDate& date, std::string_view footprints) {
  wire::Reader in({date.versions.data(), date.versions.size()});
  if (in.number() != published_.size()) return Verdict::lost;
  const std::optional<coverage::Serial> fixed = source_.fixed_serial();
  if (fixed && *fixed < date.validity.through) return Verdict::too_early;

  source::SyncCall call;
  std::vector<space::RangeSet> keys;
  for (const Published& table : published_) {
    const store::Heap& heap = *table.heap;
    const std::optional<space::RangeSet> own = keys_in(footprints, heap.record.table);
    if (!own) return Verdict::lost;
    keys.push_back(*own);
    const space::Curve& curve = heap.description.curve;
    wire::TableRequest& request = call.request.tables.emplace_back(
        wire::TableRequest{heap.description.publication, in.string(), depth_for_tick(heap, *own)});
    if (heap.description.finds_rows && space::is_hashed(curve)) {
      request.most_changes = most_changes_listed;
    }
    call.tables.push_back(heap.source_table());
  }
  const source::SyncResult result = source_.for_kind(*published_[0].heap->kind).sync(call);
  const coverage::Serial serial = result.reply.serial;
  timeline::saw_present(source_.server(), serial, result.at);

  std::vector<wire::Version> versions;
  bool has_changed = false;
  for (std::size_t i = 0; i < published_.size(); ++i) {
    const wire::TableRequest& request = call.request.tables[i];
    const wire::TableReply& tick = result.reply.tables[i];
    if (tick.status != TickStatus::ok) {
      store::ledger::distrust(source_.server());
      return Verdict::lost;
    }
    has_changed |= touches(tick, published_[i].heap->description.curve, request.depth, keys[i]);
    versions.push_back(tick.version.empty() ? request.since : tick.version);
  }
  if (serial < date.validity.through || (!date.is_placed && result.at < date.taken_by)) {
    return Verdict::too_early;
  }
  for (std::size_t i = 0; i < published_.size(); ++i) {
    published_[i].version = versions[i];
    published_[i].serial = serial;
  }
  if (has_changed) return Verdict::changed;
  date.is_placed = true;
  date.validity.extend({date.validity.through, serial, result.at});
  set_versions(date, versions);
  return Verdict::unchanged;
}

}  // namespace delta::routing
