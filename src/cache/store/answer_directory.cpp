#include "delta/cache/store/answer_directory.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>

#include "delta/cache/store/heap.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/clock.h"
#include "delta/pg/shared.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::store::answer_directory {
namespace {

constexpr std::size_t buckets = 1024;
constexpr std::size_t slots_in_bucket = 8;
constexpr std::size_t most_answers = buckets * slots_in_bucket;
/// The policy hears of each of an answer's first hits, and then of this many at a time.
constexpr std::int64_t hits_at_once = 16;

space::Object object_of(const AnswerKey& key) { return static_cast<space::Object>(key[0] >> 2); }

policy::Unit unit_of(policy::HeapId heap, const AnswerKey& key) {
  return {heap, object_of(key), policy::Unit::answer};
}

struct Slot {
  /// Zero if the slot is free.
  policy::HeapId heap = 0;
  mutable coverage::Moment used_at = 0;
  AnswerSummary answer;
};

/// An answer's content, on its way to the table.
struct Waiting {
  policy::HeapId heap = 0;
  std::int64_t id = 0;
  AnswerKey key{};
  std::size_t offset = 0;
  std::size_t size = 0;
};

struct Dropped {
  policy::HeapId heap = 0;
  std::int64_t id = 0;
};

/// Hits change two fields while they share the lock.
AnswerSummary summary_in(const Slot& slot) {
  AnswerSummary answer = slot.answer;
  answer.hits = std::atomic_ref(slot.answer.hits);
  return answer;
}

/// The ledger and the policy are told under this one's lock, so that they hear of an answer's
/// coming and going in the right order.
struct Directory {
  static auto* slot_of(auto& self, policy::HeapId heap, space::Object object) {
    auto& bucket = self.slots[static_cast<std::size_t>(object) % buckets];
    const auto found = std::ranges::find_if(bucket, [&](const Slot& slot) {
      return slot.heap == heap && object_of(slot.answer.key) == object;
    });
    return found == bucket.end() ? nullptr : &*found;
  }

  /// Null if it has been dropped or replaced.
  static auto* slot_of(auto& self, policy::HeapId heap, const AnswerSummary& answer) {
    auto* slot = slot_of(self, heap, object_of(answer.key));
    return slot != nullptr && slot->answer.id == answer.id ? slot : nullptr;
  }

  static bool count(policy::HeapId heap, policy::Bytes growth, int more) {
    ledger::HeapSize size = ledger::size_of(heap);
    size.rows += growth;
    size.objects += more;
    return ledger::enter(heap, size);
  }

  /// In a full bucket, one that has never served goes first, and then the one idle longest.
  bool insert(policy::HeapId heap, const AnswerSummary& answer) {
    if (!count(heap, answer.size, 1)) return false;
    Slot* slot = slot_of(*this, heap, object_of(answer.key));
    if (slot == nullptr) {
      auto& bucket = slots[static_cast<std::size_t>(object_of(answer.key)) % buckets];
      slot = &*std::ranges::min_element(bucket, {}, [](const Slot& other) {
        return std::tuple(other.heap != 0, other.answer.hits > 0, other.used_at);
      });
    }
    if (slot->heap != 0) remove(*slot);
    *slot = {heap, pg::monotonic_now(), answer};
    with_policy(
        [&](policy::Policy& policy) { policy.stored(unit_of(heap, answer.key), answer.size); });
    return true;
  }

  void remove(Slot& slot) {
    const policy::HeapId heap = std::exchange(slot.heap, 0);
    count(heap, -slot.answer.size, -1);
    with_policy([&](policy::Policy& policy) { policy.evicted(unit_of(heap, slot.answer.key)); });
    doom(heap, slot.answer.id);
  }

  /// Nothing is added while the list is half full, so it has room for all that are listed.
  void doom(policy::HeapId heap, std::int64_t id) {
    if (dropped.size() < dropped.capacity()) dropped.push_back({heap, id});
    summon_applier(heap);
  }

  bool has_room_for(std::size_t size) const {
    return waiting.size() < waiting.capacity() && dropped.size() < most_answers &&
           bytes_used() + size <= sizeof bytes;
  }

