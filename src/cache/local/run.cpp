#include "delta/cache/local/run.h"

#include "delta/cache/local/index_wishes.h"
#include "delta/cache/local/kept_plans.h"
#include "delta/cache/local/planning.h"
#include "delta/cache/local/watch.h"
#include "delta/pg/changed_calls.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "executor/executor.h"
#include "executor/tstoreReceiver.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
}

namespace delta::local {
namespace {

/// A memory context that lasts as long as this object, or as the transaction if that ends first.
class RunMemory {
 public:
  RunMemory() {
    pg::call([&] {
      context_ =
          AllocSetContextCreate(TopTransactionContext, "delta local run", ALLOCSET_DEFAULT_SIZES);
      on_deletion_ = static_cast<MemoryContextCallback*>(
          MemoryContextAlloc(context_, sizeof(MemoryContextCallback)));
    });
    on_deletion_->func = [](void* memory) {
      if (memory != nullptr) static_cast<RunMemory*>(memory)->context_ = nullptr;
    };
    on_deletion_->arg = this;
    MemoryContextRegisterResetCallback(context_, on_deletion_);
  }
  RunMemory(const RunMemory&) = delete;
  RunMemory& operator=(const RunMemory&) = delete;

  ~RunMemory() {
    if (context_ == nullptr) return;
    on_deletion_->arg = nullptr;
    // The abort that follows an error will look at the executor's state, and then free it.
    if (!pg::abort_follows()) {
      MemoryContextDelete(context_);
    } else {
      MemoryContextSetParent(context_, CurTransactionContext);
    }
  }

  MemoryContext context() const { return context_; }

 private:
  MemoryContext context_ = nullptr;
  MemoryContextCallback* on_deletion_ = nullptr;
};

/// A local run is a detail of one plan node, and no statement, so other extensions are not told of
/// it. pgaudit would take its range table for that of the statement around it.
void start_unannounced(QueryDesc* query) {
  const ExecutorCheckPerms_hook_type watcher = std::exchange(ExecutorCheckPerms_hook, nullptr);
  PG_TRY();
  { standard_ExecutorStart(query, EXEC_FLAG_SKIP_TRIGGERS); }
  PG_FINALLY();
  { ExecutorCheckPerms_hook = watcher; }
  PG_END_TRY();
}

class LocalRows final : public pg::Rows {
 public:
  LocalRows(const planner::Part& part, ParamListInfo parameters,
            const std::vector<store::TableView>& views, Snapshot snapshot, bool to_the_end) {
    const pg::InContext scope(memory_.context());
    PlannedStmt* plan = plan_over_store(part.query, parameters, views, to_the_end);
    if (is_dear(plan)) wish_for_indexes(part, parameters, views);
    const CurrentViews as_planned({});
    start(plan, parameters, snapshot);
  }

  LocalRows(std::shared_ptr<const KeptPlan> plan, ParamListInfo inputs,
            const std::vector<store::TableView>& views, Snapshot snapshot)
      : kept_(std::move(plan)) {
    const pg::InContext scope(memory_.context());
    const CurrentViews current(views);
    start(kept_->statement, inputs, snapshot);
  }

  bool next(Datum* values, bool* nulls) override {
    if (finished_) return false;
    const pg::InContext scope(query_->estate->es_query_cxt);
    finished_ = !pg::call([&] {
      TupleTableSlot* row = next_slot();
      if (!TupIsNull(row)) copy_out(row, values, nulls);
      return !TupIsNull(row);
    });
    return !finished_;
  }

  void close() override {
    finished_ = true;
    QueryDesc* query = std::exchange(query_, nullptr);
    if (query == nullptr || memory_.context() == nullptr) return;
    pg::call([&] {
      if (buffer_ != nullptr) tuplestore_end(buffer_);
      standard_ExecutorFinish(query);
      standard_ExecutorEnd(query);
      FreeQueryDesc(query);
    });
  }

