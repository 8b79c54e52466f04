#include "delta/pg/index_writer.h"

#include "delta/pg/btree_merge.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "access/amapi.h"
#include "access/genam.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/rel.h"
#include "utils/tuplesort.h"
}

namespace delta::pg {
namespace {

constexpr int leaves_between_reports = 64;

/// Before PostgreSQL 16, an update that touches a column of any index is not heap-only.
bool needs_heap_only_rows([[maybe_unused]] Relation index) {
#if PG_VERSION_NUM >= 160000
  return index->rd_indam->amsummarizing;
#else
  return false;
#endif
}

bool passes_predicate(IndexInfo* index, EState* executor) {
  if (index->ii_Predicate == NIL) return true;
  if (index->ii_PredicateState == nullptr) {
    index->ii_PredicateState = ExecPrepareQual(index->ii_Predicate, executor);
  }
  return ExecQual(index->ii_PredicateState, GetPerTupleExprContext(executor));
}

}  // namespace

IndexWriter::IndexWriter(Relation table, std::function<void()> progress)
    : table_(table),
      progress_(std::move(progress)),
      indexes_(call([&] { return CatalogOpenIndexes(table); })),
      executor_(call(CreateExecutorState)),
      waiting_(indexes_->ri_NumIndices) {}

IndexWriter::~IndexWriter() {
  if (abort_follows()) return;
  for (Tuplesortstate* entries : waiting_) {
    if (entries != nullptr) tuplesort_end(entries);
  }
  CatalogCloseIndexes(indexes_);
  FreeExecutorState(executor_);
}

void IndexWriter::add(TupleTableSlot* row, bool heap_only) {
  ResetPerTupleExprContext(executor_);
  GetPerTupleExprContext(executor_)->ecxt_scantuple = row;
  MemoryContext per_row = GetPerTupleMemoryContext(executor_);
  MemoryContext caller = MemoryContextSwitchTo(per_row);
  for (int i = 0; i < indexes_->ri_NumIndices; ++i) {
    Relation index = indexes_->ri_IndexRelationDescs[i];
    IndexInfo* info = indexes_->ri_IndexRelationInfo[i];
    if (!info->ii_ReadyForInserts || (heap_only && !needs_heap_only_rows(index)) ||
        !passes_predicate(info, executor_)) {
      continue;
    }
    Datum values[INDEX_MAX_KEYS];
    bool nulls[INDEX_MAX_KEYS];
    FormIndexDatum(info, row, executor_, values, nulls);
    if (index->rd_rel->relam != BTREE_AM_OID) {
      index_insert(index, values, nulls, &row->tts_tid, table_, UNIQUE_CHECK_NO, false, info);
      continue;
    }
    if (waiting_[i] == nullptr) {
      MemoryContextSwitchTo(memory_);
      waiting_[i] = tuplesort_begin_index_btree(table_, index, false, false, maintenance_work_mem,
                                                nullptr, TUPLESORT_NONE);
      MemoryContextSwitchTo(per_row);
    }
    tuplesort_putindextuplevalues(waiting_[i], index, &row->tts_tid, values, nulls);
  }
  MemoryContextSwitchTo(caller);
}

void IndexWriter::flush() {
  for (std::size_t i = 0; i < waiting_.size(); ++i) {
    if (waiting_[i] == nullptr) continue;
    call([&] { tuplesort_performsort(waiting_[i]); });
    Relation index = indexes_->ri_IndexRelationDescs[i];
    Scratch scratch;
    const InContext temporary(scratch.reset());
    IndexTuple entry = call([&] { return tuplesort_getindextuple(waiting_[i], true); });
    for (int leaves = 1; entry != nullptr; ++leaves) {
      scratch.reset();
      entry = call([&] { return merge_into_leaf(index, table_, entry, waiting_[i]); });
      if (leaves % leaves_between_reports == 0) progress_();
    }
    call([&] { tuplesort_end(std::exchange(waiting_[i], nullptr)); });
  }
}

}  // namespace delta::pg