  std::size_t bytes_used() const {
    return waiting.empty() ? 0 : waiting.back().offset + waiting.back().size;
  }

  template <typename Test>
  void stop_waiting(const Test& is_done) {
    waiting.erase(std::remove_if(waiting.begin(), waiting.end(), is_done), waiting.end());
    std::size_t offset = 0;
    for (Waiting& content : waiting) {
      if (content.offset != offset)
        std::memmove(bytes + offset, bytes + content.offset, content.size);
      content.offset = std::exchange(offset, offset + content.size);
    }
  }

  template <typename Test>
  void stop_deleting(const Test& is_done) {
    dropped.erase(std::remove_if(dropped.begin(), dropped.end(), is_done), dropped.end());
  }

  static void summon_applier(policy::HeapId heap) {
    const auto state = worker_slots.write();
    if (DatabaseSlot* slot = state->add_slot(database_of(heap))) state->summon(*slot);
  }

  std::array<std::array<Slot, slots_in_bucket>, buckets> slots;
  boost::container::static_vector<Dropped, 2 * most_answers> dropped;
  boost::container::static_vector<Waiting, 1024> waiting;
  char bytes[2 * largest_answer];
};

pg::Shared<Directory> directory("delta answers");

template <typename Slots, typename Visit>
void each_slot(Slots& slots, policy::HeapId heap, const Visit& visit) {
  for (auto& bucket : slots) {
    for (auto& slot : bucket) {
      if (slot.heap == heap) visit(slot);
    }
  }
}

}  // namespace

std::optional<AnswerSummary> find(policy::HeapId heap, const AnswerKey& key) {
  const auto all = directory.read();
  const Slot* slot = Directory::slot_of(*all, heap, object_of(key));
  if (slot == nullptr || slot->answer.key != key) return std::nullopt;
  return summary_in(*slot);
}

std::vector<AnswerSummary> list(policy::HeapId heap) {
  std::vector<AnswerSummary> answers;
  if (ledger::size_of(heap).objects == 0) return answers;
  const auto all = directory.read();
  each_slot(all->slots, heap, [&](const Slot& slot) { answers.push_back(summary_in(slot)); });
  return answers;
}

std::optional<AnswerContent> waiting_content(std::int64_t id) {
  const auto all = directory.read();
  const auto found = std::ranges::find(all->waiting, id, &Waiting::id);
  if (found == all->waiting.end()) return std::nullopt;
  std::string_view bytes(all->bytes + found->offset, found->size);
  AnswerContent content;
  wire::flat::take(bytes, content);
  return content;
}

bool add(policy::HeapId heap, const AnswerSummary& answer, const AnswerContent& content,
         policy::Cost yield) {
  bool is_worthwhile = false;
  with_policy([&](policy::Policy& policy) {
    is_worthwhile = policy.credit_answer(unit_of(heap, answer.key), answer.size, yield);
  });
  if (!is_worthwhile) return false;
  std::string bytes;
  wire::flat::put(bytes, content);

  const auto all = directory.write();
  const Slot* old = Directory::slot_of(*all, heap, object_of(answer.key));
  if (old != nullptr && old->answer.date.validity.at > answer.date.validity.at) return false;
  AnswerSummary successor = answer;
  successor.hits = old != nullptr ? old->answer.hits : 0;
  if (!all->has_room_for(bytes.size()) || !all->insert(heap, successor)) return false;
  const std::size_t offset = all->bytes_used();
  bytes.copy(all->bytes + offset, bytes.size());
  all->waiting.push_back({heap, answer.id, answer.key, offset, bytes.size()});
  Directory::summon_applier(heap);
  return true;
}

void count_hit(policy::HeapId heap, const AnswerSummary& answer, policy::Cost yield) {
  std::int64_t hits = 0;
  {
    const auto all = directory.read();
    const Slot* slot = Directory::slot_of(*all, heap, answer);
    if (slot == nullptr) return;
    std::atomic_ref(slot->used_at) = pg::monotonic_now();
    hits = ++std::atomic_ref(slot->answer.hits);
  }
  if (hits > hits_at_once && hits % hits_at_once != 0) return;
  const double uses = hits > hits_at_once ? hits_at_once : 1;
  with_policy([&](policy::Policy& policy) {
    policy.credit_answer(unit_of(heap, answer.key), answer.size, uses * yield);
  });
}

