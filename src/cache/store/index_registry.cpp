#include "delta/cache/store/index_registry.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <boost/container/static_vector.hpp>
#include <climits>
#include <set>

#include "delta/cache/store/ledger.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/clock.h"
#include "delta/pg/module.h"
#include "delta/pg/shared.h"

extern "C" {
#include "utils/guc.h"
}

namespace delta::store {
namespace {

constexpr int seconds_in_a_day = 86400;
constexpr coverage::Moment time_between_drops = 1'000'000;
constexpr coverage::Moment least_later_rest = 60'000'000;
constexpr coverage::Moment longest_rest = seconds_in_a_day * coverage::Moment{1'000'000};

int index_lifetime_seconds = seconds_in_a_day;

const pg::Settings define_index_lifetime([] {
  pg::call([] {
    DefineCustomIntVariable("delta.index_lifetime",
                            "Sets how long an index on cached rows is kept without being used.",
                            nullptr, &index_lifetime_seconds, seconds_in_a_day, 1, INT_MAX,
                            PGC_SIGHUP, GUC_UNIT_S, nullptr, nullptr, nullptr);
  });
});

struct ListedIndex {
  using Name = std::pair<policy::HeapId, IndexDigest>;

  index_registry::Usage read_usage() const {
    return {std::atomic_ref(usage.runs).load(), std::atomic_ref(usage.last_at).load()};
  }
  bool is_unused(coverage::Moment now) const {
    return now - read_usage().last_at > coverage::Moment{index_lifetime_seconds} * 1'000'000;
  }

  Name name;
  /// Otherwise the entry only remembers its rests.
  bool is_present = false;
  /// It is not to be used, but is still there.
  bool awaits_drop = false;
  /// Written under the shared lock, atomically.
  mutable index_registry::Usage usage;
  coverage::Moment rests_until = 0;
  coverage::Moment last_rest = 0;
};

struct IndexList {
  auto place_of(const ListedIndex::Name& name) const {
    return std::ranges::lower_bound(entries, name, {}, &ListedIndex::name);
  }
  const ListedIndex* find(const ListedIndex::Name& name) const {
    const auto place = place_of(name);
    return place != entries.end() && place->name == name ? &*place : nullptr;
  }
  /// Null if the list is full of indexes that exist.
  ListedIndex* add(const ListedIndex::Name& name) {
    if (const ListedIndex* found = find(name)) return const_cast<ListedIndex*>(found);
    if (entries.size() == entries.capacity()) {
      const auto spare = std::ranges::min_element(entries, {}, [](const ListedIndex& entry) {
        return std::pair(entry.is_present, entry.rests_until);
      });
      if (spare->is_present) return nullptr;
      entries.erase(spare);
    }
    return &*entries.insert(place_of(name), ListedIndex{name});
  }

  /// In order of their names.
  boost::container::static_vector<ListedIndex, 4096> entries;
  std::uint64_t generation = 0;
  /// Heaps that share a place only cost each other a short wait.
  std::array<coverage::Moment, 1021> defining_until{};
};

pg::Shared<IndexList> index_list("delta indexes");

}  // namespace

std::uint64_t index_generation() { return index_list.read()->generation; }

namespace index_registry {

bool enter(policy::HeapId heap, IndexDigest index, bool awaits_drop) {
  const auto list = index_list.write();
  ListedIndex* entry = list->add({heap, index});
  if (entry == nullptr) return false;
  if (!std::exchange(entry->is_present, true)) entry->usage = {0, pg::monotonic_now()};
  entry->awaits_drop = awaits_drop;
  return true;
}

void keep_only(policy::HeapId heap, std::span<const IndexDigest> exist) {
  const auto list = index_list.write();
  for (ListedIndex& entry : list->entries) {
    if (entry.name.first == heap && std::ranges::count(exist, entry.name.second) == 0) {
      entry.is_present = false;
    }
  }
}

void advance_generation() { ++index_list.write()->generation; }

void expect_definition(policy::HeapId heap, coverage::Moment duration) {
  const auto list = index_list.write();
  list->defining_until[heap % list->defining_until.size()] = pg::monotonic_now() + duration;
}

bool expects_definition(policy::HeapId heap) {
  const auto list = index_list.read();
  return pg::monotonic_now() < list->defining_until[heap % list->defining_until.size()];
}

void rest(policy::HeapId heap, IndexDigest index, coverage::Moment first) {
  const auto list = index_list.write();
  ListedIndex* entry = list->add({heap, index});
  if (entry == nullptr) return;
  const coverage::Moment later = std::clamp(2 * entry->last_rest, least_later_rest, longest_rest);
  entry->last_rest = std::max(first, entry->rests_until == 0 ? 0 : later);
  entry->rests_until = pg::monotonic_now() + entry->last_rest;
}

bool is_resting(policy::HeapId heap, IndexDigest index) {
  const auto list = index_list.read();
  const ListedIndex* entry = list->find({heap, index});
  return entry != nullptr && pg::monotonic_now() < entry->rests_until;
}

void count_use(policy::HeapId heap, std::span<const IndexDigest> indexes) {
  const coverage::Moment now = pg::monotonic_now();
  const auto list = index_list.read();
  for (const IndexDigest index : indexes) {
    const ListedIndex* entry = list->find({heap, index});
    if (entry == nullptr) continue;
    std::atomic_ref(entry->usage.runs).fetch_add(1, std::memory_order_relaxed);
    std::atomic_ref(entry->usage.last_at).store(now, std::memory_order_relaxed);
  }
}

std::optional<Usage> usage(policy::HeapId heap, IndexDigest index) {
  const auto list = index_list.read();
  const ListedIndex* entry = list->find({heap, index});
  if (entry == nullptr || !entry->is_present) return std::nullopt;
  return entry->read_usage();
}

bool is_unused(policy::HeapId heap, IndexDigest index) {
  const auto list = index_list.read();
  const ListedIndex* entry = list->find({heap, index});
  return entry != nullptr && entry->is_present && entry->is_unused(pg::monotonic_now());
}

void queue_drops() {
  static coverage::Moment next_at = 0;
  const coverage::Moment now = pg::monotonic_now();
  if (now < next_at) return;
  next_at = now + time_between_drops;
  std::set<policy::HeapId> due;
  {
    const auto list = index_list.read();
    for (const ListedIndex& entry : list->entries) {
      if (entry.is_present && (entry.awaits_drop || entry.is_unused(now))) {
        due.insert(entry.name.first);
      }
    }
  }
  for (const policy::HeapId heap : due) {
    if (std::ranges::binary_search(ledger::heaps(), heap)) {
      enqueue({Job::Kind::index, heap});
    } else {
      keep_only(heap, {});
    }
  }
}

}  // namespace index_registry
}  // namespace delta::store
