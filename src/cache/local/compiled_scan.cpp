#include "delta/cache/local/compiled_scan.h"

#include "delta/cache/local/watch.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/index_scan.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "access/table.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
}

namespace delta::local {
namespace {

const CustomScan* scan_under(const Plan* plan) {
  return reinterpret_cast<const CustomScan*>(IsA(plan, Sort) ? plan->lefttree : plan);
}

}  // namespace

bool CompiledScan::can_run(const Plan* plan) { return IsA(scan_under(plan), CustomScan); }

CompiledScan::CompiledScan(const Plan* plan)
    : sort_(IsA(plan, Sort) ? reinterpret_cast<const Sort*>(plan) : nullptr),
      plan_(ScanPlan::from_node(planner::as_node(linitial(scan_under(plan)->custom_private)))) {
  const pg::InContext scope(memory_.get());
  pg::call([&] { compile(scan_under(plan)); });
  reader_.emplace(plan_, stored_->tts_tupleDescriptor);
}

void CompiledScan::compile(const CustomScan* scan) {
  // A slot with the relation's own descriptor would belong to the transaction.
  Relation heap = table_open(plan_.heap, AccessShareLock);
  stored_ =
      MakeSingleTupleTableSlot(CreateTupleDescCopy(RelationGetDescr(heap)), &TTSOpsBufferHeapTuple);
  table_close(heap, AccessShareLock);

  context_ = CreateStandaloneExprContext();
  context_->ecxt_scantuple = ExecStoreAllNullTuple(
      MakeSingleTupleTableSlot(ExecTypeFromTL(scan->custom_scan_tlist), &TTSOpsVirtual));
  condition_ = ExecInitQual(scan->scan.plan.qual, nullptr);
  List* outputs = scan->scan.plan.targetlist;
  TupleDesc row = ExecTypeFromTL(outputs);
  outputs_ = ExecBuildProjectionInfo(
      outputs, context_, MakeSingleTupleTableSlot(row, &TTSOpsVirtual), nullptr, nullptr);
  columns_ = ExecCleanTargetListLength(outputs);
  if (sort_ != nullptr) sorted_ = MakeSingleTupleTableSlot(row, &TTSOpsMinimalTuple);

  ScanKeyInit(&bounds_[0], 1, BTGreaterEqualStrategyNumber, F_INT8GE, 0);
  ScanKeyInit(&bounds_[1], 1, BTLessStrategyNumber, F_INT8LT, 0);
  run_memory_ = AllocSetContextCreate(memory_.get(), "delta compiled run", ALLOCSET_DEFAULT_SIZES);
}

void CompiledScan::begin(const store::TableView& view, ParamListInfo inputs, Snapshot snapshot) {
  plan_.set_keys(view.curve, view.keys, view.rows);
  reader_->forget_keys();
  find_ranges_to_search(plan_.keys, plan_.keys_per_row, ranges_);
  searches_ = 0;
  is_searching_ = false;
  context_->ecxt_param_list_info = inputs;
  const pg::InContext scope(run_memory_);
  pg::call([&] {
    heap_ = table_open(plan_.heap, AccessShareLock);
    index_ = index_open(view.key_index, AccessShareLock);
    search_ = pg::begin_index_scan(heap_, index_, snapshot, std::size(bounds_));
  });
}

bool CompiledScan::next(Datum* values, bool* nulls) {
  const pg::InContext scope(run_memory_);
  return pg::call([&] {
    const TupleTableSlot* row = sort_ != nullptr ? next_sorted() : next_scanned();
    if (row == nullptr) return false;
    MemoryContextSwitchTo(context_->ecxt_per_tuple_memory);
    copy_without_toast_pointers(row, columns_, values, nulls);
    return true;
  });
}

bool CompiledScan::next_tuple() {
  while (!is_searching_ || !index_getnext_slot(search_, ForwardScanDirection, stored_)) {
    is_searching_ = searches_ < ranges_.size();
    if (!is_searching_) return false;
    bounds_[0].sk_argument = Int64GetDatum(ranges_[searches_].begin);
    bounds_[1].sk_argument = Int64GetDatum(ranges_[searches_].end);
    ++searches_;
    index_rescan(search_, bounds_, std::size(bounds_), nullptr, 0);
  }
  return true;
}

TupleTableSlot* CompiledScan::next_scanned() {
  TupleTableSlot* scanned = context_->ecxt_scantuple;
  while (next_tuple()) {
    CHECK_FOR_INTERRUPTS();
    count_step();
    ResetExprContext(context_);
    MemoryContext caller = MemoryContextSwitchTo(context_->ecxt_per_tuple_memory);
    const bool is_held =
        reader_->read(reinterpret_cast<BufferHeapTupleTableSlot*>(stored_)->base.tuple->t_data,
                      scanned->tts_values, scanned->tts_isnull);
    MemoryContextSwitchTo(caller);
    if (is_held && ExecQual(condition_, context_)) return ExecProject(outputs_);
  }
  return nullptr;
}

TupleTableSlot* CompiledScan::next_sorted() {
  if (sorter_ == nullptr) {
    sorter_ = tuplesort_begin_heap(sorted_->tts_tupleDescriptor, sort_->numCols, sort_->sortColIdx,
                                   sort_->sortOperators, sort_->collations, sort_->nullsFirst,
                                   work_mem, nullptr, TUPLESORT_NONE);
    while (TupleTableSlot* row = next_scanned()) tuplesort_puttupleslot(sorter_, row);
    tuplesort_performsort(sorter_);
  }
  ResetExprContext(context_);
  if (!tuplesort_gettupleslot(sorter_, true, false, sorted_, nullptr)) return nullptr;
  slot_getallattrs(sorted_);
  return sorted_;
}

void CompiledScan::end() {
  pg::call([&] {
    if (sorter_ != nullptr) {
      ExecClearTuple(sorted_);
      tuplesort_end(std::exchange(sorter_, nullptr));
    }
    ExecClearTuple(stored_);
    index_endscan(search_);
    index_close(index_, AccessShareLock);
    table_close(heap_, AccessShareLock);
    ReScanExprContext(context_);
    MemoryContextReset(run_memory_);
  });
}

}  // namespace delta::local
