#include "delta/cache/store/edit.h"

#include <algorithm>

#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/claims.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/vacuum.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/worker.h"

extern "C" {
#include "miscadmin.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

/// The policy's sizes are near the truth, so its first victims nearly always suffice.
constexpr int max_rounds = 8;
constexpr coverage::Moment wait_for_other_appliers = 2'000'000;

bool is_local(const policy::Unit& unit) { return database_of(unit.heap) == MyDatabaseId; }

std::vector<policy::Unit> victims(policy::Bytes room,
                                  const std::function<bool(const policy::Unit&)>& eligible) {
  std::vector<policy::Unit> units;
  with_policy([&](policy::Policy& policy) { units = policy.victims(room, eligible); });
  return units;
}

/// Rows that were rolled back still take room in the files.
void weigh_after_failure(Oid relation) {
  pg::try_transaction([&] {
    const HeapPointer heap = open_heap(relation, AccessShareLock);
    if (!heap) return;
    const policy::Bytes files = file_bytes(relation);
    const policy::Bytes growth = files - ledger::size_of(heap->id()).files;
    ledger::record_change(heap->id(), 0, std::max<policy::Bytes>(growth, 0), files);
    vacuum_if_due(heap->id());
  });
}

}  // namespace

std::optional<pg::Error> Edit::run(const std::function<void(Edit&)>& body) {
  const ClaimScope claims;
  std::optional<pg::Error> failure = attempt(body);
  if (!failure || failure->sqlstate != claims_crossed) return failure;
  drop_claims();
  return attempt([&](Edit& edit) {
    claim(all_heaps);
    body(edit);
  });
}

std::optional<pg::Error> Edit::attempt(const std::function<void(Edit&)>& body) {
  std::map<Oid, HeapEdit> written;
  std::vector<Oid> opened_heaps;
  std::optional<pg::Error> failure = pg::try_transaction([&] {
    // Destroyed in here on failure, while its tables may still be left to the abort.
    Edit edit(opened_heaps);
    body(edit);
    for (auto& [oid, heap] : edit.heaps_) heap.write();
    written = std::move(edit.heaps_);
  });
  if (failure) {
    std::ranges::for_each(opened_heaps, weigh_after_failure);
  } else {
    for (const auto& [oid, heap] : written) {
      heap.publish();
      vacuum_if_due(heap.heap().id());
    }
  }
  ledger::reserve(0, 0);
  if (failure && give_up_indexes(opened_heaps, *failure)) return attempt(body);
  return failure;
}

HeapEdit* Edit::heap(Oid heap) {
  if (const auto found = heaps_.find(heap); found != heaps_.end()) return &found->second;
  claim(heap);
  HeapPointer opened = open_heap(heap, RowExclusiveLock);
  if (!opened && await_index_definition(heap)) opened = open_heap(heap, RowExclusiveLock);
  std::optional<TickRecord> tick = opened ? Catalog(SnapshotSelf).tick(heap) : std::nullopt;
  if (!tick) return nullptr;
  opened_.push_back(heap);
  return &heaps_.try_emplace(heap, std::move(opened), std::move(*tick)).first->second;
}

policy::Bytes Edit::growth() const {
  policy::Bytes growth = 0;
  for (const auto& [oid, heap] : heaps_) growth += heap.growth();
  return growth;
}

policy::Bytes Edit::excess() const {
  return ledger::total().rows + growth() - settings::capacity();
}

void Edit::evict(const std::vector<policy::Unit>& units) {
  for (const policy::Unit& unit : units) {
    if (answer_directory::evict(unit)) continue;
    HeapEdit* edit = heap(relation_of(unit.heap));
    if (edit == nullptr) continue;
    edit->read({{unit.object, unit.object + 1}});
    edit->evict(unit.object, unit.column);
  }
}

bool Edit::evict_here(const std::function<bool(const policy::Unit&)>& evictable) {
  for (int round = 0; round < max_rounds && excess() > 0;) {
    const std::vector<policy::Unit> units = victims(excess(), [&](const policy::Unit& unit) {
      return is_local(unit) && !evicted_.contains(unit) && evictable(unit);
    });
    if (units.empty()) break;
    // The applier that was waited for may have evicted these, or made room by other means.
    const auto had_to_wait = [](const policy::Unit& unit) {
      return unit.column != policy::Unit::answer && claim(relation_of(unit.heap));
    };
    if (std::ranges::any_of(units, had_to_wait)) continue;
    evicted_.insert(units.begin(), units.end());
    evict(units);
    ++round;
  }
  return excess() <= 0;
}

void Edit::make_room(const std::function<bool(const policy::Unit&)>& evictable) {
  const policy::Bytes capacity = settings::capacity();
  std::vector<policy::Unit> elsewhere;
  std::optional<coverage::Moment> deadline;
  while (true) {
    // Rows that another applier is about to commit take room, but cannot be evicted yet.
    const bool others_commit = ledger::has_reservations();
    // Only its own appliers can evict from another database.
    if (elsewhere.empty() && excess() > 0) {
      elsewhere = victims(excess(), evictable);
      std::erase_if(elsewhere, is_local);
      enqueue(Job::Kind::evict, InvalidOid, elsewhere);
    }
    const bool fitted = evict_here(evictable);
    if (ledger::reserve(growth(), capacity)) return;

    // The other applier may be waiting for this one, so this is the last resort, and brief.
    if (!deadline) deadline = pg::monotonic_now() + wait_for_other_appliers;
    const bool may_fit_soon = fitted || others_commit || !elsewhere.empty();
    if (!may_fit_soon || growth() > capacity || pg::monotonic_now() > *deadline) {
      throw pg::Error(no_room, "the rows do not fit in the cache",
                      "Raise delta.cache_size, or load fewer rows.");
    }
    show_life();
    pg::wait_for_latch(std::chrono::milliseconds(5));
  }
}

}  // namespace delta::store
