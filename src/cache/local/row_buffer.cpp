#include "delta/cache/local/row_buffer.h"

#include <algorithm>

#include "delta/pg/error.h"

extern "C" {
#include "executor/executor.h"
#include "miscadmin.h"
}

namespace delta::local {

RowBuffer::RowBuffer(const Query& query) {
  pg::call([&] {
    slot_ = MakeSingleTupleTableSlot(ExecCleanTypeFromTL(query.targetList), &TTSOpsMinimalTuple);
    rows_ = tuplestore_begin_heap(false, false, work_mem);
  });
}

bool RowBuffer::take_row(pg::Rows& run) {
  if (!run.next(slot_->tts_values, slot_->tts_isnull)) return false;
  pg::call([&] {
    tuplestore_putvalues(rows_, slot_->tts_tupleDescriptor, slot_->tts_values, slot_->tts_isnull);
  });
  ++count_;
  return true;
}

void RowBuffer::take_all(pg::Rows& run) {
  while (take_row(run)) continue;
  run.close();
}

bool RowBuffer::next(Datum* values, bool* nulls) {
  return pg::call([&] {
    if (!tuplestore_gettupleslot(rows_, true, false, slot_)) return false;
    slot_getallattrs(slot_);
    std::copy_n(slot_->tts_values, slot_->tts_nvalid, values);
    std::copy_n(slot_->tts_isnull, slot_->tts_nvalid, nulls);
    return true;
  });
}

void RowBuffer::close() {
  if (rows_ == nullptr) return;
  pg::call([&] {
    ExecDropSingleTupleTableSlot(slot_);
    tuplestore_end(std::exchange(rows_, nullptr));
  });
}

}  // namespace delta::local