void redate(policy::HeapId heap, const AnswerSummary& answer) {
  const auto all = directory.write();
  Slot* slot = Directory::slot_of(*all, heap, answer);
  if (slot == nullptr) return;
  AnswerDate& date = slot->answer.date;
  const auto progress = [](const AnswerDate& some) {
    return std::tuple(some.is_placed, some.validity.through, some.validity.at);
  };
  if (progress(answer.date) > progress(date)) date = answer.date;
}

void outdate(policy::HeapId heap, const AnswerSummary& answer) {
  const auto all = directory.write();
  if (Slot* slot = Directory::slot_of(*all, heap, answer)) slot->answer.date.versions.clear();
}

void drop(policy::HeapId heap, const AnswerSummary& answer) {
  const auto all = directory.write();
  if (Slot* slot = Directory::slot_of(*all, heap, answer)) all->remove(*slot);
}

bool evict(const policy::Unit& unit) {
  if (unit.column != policy::Unit::answer) return false;
  const auto all = directory.write();
  if (Slot* slot = Directory::slot_of(*all, unit.heap, unit.object)) all->remove(*slot);
  return true;
}

void forget(policy::HeapId heap) {
  const auto all = directory.write();
  each_slot(all->slots, heap, [](Slot& slot) { slot.heap = 0; });
  const auto is_its = [&](const auto& entry) { return entry.heap == heap; };
  all->stop_waiting(is_its);
  all->stop_deleting(is_its);
}

policy::HeapId heap_with_backlog() {
  const auto all = directory.read();
  for (const Waiting& content : all->waiting) {
    if (database_of(content.heap) == MyDatabaseId) return content.heap;
  }
  for (const Dropped& row : all->dropped) {
    if (database_of(row.heap) == MyDatabaseId) return row.heap;
  }
  return 0;
}

Backlog backlog(policy::HeapId heap) {
  Backlog work;
  const auto all = directory.read();
  for (const Waiting& content : all->waiting) {
    if (content.heap != heap) continue;
    work.ids_to_write.push_back(content.id);
    const Slot* slot = Directory::slot_of(*all, heap, object_of(content.key));
    if (slot != nullptr && slot->answer.id == content.id) {
      work.to_write.push_back(summary_in(*slot));
    }
  }
  for (const Dropped& row : all->dropped) {
    if (row.heap == heap) work.ids_to_delete.push_back(row.id);
  }
  std::ranges::sort(work.ids_to_write);
  std::ranges::sort(work.ids_to_delete);
  return work;
}

void clear(policy::HeapId heap, const Backlog& done) {
  const auto all = directory.write();
  all->stop_waiting([&](const Waiting& content) {
    return content.heap == heap && std::ranges::binary_search(done.ids_to_write, content.id);
  });
  all->stop_deleting([&](const Dropped& row) {
    return row.heap == heap && std::ranges::binary_search(done.ids_to_delete, row.id);
  });
}

void adopt(policy::HeapId heap, const AnswerSummary& answer, bool wanted) {
  const auto all = directory.write();
  const Slot* slot = Directory::slot_of(*all, heap, object_of(answer.key));
  const auto is_its_row = [&](const Dropped& row) {
    return row.heap == heap && row.id == answer.id;
  };
  if ((slot != nullptr && slot->answer.id == answer.id) ||
      std::ranges::any_of(all->dropped, is_its_row)) {
    return;
  }
  if (slot != nullptr || !wanted || !all->insert(heap, answer)) all->doom(heap, answer.id);
}

void announce(policy::HeapId heap) {
  const auto all = directory.write();
  ledger::HeapSize size = ledger::size_of(heap);
  size.rows = size.objects = 0;
  with_policy([&](policy::Policy& policy) {
    each_slot(all->slots, heap, [&](const Slot& slot) {
      policy.stored(unit_of(heap, slot.answer.key), slot.answer.size);
    });
  });
  each_slot(all->slots, heap, [&](const Slot& slot) {
    size.rows += slot.answer.size;
    ++size.objects;
  });
  if (size.objects > 0) ledger::enter(heap, size);
}

}  // namespace delta::store::answer_directory
