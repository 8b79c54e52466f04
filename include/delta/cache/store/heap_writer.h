#pragma once

// A row may be written once between two calls of pg::next_command.

#include <functional>
#include <vector>

#include "delta/cache/store/row.h"
#include "delta/pg/bulk_writer.h"

namespace delta::store {

/// Changes a heap's rows, and keeps the counts in their objects' records true. A row is identified
/// by its key and primary key: a stale object may still have a row that has moved to another.
class HeapWriter {
 public:
  explicit HeapWriter(const Heap& heap);

  /// For a row that is known not to be there.
  void insert(Row& row, ObjectRecord& object);
  /// These insert the row if it is not there.
  void replace(Row& row, ObjectRecord& object);
  void merge(Row& row, ObjectRecord& object);
  /// Merges a row that has no key into the one with its primary key for which `object_of` gives a
  /// record, if any.
  void widen(const Row& row, const std::function<ObjectRecord*(space::Key)>& object_of);
  void remove(const Row& row, ObjectRecord& object);
  /// Discards every row and value of the object that its regions do not hold, and every row
  /// that is not among `survivors`.
  void trim(ObjectRecord& object, const std::optional<wire::Survivors>& survivors = {});
  /// Call it before the transaction commits.
  void flush() { rows_.flush(); }

  /// Of the rows that were removed or replaced.
  policy::Bytes dead_bytes() const { return dead_bytes_; }

 private:
  void find(const Row& row, const std::function<void(HeapTuple)>& visit);
  void merge_into(HeapTuple tuple, const Row& row, ObjectRecord& object);
  void update(HeapTuple tuple, Row& row, ObjectRecord& object);
  void discard(HeapTuple tuple, ObjectRecord& object);

  const Heap& heap_;
  pg::Table table_;
  pg::BulkWriter rows_;
  std::vector<ScanKeyData> primary_key_;
  /// The row that a scan has just found.
  Row found_;
  policy::Bytes dead_bytes_ = 0;
};

}  // namespace delta::store