 private:
  void start(PlannedStmt* plan, ParamListInfo parameters, Snapshot snapshot) {
    pg::call([&] {
      query_ = CreateQueryDesc(plan, "a local run of Delta", snapshot, InvalidSnapshot,
                               None_Receiver, parameters, nullptr, 0);
      row_memory_ =
          AllocSetContextCreate(CurrentMemoryContext, "delta local row", ALLOCSET_SMALL_SIZES);
      PushActiveSnapshot(snapshot);
      start_unannounced(query_);
      watch_nodes(query_->planstate);
      if (plan->parallelModeNeeded) run_into_buffer();
      PopActiveSnapshot();
    });
  }

  /// The statement above may write, so parallel mode must be over before it gets a row.
  void run_into_buffer() {
    buffer_ = tuplestore_begin_heap(false, false, work_mem);
    query_->dest = CreateDestReceiver(DestTuplestore);
    SetTuplestoreDestReceiverParams(query_->dest, buffer_, CurrentMemoryContext, false, nullptr,
                                    nullptr);
    pg::run_to_the_end_unannounced(query_);
    buffered_row_ = ExecInitExtraTupleSlot(query_->estate, query_->tupDesc, &TTSOpsMinimalTuple);
  }

  TupleTableSlot* next_slot() {
    if (buffer_ != nullptr) {
      tuplestore_gettupleslot(buffer_, true, false, buffered_row_);
      return buffered_row_;
    }
    TupleTableSlot* row = ExecProcNode(query_->planstate);
    JunkFilter* junk = query_->estate->es_junkFilter;
    return junk != nullptr && !TupIsNull(row) ? ExecFilterJunk(junk, row) : row;
  }

  void copy_out(TupleTableSlot* row, Datum* values, bool* nulls) {
    slot_getallattrs(row);
    if (!row_memory_->isReset) MemoryContextReset(row_memory_);
    MemoryContext outer = MemoryContextSwitchTo(row_memory_);
    copy_without_toast_pointers(row, query_->tupDesc->natts, values, nulls);
    MemoryContextSwitchTo(outer);
  }

  std::shared_ptr<const KeptPlan> kept_;
  RunMemory memory_;
  MemoryContext row_memory_ = nullptr;
  QueryDesc* query_ = nullptr;
  Tuplestorestate* buffer_ = nullptr;
  TupleTableSlot* buffered_row_ = nullptr;
  bool finished_ = false;
};

/// Borrows the plan's idle scan, or compiles another if a cursor or an enclosing run has that.
class CompiledRows final : public pg::Rows {
 public:
  CompiledRows(std::shared_ptr<KeptPlan> plan, ParamListInfo inputs, const store::TableView& view,
               Snapshot snapshot)
      : plan_(std::move(plan)), scan_(std::move(plan_->idle_scan)) {
    if (!scan_) scan_ = std::make_unique<CompiledScan>(plan_->statement->planTree);
    scan_->begin(view, inputs, snapshot);
  }

  bool next(Datum* values, bool* nulls) override { return scan_ && scan_->next(values, nulls); }

  void close() override {
    if (std::unique_ptr<CompiledScan> scan = std::move(scan_)) {
      scan->end();
      plan_->idle_scan = std::move(scan);
    }
  }

 private:
  std::shared_ptr<KeptPlan> plan_;
  std::unique_ptr<CompiledScan> scan_;
};

}  // namespace

std::unique_ptr<pg::Rows> run(const planner::Part& part, ParamListInfo parameters,
                              std::vector<store::TableView> views, Snapshot snapshot,
                              bool to_the_end, const std::optional<footprint::Instance>& instance) {
  if (std::shared_ptr<KeptPlan> kept =
          instance ? kept_plan(*instance->form, views, to_the_end) : nullptr) {
    if (kept->can_be_compiled) {
      return std::make_unique<CompiledRows>(std::move(kept), instance->inputs, views[0], snapshot);
    }
    return std::make_unique<LocalRows>(std::move(kept), instance->inputs, views, snapshot);
  }
  return std::make_unique<LocalRows>(part, parameters, views, snapshot, to_the_end);
}

}  // namespace delta::local
