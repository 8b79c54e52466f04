// The look-ahead node. It returns its child's rows unchanged and in order, but reads a batch of
// them first, and tells the Delta nodes that will be run for each which keys to expect.

#include <algorithm>

#include "delta/cache/executor/nodes.h"
#include "delta/cache/planner/node_plan.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"

extern "C" {
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/tuplestore.h"
}

namespace delta::executor {
namespace {

// Batches grow, so that a LIMIT wastes little and a long list takes few round trips.
constexpr int first_batch_rows = 2000;
constexpr int largest_batch_rows = 32000;
constexpr int batch_growth = 4;

struct LookAheadState {
  CustomScanState scan;
  planner::LookAheadPlan plan;
  /// ExprStates for the plan's `custom_exprs`.
  List* values;
  Tuplestorestate* batch;
  TupleTableSlot* buffered;
  int batch_rows;
  int64 returned;
  bool exhausted;
};

LookAheadState* look_ahead_state(void* node) { return static_cast<LookAheadState*>(node); }

void begin_look_ahead(CustomScanState* node, EState* estate, int flags) {
  LookAheadState* state = look_ahead_state(node);
  const auto* scan = castNode(CustomScan, node->ss.ps.plan);
  outerPlanState(node) = ExecInitNode(outerPlan(scan), estate, flags);
  state->plan = planner::read_look_ahead_plan(scan);
  state->values = ExecInitExprList(scan->custom_exprs, &node->ss.ps);
  state->batch = tuplestore_begin_heap(false, false, work_mem);
  state->buffered = ExecInitExtraTupleSlot(estate, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
                                           &TTSOpsMinimalTuple);
  state->batch_rows = first_batch_rows;
}

/// The scan tuple, with the values of `row` and good for as long.
TupleTableSlot* as_scan_tuple(LookAheadState* state, TupleTableSlot* row) {
  TupleTableSlot* slot = ExecClearTuple(state->scan.ss.ss_ScanTupleSlot);
  const int columns = slot->tts_tupleDescriptor->natts;
  slot_getallattrs(row);
  std::copy_n(row->tts_values, columns, slot->tts_values);
  std::copy_n(row->tts_isnull, columns, slot->tts_isnull);
  return ExecStoreVirtualTuple(slot);
}

/// Null if the node was never started, as in a pruned partition.
Prefetcher* prefetcher(const LookAheadState* state, int index) {
  const ParamExecData* slots = state->scan.ss.ps.state->es_param_exec_vals;
  const Datum address = slots[list_nth_int(state->plan.mailboxes, index)].value;
  return reinterpret_cast<Prefetcher*>(DatumGetPointer(address));
}

/// Sets the executor's parameters as they will be for `row`. Whoever runs the Delta nodes sets them
/// again before it does.
void announce(LookAheadState* state, TupleTableSlot* row) {
  ExprContext* context = state->scan.ss.ps.ps_ExprContext;
  ResetExprContext(context);
  context->ecxt_scantuple = as_scan_tuple(state, row);
  const auto evaluate = [&](int index, bool* is_null) {
    return ExecEvalExprSwitchContext(list_nth_node(ExprState, state->values, index), context,
                                     is_null);
  };
  int next_guard = 0;
  for (int i = 0; i < list_length(state->plan.mailboxes); ++i) {
    const auto* parameters = static_cast<List*>(list_nth(state->plan.parameters, i));
    const int guard = next_guard;
    next_guard += 1 + list_length(parameters);
    Prefetcher* node = prefetcher(state, i);
    bool is_null = false;
    if (node == nullptr || !DatumGetBool(evaluate(guard, &is_null))) continue;

    for (int j = 0; j < list_length(parameters); ++j) {
      ParamExecData& slot = context->ecxt_param_exec_vals[list_nth_int(parameters, j)];
      slot.value = evaluate(guard + 1 + j, &slot.isnull);
    }
    pg::entry([&] { node->expect_key(); });
  }
}

void read_batch(LookAheadState* state) {
  tuplestore_clear(state->batch);
  for (int i = 0; i < list_length(state->plan.mailboxes); ++i) {
    if (Prefetcher* node = prefetcher(state, i)) pg::entry([&] { node->start_batch(); });
  }
  int64 wanted = state->batch_rows;
  if (state->plan.sure_rows > 0) {
    wanted = std::clamp<int64>(state->plan.sure_rows - state->returned, 1, wanted);
  }
  for (int64 rows = 0; rows < wanted || state->plan.reads_all; ++rows) {
    TupleTableSlot* row = ExecProcNode(outerPlanState(state));
    state->exhausted = TupIsNull(row);
    if (state->exhausted) break;
    tuplestore_puttupleslot(state->batch, row);
    announce(state, row);
  }
  state->batch_rows = std::min(state->batch_rows * batch_growth, largest_batch_rows);
}

TupleTableSlot* next_buffered_row(ScanState* node) {
  LookAheadState* state = look_ahead_state(node);
  if (node->ps.state->es_epq_active != nullptr) {
    // A recheck has one row, and nothing to look ahead to.
    TupleTableSlot* row = ExecProcNode(outerPlanState(node));
    return TupIsNull(row) ? nullptr : as_scan_tuple(state, row);
  }
  while (!tuplestore_gettupleslot(state->batch, true, false, state->buffered)) {
    if (state->exhausted) return nullptr;
    read_batch(state);
  }
  return as_scan_tuple(state, state->buffered);
}

TupleTableSlot* execute_look_ahead(CustomScanState* node) {
  TupleTableSlot* row = scan_without_recheck(&node->ss, next_buffered_row);
  ++look_ahead_state(node)->returned;
  return row;
}

void rescan_look_ahead(CustomScanState* node) {
  LookAheadState* state = look_ahead_state(node);
  ExecClearTuple(state->buffered);
  tuplestore_clear(state->batch);
  state->returned = 0;
  state->exhausted = false;
  // A child whose parameters changed rescans itself when next asked for a row.
  if (outerPlanState(node)->chgParam == nullptr) ExecReScan(outerPlanState(node));
}

void end_look_ahead(CustomScanState* node) {
  ExecClearTuple(look_ahead_state(node)->buffered);
  tuplestore_end(look_ahead_state(node)->batch);
  ExecEndNode(outerPlanState(node));
}

const CustomExecMethods look_ahead_methods = {
    .CustomName = "Delta Look-ahead",
    .BeginCustomScan = begin_look_ahead,
    .ExecCustomScan = execute_look_ahead,
    .EndCustomScan = end_look_ahead,
    .ReScanCustomScan = rescan_look_ahead,
};

Node* create_look_ahead_state(CustomScan* /*scan*/) {
  auto* state = static_cast<LookAheadState*>(palloc0(sizeof(LookAheadState)));
  NodeSetTag(state, T_CustomScanState);
  state->scan.methods = &look_ahead_methods;
  return planner::as_node(state);
}

const pg::AtLoad register_look_ahead([] {
  planner::look_ahead_methods.CreateCustomScanState = create_look_ahead_state;
  RegisterCustomScanMethods(&planner::look_ahead_methods);
});

}  // namespace
}  // namespace delta::executor
