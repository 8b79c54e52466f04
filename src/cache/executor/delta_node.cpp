// The Delta node: a part's rows, filtered and projected like any scan's.

#include "delta/cache/executor/feed.h"
#include "delta/cache/planner/estimate.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/row_identity.h"
#include "delta/cache/routing/shipped_rows.h"
#include "delta/pg/error.h"
#include "delta/pg/explain.h"
#include "delta/pg/module.h"

extern "C" {
#include "access/htup_details.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/rel.h"
}

namespace delta::executor {
namespace {

struct DeltaState {
  CustomScanState scan;
  planner::NodePlan plan;
  /// Null until needed, while a locked row is checked again.
  Feed* feed;
  Arguments arguments;
  int executor_flags;
  /// The executor's parameters that the arguments read.
  Bitmapset* parameters;
  ExprState* shipped_conditions;
};

DeltaState* state_of(void* node) { return static_cast<DeltaState*>(node); }

Feed* feed_of(DeltaState* state) {
  if (state->feed != nullptr) return state->feed;
  MemoryContext caller = MemoryContextSwitchTo(state->scan.ss.ps.state->es_query_cxt);
  state->feed = pg::entry([&] {
    return state->plan.keys != NIL
               ? make_batch_feed(state->plan, state->arguments)
               : make_stream_feed(state->plan, state->arguments, state->executor_flags);
  });
  MemoryContextSwitchTo(caller);
  return state->feed;
}

/// Only a heap tuple has system columns, and a custom scan is given a virtual one.
void use_heap_tuples(CustomScanState* node, EState* estate) {
  ExecInitScanTupleSlot(estate, &node->ss, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
                        &TTSOpsHeapTuple);
  ExecAssignScanProjectionInfo(&node->ss);
  node->ss.ps.qual = ExecInitQual(node->ss.ps.plan->qual, &node->ss.ps);
}

/// A whole query is planned without an estimate of its rows, since only EXPLAIN would read that.
void show_estimate(DeltaState* state) {
  PlanState& node = state->scan.ss.ps;
  Query* query = state->plan.part.query;
  auto* shown = new (palloc(sizeof(CustomScan))) CustomScan(*castNode(CustomScan, node.plan));
  shown->scan.plan.plan_rows = planner::part_rows({query, planner::destination_of(query)});
  node.plan = &shown->scan.plan;
}

void begin(CustomScanState* node, EState* estate, int flags) {
  DeltaState* state = state_of(node);
  const auto* scan = castNode(CustomScan, node->ss.ps.plan);
  state->plan = planner::read_node_plan(scan);
  state->executor_flags = flags;
  const bool is_explained = (flags & EXEC_FLAG_EXPLAIN_ONLY) != 0 || estate->es_instrument != 0;
  if (is_explained && scan->scan.plan.plan_rows == 0) show_estimate(state);
  if (state->plan.system_columns) use_heap_tuples(node, estate);

  List* arguments = arguments_in_use(
      state->plan.part, list_truncate(list_copy(scan->custom_exprs), state->plan.arguments));
  state->arguments = {&node->ss.ps, ExecInitExprList(arguments, &node->ss.ps)};
  state->parameters = planner::executor_parameters(arguments);
  if (planner::has_subplan(arguments)) {
    state->parameters = bms_add_members(state->parameters, scan->scan.plan.allParam);
  }

  if (estate->es_epq_active == nullptr) {
    feed_of(state);
  } else {
    state->shipped_conditions =
        ExecInitQual(list_copy_tail(scan->custom_exprs, state->plan.arguments), &node->ss.ps);
  }
}

/// Where a row lies at the repository, as far as its part tells.
struct RowIdentity {
  const ItemPointerData* place = nullptr;
  Oid table = InvalidOid;
};

/// Gives the row its identity, and other system columns that say it is in no local heap.
void store_as_heap_tuple(TupleTableSlot* slot, const RowIdentity& identity) {
  MemoryContext caller = MemoryContextSwitchTo(slot->tts_mcxt);
  HeapTuple tuple = heap_form_tuple(slot->tts_tupleDescriptor, slot->tts_values, slot->tts_isnull);
  MemoryContextSwitchTo(caller);
  HeapTupleHeaderSetXmin(tuple->t_data, InvalidTransactionId);
  HeapTupleHeaderSetXmax(tuple->t_data, InvalidTransactionId);
  static_assert(planner::remote_table_attribute == MaxCommandIdAttributeNumber);
  HeapTupleHeaderSetCmin(tuple->t_data, identity.table);
  if (identity.place != nullptr) tuple->t_self = tuple->t_data->t_ctid = *identity.place;
  ExecStoreHeapTuple(tuple, slot, true);
}

TupleTableSlot* next_row(ScanState* node) {
  DeltaState* state = state_of(node);
  TupleTableSlot* slot = ExecClearTuple(node->ss_ScanTupleSlot);
  Feed* feed = feed_of(state);
  TupleTableSlot* row = pg::entry([&] { return feed->next(); });
  if (row == nullptr) return slot;

  slot_getallattrs(row);
  std::memset(slot->tts_isnull, true, slot->tts_tupleDescriptor->natts);
  RowIdentity identity;
  for (int i = 0; i < list_length(state->plan.columns); ++i) {
    const int attribute = list_nth_int(state->plan.columns, i);
    if (attribute > 0) {
      slot->tts_values[attribute - 1] = row->tts_values[i];
      slot->tts_isnull[attribute - 1] = row->tts_isnull[i];
    } else if (row->tts_isnull[i]) {
      continue;  // Only a view's columns of these names can be NULL.
    } else if (attribute == SelfItemPointerAttributeNumber) {
      identity.place = reinterpret_cast<ItemPointer>(DatumGetPointer(row->tts_values[i]));
    } else {
      identity.table = DatumGetObjectId(row->tts_values[i]);
    }
  }
  if (!state->plan.system_columns) return ExecStoreVirtualTuple(slot);
  store_as_heap_tuple(slot, identity);
  slot->tts_tableOid = RelationGetRelid(node->ss_currentRelation);
  return slot;
}

bool recheck_row(ScanState* node, TupleTableSlot* slot) {
  node->ps.ps_ExprContext->ecxt_scantuple = slot;
  return ExecQualAndReset(state_of(node)->shipped_conditions, node->ps.ps_ExprContext);
}

TupleTableSlot* execute(CustomScanState* node) {
  // In a recheck, ExecScan expects a node with no table to know the rows that were joined. Such a
  // node is then in a sublink, and runs as usual.
  if (node->ss.ps.state->es_epq_active == nullptr || node->ss.ss_currentRelation != nullptr) {
    return ExecScan(&node->ss, next_row, recheck_row);
  }
  return scan_without_recheck(&node->ss, next_row);
}

void rescan(CustomScanState* node) {
  DeltaState* state = state_of(node);
  const bool changed = bms_overlap(node->ss.ps.chgParam, state->parameters);
  if (node->ss.ss_currentRelation != nullptr) ExecScanReScan(&node->ss);
  if (state->feed != nullptr) pg::entry([&] { state->feed->rescan(changed); });
}

void end(CustomScanState* node) {
  if (Feed* feed = state_of(node)->feed) pg::entry([&] { feed->close(); });
}

void explain(CustomScanState* node, List* /*ancestors*/, ExplainState* output) {
  DeltaState* state = state_of(node);
  pg::entry([&] {
    state->feed->reader().explain(output);
    if (!output->verbose) return;
    const planner::Part& part = state->plan.part;
    const auto source = source::open(part.server, part.user);
    const std::string sql = routing::query_for(*source, part.query, nullptr).sql;
    pg::call([&] { ExplainPropertyText("Remote SQL", sql.c_str(), output); });
  });
}

const CustomExecMethods exec_methods = {
    .CustomName = "Delta",
    .BeginCustomScan = begin,
    .ExecCustomScan = execute,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .ExplainCustomScan = explain,
};

Node* create_state(CustomScan* /*scan*/) {
  auto* state = static_cast<DeltaState*>(palloc0(sizeof(DeltaState)));
  NodeSetTag(state, T_CustomScanState);
  state->scan.methods = &exec_methods;
  return planner::as_node(state);
}

const pg::AtLoad install([] {
  planner::delta_node_methods.CreateCustomScanState = create_state;
  RegisterCustomScanMethods(&planner::delta_node_methods);
});

}  // namespace

TupleTableSlot* scan_without_recheck(ScanState* node, ExecScanAccessMtd next) {
  ExprContext* context = node->ps.ps_ExprContext;
  for (;;) {
    CHECK_FOR_INTERRUPTS();
    ResetExprContext(context);
    TupleTableSlot* slot = next(node);
    if (TupIsNull(slot)) return nullptr;
    context->ecxt_scantuple = slot;
    if (ExecQual(node->ps.qual, context)) {
      return node->ps.ps_ProjInfo != nullptr ? ExecProject(node->ps.ps_ProjInfo) : slot;
    }
    InstrCountFiltered1(node, 1);
  }
}

}  // namespace delta::executor
