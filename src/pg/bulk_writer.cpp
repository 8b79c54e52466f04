#include "delta/pg/bulk_writer.h"

extern "C" {
#include "access/heapam.h"
#include "access/heaptoast.h"
#include "access/xact.h"
#include "utils/rel.h"
}

namespace delta::pg {
namespace {

/// Several pages' worth, and at most half a megabyte.
constexpr int most_waiting_rows = 256;

bool may_be_toasted(HeapTuple row) {
  return row->t_len > TOAST_TUPLE_THRESHOLD || HeapTupleHasExternal(row);
}

void update_in_heap(Relation table, ItemPointer old, HeapTuple row) {
#if PG_VERSION_NUM >= 160000
  TU_UpdateIndexes which = TU_All;
  simple_heap_update(table, old, row, &which);
#else
  simple_heap_update(table, old, row);
#endif
}

}  // namespace

BulkWriter::BulkWriter(const Table& table, std::function<void()> progress)
    : table_(table),
      indexes_(table.relation(), std::move(progress)),
      slots_(most_waiting_rows),
      descriptor_(call([&] { return CreateTupleDescCopy(table.descriptor()); })) {}

std::int64_t BulkWriter::insert(Datum* values, bool* nulls) {
  HeapTuple row = call([&] { return form(values, nulls); });
  if (!may_be_toasted(row)) {
    ++waiting_;
    return table_.stored_size(row);
  }
  // Its size is known only once it is stored.
  call([&] {
    simple_heap_insert(table_.relation(), row);
    index_formed(row, false);
  });
  return table_.written_size(row);
}

std::int64_t BulkWriter::update(ItemPointerData old, Datum* values, bool* nulls) {
  return table_.written_size(call([&] {
    HeapTuple row = form(values, nulls);
    update_in_heap(table_.relation(), &old, row);
    index_formed(row, HeapTupleIsHeapOnly(row));
    return row;
  }));
}

void BulkWriter::flush() {
  if (unflushed_since_ == InvalidCommandId) return;
  call([&] { store_waiting(); });
  indexes_.flush();
  unflushed_since_ = InvalidCommandId;
}

void BulkWriter::flush_earlier_commands() {
  if (unflushed_since_ != GetCurrentCommandId(false)) flush();
}

HeapTuple BulkWriter::form(Datum* values, bool* nulls) {
  const CommandId command = GetCurrentCommandId(true);
  if (waiting_ == most_waiting_rows || waiting_since_ != command) store_waiting();
  waiting_since_ = command;
  if (unflushed_since_ == InvalidCommandId) unflushed_since_ = command;

  MemoryContext caller = MemoryContextSwitchTo(memory_);
  TupleTableSlot*& slot = slots_[waiting_];
  if (slot == nullptr) slot = MakeSingleTupleTableSlot(descriptor_, &TTSOpsHeapTuple);
  HeapTuple row = heap_form_tuple(descriptor_, values, nulls);
  ExecStoreHeapTuple(row, slot, /*shouldFree=*/true);
  MemoryContextSwitchTo(caller);
  return row;
}

void BulkWriter::index_formed(HeapTuple row, bool heap_only) {
  slots_[waiting_]->tts_tid = row->t_self;
  indexes_.add(slots_[waiting_], heap_only);
}

void BulkWriter::store_waiting() {
  if (waiting_ == 0) return;
  heap_multi_insert(table_.relation(), slots_.data(), waiting_, waiting_since_, 0, nullptr);
  for (int i = 0; i < waiting_; ++i) indexes_.add(slots_[i]);
  waiting_ = 0;
}

}  // namespace delta::pg
