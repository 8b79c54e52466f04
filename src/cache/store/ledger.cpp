#include "delta/cache/store/ledger.h"

#include <array>
#include <atomic>
#include <boost/container/flat_map.hpp>
#include <boost/container/static_vector.hpp>
#include <functional>

#include "delta/pg/clock.h"
#include "delta/pg/shared.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::store::ledger {
namespace {

template <typename Key, typename Value>
using FixedMap =
    boost::container::flat_map<Key, Value, std::less<>,
                               boost::container::static_vector<std::pair<Key, Value>, max_heaps>>;

/// A value that may change while the ledger's lock is only shared. It is copied as entries move.
template <typename T>
struct Atomic : std::atomic<T> {
  explicit Atomic(T value) : std::atomic<T>(value) {}
  Atomic(const Atomic& other) : std::atomic<T>(other.load()) {}
  Atomic& operator=(const Atomic& other) {
    this->store(other.load());
    return *this;
  }

  void raise_to(T value) {
    T seen = this->load();
    while (seen < value && !this->compare_exchange_weak(seen, value)) continue;
  }
};

/// The latest span over which a table had no change. Every hit at staleness 0 adds to it, so it
/// needs no lock.
///
/// Each field only grows. They are written in the order of their declaration, and read in reverse.
/// So a reader may pair `through` with a later `from`, which claims a shorter span, or with the
/// `at` of an earlier snapshot, which claims a greater age. Both claims are true.
class QuietSpan {
 public:
  void add(const coverage::Validity& span) {
    const coverage::Serial through = through_;
    if (span.through < through) return;
    if (span.from > through) from_.raise_to(span.from);
    through_.raise_to(span.through);
    at_.raise_to(span.at);
  }

  coverage::Validity get() const {
    const coverage::Moment at = at_;
    const coverage::Serial through = through_;
    return {from_, through, at};
  }

 private:
  Atomic<coverage::Serial> from_{coverage::Serial::least};
  Atomic<coverage::Serial> through_{coverage::Serial::least};
  Atomic<coverage::Moment> at_{coverage::never};
};

struct Entry {
  HeapSize size;
  mutable QuietSpan unchanged;
  coverage::Serial repartitioned = coverage::Serial::least;
  coverage::Validity unique_keys{{}, {}, coverage::never};
  mutable Atomic<Oid> user{InvalidOid};
  /// For each kind of Work.
  std::array<coverage::Moment, 3> put_off_until{};
};

struct Ledger {
  FixedMap<policy::HeapId, Entry> entries;
  /// By the process of an applier.
  FixedMap<int, policy::Bytes> reserved;
  /// Servers that share a slot only cost each other a tick.
  std::array<coverage::Moment, 251> trusted_since{};

  HeapSize total() const {
    HeapSize sum;
    for (const auto& [heap, entry] : entries) {
      sum.rows += entry.size.rows;
      sum.files += entry.size.files;
      sum.dead += entry.size.dead;
    }
    for (const auto& [pid, bytes] : reserved) sum.rows += bytes;
    return sum;
  }

  std::size_t slot(Oid server) const { return (server + 31 * MyDatabaseId) % trusted_since.size(); }
};

pg::Shared<Ledger> shared("delta ledger");

template <typename Change>
void change(policy::HeapId heap, Change change) {
  const auto ledger = shared.write();
  const auto found = ledger->entries.find(heap);
  if (found != ledger->entries.end()) change(found->second);
}

/// What `part` gives of the heap's entry, or of an empty one.
template <typename Part>
auto read(policy::HeapId heap, Part part) {
  static const Entry empty;
  const auto ledger = shared.read();
  const auto found = ledger->entries.find(heap);
  return std::invoke(part, found == ledger->entries.end() ? empty : found->second);
}

}  // namespace

bool enter(policy::HeapId heap, const HeapSize& size) {
  const auto ledger = shared.write();
  if (ledger->entries.size() == max_heaps && !ledger->entries.contains(heap)) return false;
  ledger->entries[heap].size = size;
  return true;
}

void forget(policy::HeapId heap) { shared.write()->entries.erase(heap); }

std::vector<policy::HeapId> heaps() {
  std::vector<policy::HeapId> ids;
  const auto ledger = shared.read();
  for (const auto& [heap, entry] : ledger->entries) ids.push_back(heap);
  return ids;
}

HeapSize size_of(policy::HeapId heap) { return read(heap, &Entry::size); }

HeapSize total() { return shared.read()->total(); }

bool reserve(policy::Bytes growth, policy::Bytes capacity) {
  const auto ledger = shared.write();
  ledger->reserved.erase(MyProcPid);
  if (growth <= 0) return true;
  if (ledger->total().rows + growth > capacity) return false;
  ledger->reserved[MyProcPid] = growth;
  return true;
}

bool has_reservations() { return !shared.read()->reserved.empty(); }

void record_change(policy::HeapId heap, policy::Bytes growth, policy::Bytes died,
                   policy::Bytes files, std::int64_t more_objects) {
  const auto ledger = shared.write();
  const auto found = ledger->entries.find(heap);
  if (found == ledger->entries.end()) return;
  HeapSize& size = found->second.size;
  size = {size.rows + growth, files, size.dead + died, size.objects + more_objects};
  const auto claim = ledger->reserved.find(MyProcPid);
  if (claim != ledger->reserved.end()) claim->second -= growth;
}

void vacuumed(policy::HeapId heap, policy::Bytes files) {
  change(heap, [&](Entry& entry) { entry.size = {entry.size.rows, files, 0, entry.size.objects}; });
}

void put_off(policy::HeapId heap, Work work, coverage::Moment duration) {
  const coverage::Moment until = pg::monotonic_now() + duration;
  change(heap, [&](Entry& entry) { entry.put_off_until[static_cast<int>(work)] = until; });
}

bool is_put_off(policy::HeapId heap, Work work) {
  return pg::monotonic_now() < read(heap, &Entry::put_off_until)[static_cast<int>(work)];
}

void confirm(policy::HeapId heap, const coverage::Validity& span, Oid user) {
  const auto ledger = shared.read();
  const auto found = ledger->entries.find(heap);
  if (found == ledger->entries.end()) return;
  found->second.user.store(user);
  if (span.from >= found->second.repartitioned) found->second.unchanged.add(span);
}

void repartitioned(policy::HeapId heap, coverage::Serial serial) {
  change(heap, [&](Entry& entry) {
    entry.unchanged = QuietSpan();
    entry.repartitioned = serial;
  });
}

void confirm_unique_keys(policy::HeapId heap, const coverage::Validity& span) {
  change(heap, [&](Entry& entry) {
    if (span.at >= entry.unique_keys.at) entry.unique_keys = span;
  });
}

coverage::Validity unique_keys_confirmed(policy::HeapId heap) {
  return read(heap, &Entry::unique_keys);
}

coverage::Validity confirmed(policy::HeapId heap, coverage::Validity validity) {
  validity.extend(read(heap, [](const Entry& entry) { return entry.unchanged.get(); }));
  return validity;
}

Oid last_user(policy::HeapId heap) { return read(heap, &Entry::user); }

void distrust(Oid server) {
  const auto ledger = shared.write();
  ledger->trusted_since[ledger->slot(server)] = pg::monotonic_now();
}

coverage::Moment trusted_since(Oid server) {
  const auto ledger = shared.read();
  return ledger->trusted_since[ledger->slot(server)];
}

}  // namespace delta::store::ledger
