// The plan node that stands in for a foreign table. Its tuples have the foreign table's columns, so
// the plan above keeps their types and collations.

#include "delta/cache/local/kept_plans.h"
#include "delta/cache/local/row_reader.h"
#include "delta/cache/local/tuples.h"
#include "delta/cache/local/watch.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/module.h"

extern "C" {
#include "access/table.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/rel.h"
}

namespace delta::local {
namespace {

enum class Progress { unstarted, reading, finished };

struct StoreScanState {
  CustomScanState node;
  Relation heap;
  Tuples* tuples;
  RowReader* reader;
  /// The same, if they are of a kind that can be shared with parallel workers.
  SharedTuples* shared;
  Progress progress;
};

StoreScanState& state_of(CustomScanState* node) { return *reinterpret_cast<StoreScanState*>(node); }

void begin(CustomScanState* node, EState* estate, int /*flags*/) {
  StoreScanState& state = state_of(node);
  // The columns that the plan does not read stay NULL.
  ExecStoreAllNullTuple(node->ss.ss_ScanTupleSlot);
  pg::entry([&] {
    auto* encoded =
        static_cast<Node*>(linitial(castNode(CustomScan, node->ss.ps.plan)->custom_private));
    const ScanPlan& plan = *pg::make_in<ScanPlan>(
        estate->es_query_cxt, CurrentViews::aimed(ScanPlan::from_node(encoded)));
    state.heap = pg::call([&] { return table_open(plan.heap, AccessShareLock); });
    state.reader = pg::make_in<RowReader>(estate->es_query_cxt, plan, RelationGetDescr(state.heap));
    if (plan.access == Access::whole_heap || plan.access == Access::keys_alone) {
      state.tuples = state.shared = all_tuples(plan, node, state.heap);
    } else {
      state.tuples = searched_tuples(plan, node, state.heap);
    }
  });
}

TupleTableSlot* next_row(CustomScanState* node) {
  StoreScanState& state = state_of(node);
  if (state.progress != Progress::reading) {
    if (state.progress == Progress::finished) return nullptr;
    state.tuples->start();
    state.progress = Progress::reading;
  }

  ExprContext* context = node->ss.ps.ps_ExprContext;
  TupleTableSlot* slot = context->ecxt_scantuple = node->ss.ss_ScanTupleSlot;
  // A node above may have given the slot copies of its values to own.
  if (TTS_SHOULDFREE(slot)) ExecClearTuple(slot);
  while (HeapTuple tuple = state.tuples->next()) {
    CHECK_FOR_INTERRUPTS();
    count_step();
    // The call alone shows in a count(*), which allocates nothing.
    MemoryContext per_row = context->ecxt_per_tuple_memory;
    if (!per_row->isReset || per_row->firstchild != nullptr) MemoryContextReset(per_row);
    MemoryContext outer = MemoryContextSwitchTo(per_row);
    const bool is_held = state.reader->read(tuple->t_data, slot->tts_values, slot->tts_isnull);
    MemoryContextSwitchTo(outer);
    if (!is_held) continue;
    if (TTS_EMPTY(slot)) ExecStoreVirtualTuple(slot);
    if (!ExecQual(node->ss.ps.qual, context)) continue;
    return node->ss.ps.ps_ProjInfo != nullptr ? ExecProject(node->ss.ps.ps_ProjInfo) : slot;
  }
  state.progress = Progress::finished;
  return nullptr;
}

void rescan(CustomScanState* node) { state_of(node).progress = Progress::unstarted; }

void end(CustomScanState* node) {
  state_of(node).tuples->end();
  table_close(state_of(node).heap, AccessShareLock);
}

Size shared_size(CustomScanState* node, ParallelContext* /*context*/) {
  return state_of(node).shared->shared_size();
}

void attach(CustomScanState* node, shm_toc* /*toc*/, void* shared) {
  state_of(node).shared->attach(shared);
}

void share(CustomScanState* node, ParallelContext* /*context*/, void* shared) {
  state_of(node).shared->initialize(shared);
}

void share_again(CustomScanState* node, ParallelContext* /*context*/, void* /*shared*/) {
  state_of(node).shared->initialize_again();
}

constexpr const char* name = "DeltaStore";

const CustomExecMethods execution{
    .CustomName = name,
    .BeginCustomScan = begin,
    .ExecCustomScan = next_row,
    .EndCustomScan = end,
    .ReScanCustomScan = rescan,
    .EstimateDSMCustomScan = shared_size,
    .InitializeDSMCustomScan = share,
    .ReInitializeDSMCustomScan = share_again,
    .InitializeWorkerCustomScan = attach,
};

Node* create_state(CustomScan* /*plan*/) {
  auto* state = static_cast<StoreScanState*>(palloc0(sizeof(StoreScanState)));
  NodeSetTag(state, T_CustomScanState);
  state->node.methods = &execution;
  return reinterpret_cast<Node*>(state);
}

const pg::AtLoad registration([] { RegisterCustomScanMethods(&scan_methods); });

}  // namespace

const CustomScanMethods scan_methods{.CustomName = name, .CreateCustomScanState = create_state};

}  // namespace delta::local
