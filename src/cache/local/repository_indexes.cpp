#include "delta/cache/local/repository_indexes.h"

#include <algorithm>
#include <array>
#include <optional>

#include "delta/cache/journal/journal.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/clock.h"
#include "delta/pg/shared.h"
#include "delta/pg/worker.h"
#include "delta/source/remote/index_definitions.h"

namespace delta::local {
namespace {

constexpr coverage::Moment first_lifetime = 2'000'000;
constexpr coverage::Moment longest_lifetime = 600'000'000;
constexpr int lifetime_growth = 4;

struct KnownIndexes {
  struct Slot {
    std::string_view encoded() const { return {bytes, size}; }

    policy::HeapId heap = 0;
    coverage::Moment asked_at = 0;
    coverage::Moment lifetime = 0;
    std::size_t size = 0;
    char bytes[16 * 1024];
  };
  std::array<Slot, 64> slots;
};

pg::Shared<KnownIndexes> known_indexes("delta repository indexes");

std::optional<std::vector<std::string>> recall_indexes(policy::HeapId heap) {
  const auto known = known_indexes.read();
  const auto slot = std::ranges::find(known->slots, heap, &KnownIndexes::Slot::heap);
  if (slot == known->slots.end() || pg::monotonic_now() > slot->asked_at + slot->lifetime) {
    return std::nullopt;
  }
  std::string_view bytes = slot->encoded();
  std::vector<std::string> definitions;
  wire::flat::take(bytes, definitions);
  return definitions;
}

/// Leaves out the last of them if they do not fit.
void remember_indexes(policy::HeapId heap, std::vector<std::string> definitions) {
  std::string bytes;
  for (;; definitions.pop_back()) {
    bytes.clear();
    wire::flat::put(bytes, definitions);
    if (bytes.size() <= sizeof KnownIndexes::Slot::bytes) break;
  }
  const auto known = known_indexes.write();
  const auto slot = std::ranges::min_element(known->slots, {}, [&](const KnownIndexes::Slot& each) {
    return std::pair(each.heap != heap, each.asked_at);
  });
  const bool is_same = slot->heap == heap && slot->encoded() == bytes;
  slot->heap = heap;
  slot->asked_at = pg::monotonic_now();
  slot->lifetime =
      is_same ? std::min(slot->lifetime * lifetime_growth, longest_lifetime) : first_lifetime;
  slot->size = bytes.copy(slot->bytes, bytes.size());
}

}  // namespace

std::vector<std::string> repository_indexes(const store::Heap& heap, Oid user) {
  if (auto definitions = recall_indexes(heap.id())) return std::move(*definitions);
  std::vector<std::string> definitions;
  const std::unique_ptr<source::Source> source = source::open(heap.server, user);
  try {
    if (remote::Link* link = source->link()) {
      definitions = remote::index_definitions(*link, heap.record.table);
    }
  } catch (const pg::Error& error) {
    // It is taken to have none for a while, so that it is not asked at each run.
    pg::log_failure("read the repository's indexes", error);
  }
  remember_indexes(heap.id(), definitions);
  journal::count_traffic(heap.record.table, user, source->traffic(), heap.byte_cost);
  return definitions;
}

}  // namespace delta::local
