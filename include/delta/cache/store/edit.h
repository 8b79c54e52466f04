#pragma once

// An applier's changes to the store in one transaction.

#include <functional>
#include <map>
#include <optional>
#include <set>

#include "delta/cache/store/heap_writer.h"

namespace delta::store {

/// The changes to one heap.
class HeapEdit {
 public:
  HeapEdit(HeapPointer heap, TickRecord tick);

  const Heap& heap() const { return *heap_; }
  TickRecord& tick() { return tick_; }
  HeapWriter& writer();

  /// Reads those of `objects` that are held, and returns their numbers.
  std::vector<space::Object> read(const space::RangeSet& objects);
  /// These three take an object that was read. One that is not held has no regions.
  const ObjectRecord& object(space::Object object) const;
  /// For changing how valid the object is.
  ObjectRecord& annotate(space::Object object);
  /// For changing its rows or regions too.
  ObjectRecord& rewrite(space::Object object);

  /// Replaces the object's regions by a part of them, and discards the rest.
  void shrink(space::Object object, coverage::Regions regions);
  void evict(space::Object object, int unit);

  policy::Bytes growth() const;

  /// For the policy, once committed: the changes that a tick reported.
  std::vector<policy::Update> updates;
  /// Whose mapping brings changes that the policy wants at once.
  Oid user = InvalidOid;

 private:
  friend class Edit;
  struct Change {
    ObjectRecord before;
    ObjectRecord after;
  };

  void write();
  void publish() const;

  HeapPointer heap_;
  TickRecord tick_;
  /// The heap's next, should this edit change an object.
  std::int64_t revision_;
  std::optional<HeapWriter> writer_;
  std::map<space::Object, ObjectRecord> read_;
  std::map<space::Object, Change> changes_;
  policy::Bytes dead_bytes_ = 0;
  policy::Bytes file_bytes_ = 0;
};

class Edit {
 public:
  /// Runs `body` in a transaction. Once that has committed, the ledger and the policy learn of it.
  /// Returns the error if it did not. `body` runs again if its claims cross another applier's.
  static std::optional<pg::Error> run(const std::function<void(Edit&)>& body);

  /// Claims the heap, and may wait for that. Null if the heap is gone, retired or being rewritten.
  HeapEdit* heap(Oid heap);

  /// Evicts the policy's victims among the `evictable` units, until the cache is within its size
  /// with this edit. Throws if the edit adds rows and there is no room for them.
  void make_room(const std::function<bool(const policy::Unit&)>& evictable);

 private:
  explicit Edit(std::vector<Oid>& opened) : opened_(opened) {}
  static std::optional<pg::Error> attempt(const std::function<void(Edit&)>& body);
  policy::Bytes growth() const;
  policy::Bytes excess() const;
  /// From this database. False if that did not make room enough.
  bool evict_here(const std::function<bool(const policy::Unit&)>& evictable);
  void evict(const std::vector<policy::Unit>& units);

  std::map<Oid, HeapEdit> heaps_;
  /// The policy names a victim again until the edit has committed.
  std::set<policy::Unit> evicted_;
  /// Its keys again, for after a failure has destroyed the edit.
  std::vector<Oid>& opened_;
};

/// The SQLSTATE with which `make_room` throws.
inline constexpr int no_room = ERRCODE_CONFIGURATION_LIMIT_EXCEEDED;

}  // namespace delta::store
