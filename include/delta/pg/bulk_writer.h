#pragma once

// Writes many rows to a Table: a page of rows at a time, and then their index entries. Unlike the
// Table's own methods, it maintains every kind of index.
//
// A row counts as written by the command in which it was given, but a scan may miss it until the
// next flush. Flush before the transaction commits.

#include <functional>
#include <vector>

#include "delta/pg/index_writer.h"
#include "delta/pg/table.h"

namespace delta::pg {

class BulkWriter {
 public:
  /// It lives in the current memory context. `progress` is called often during a long flush.
  BulkWriter(const Table& table, std::function<void()> progress);

  /// These return the stored size of the new row.
  std::int64_t insert(Datum* values, bool* nulls);
  std::int64_t update(ItemPointerData old, Datum* values, bool* nulls);

  void flush();
  /// For a scan that has no use for the rows of the current command.
  void flush_earlier_commands();

 private:
  /// Puts the row in the slot after the waiting ones, and returns it.
  Ereports<HeapTuple> form(Datum* values, bool* nulls);
  /// For the row that was formed last, once it is in the table.
  Ereports<void> index_formed(HeapTuple row, bool heap_only);
  Ereports<void> store_waiting();

  const Table& table_;
  IndexWriter indexes_;
  MemoryContext memory_ = CurrentMemoryContext;
  /// The first `waiting_` hold rows of the command `waiting_since_`. Others are made when needed.
  std::vector<TupleTableSlot*> slots_;
  int waiting_ = 0;
  CommandId waiting_since_ = InvalidCommandId;
  /// The oldest command that has written since the last flush.
  CommandId unflushed_since_ = InvalidCommandId;
  /// A copy, so that no slot has a pin on the table's.
  TupleDesc descriptor_;
};

}  // namespace delta::pg
