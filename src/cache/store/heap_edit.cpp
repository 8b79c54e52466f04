#include <algorithm>

#include "delta/cache/store/edit.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/hooks.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/units.h"
#include "delta/cache/store/worker_slots.h"

extern "C" {
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

coverage::Regions without_column(const coverage::Regions& regions, int column) {
  coverage::Regions rest;
  for (coverage::Region region : regions) {
    // Without its column, a cut could not be told from its complement.
    if (std::ranges::count(region.cuts, column, &coverage::Cut::column) > 0) continue;
    region.columns = region.columns - coverage::ColumnSet{column};
    coverage::hold(rest, std::move(region));
  }
  return rest;
}

void tell(policy::Policy& policy, const Heap& heap, const ObjectRecord& before,
          const ObjectRecord& after) {
  if (before.revision == after.revision) return;
  const std::vector<HeldUnit> held = held_units(heap, after);
  for (const HeldUnit& old : held_units(heap, before)) {
    if (std::ranges::count(held, old.unit, &HeldUnit::unit) == 0) policy.evicted(old.unit);
  }
  for (const auto& [unit, size] : held) {
    policy.stored(unit, size);
    if (!after.is_stale()) policy.pulled(unit);
  }
}

}  // namespace

HeapEdit::HeapEdit(HeapPointer heap, TickRecord tick)
    : heap_(std::move(heap)), tick_(std::move(tick)), revision_(tick_.revision + 1) {}

HeapWriter& HeapEdit::writer() { return writer_ ? *writer_ : writer_.emplace(*heap_); }

std::vector<space::Object> HeapEdit::read(const space::RangeSet& objects) {
  std::vector<space::Object> held;
  for (ObjectRecord& record : Catalog(SnapshotSelf).objects(*heap_, objects)) {
    held.push_back(record.object);
    read_.try_emplace(held.back(), std::move(record));
  }
  return held;
}

const ObjectRecord& HeapEdit::object(space::Object object) const {
  static const ObjectRecord nothing;
  if (const auto changed = changes_.find(object); changed != changes_.end()) {
    return changed->second.after;
  }
  const auto found = read_.find(object);
  return found == read_.end() ? nothing : found->second;
}

ObjectRecord& HeapEdit::annotate(space::Object object) {
  if (const auto found = changes_.find(object); found != changes_.end()) return found->second.after;
  ObjectRecord record = this->object(object);
  record.object = object;
  return changes_.emplace(object, Change{record, record}).first->second.after;
}

ObjectRecord& HeapEdit::rewrite(space::Object object) {
  ObjectRecord& record = annotate(object);
  record.revision = revision_;
  return record;
}

void HeapEdit::shrink(space::Object object, coverage::Regions regions) {
  ObjectRecord& record = rewrite(object);
  record.regions = std::move(regions);
  if (record.rows == 0) return;
  pg::next_command();
  writer().trim(record);
  show_life();
}

void HeapEdit::evict(space::Object object, int unit) {
  const coverage::Regions& regions = this->object(object).regions;
  if (regions.empty()) return;
  shrink(object, is_essential(*heap_, unit) ? coverage::Regions{} : without_column(regions, unit));
}

policy::Bytes HeapEdit::growth() const {
  policy::Bytes growth = 0;
  for (const auto& [object, change] : changes_) growth += change.after.bytes - change.before.bytes;
  return growth;
}

void HeapEdit::write() {
  const Oid heap = heap_->record.heap;
  if (writer_) writer_->flush();
  std::vector<ObjectRecord> records;
  for (const auto& [object, change] : changes_) records.push_back(change.after);
  const Catalog catalog(SnapshotSelf);
  // A join may bring tens of thousands of keys, each in an object of its own.
  constexpr std::size_t records_between_heartbeats = 2048;
  for (std::size_t done = 0; done < records.size(); done += records_between_heartbeats) {
    const std::size_t count = std::min(records_between_heartbeats, records.size() - done);
    catalog.put(heap, std::span(records).subspan(done, count));
    show_life();
  }
  if (!records.empty()) tick_.revision = revision_;
  catalog.put(heap, tick_);

  file_bytes_ = writer_ ? file_bytes(heap) : ledger::size_of(heap_->id()).files;
  dead_bytes_ = writer_ ? writer_->dead_bytes() : 0;
  writer_.reset();
}

void HeapEdit::publish() const {
  std::int64_t more_objects = 0;
  for (const auto& [object, change] : changes_) {
    more_objects += int{change.before.regions.empty()} - int{change.after.regions.empty()};
  }
  ledger::record_change(heap_->id(), growth(), dead_bytes_, file_bytes_, more_objects);
  std::vector<policy::Unit> urgent;
  with_policy([&](policy::Policy& policy) {
    urgent = policy.updated(updates);
    for (const auto& [object, change] : changes_) tell(policy, *heap_, change.before, change.after);
    if (!settings::preship()) return;
    for (const policy::Update& update : updates) {
      if (policy.hot(update.unit)) urgent.push_back(update.unit);
    }
  });
  std::erase_if(urgent, [&](const policy::Unit& unit) { return !object(unit.object).is_stale(); });
  enqueue(Job::Kind::pull, user, urgent);
  const bool regions_changed = std::ranges::any_of(changes_, [](const auto& change) {
    return change.second.before.regions != change.second.after.regions;
  });
  if (regions_changed && hooks::regions_changed != nullptr) hooks::regions_changed();
}

}  // namespace delta::store
