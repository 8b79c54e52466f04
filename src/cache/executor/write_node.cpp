// The Delta Write node: a write that ships whole, and the rows that it returns. No ModifyTable
// stands above it, so it counts the statement's rows itself.

#include <memory>
#include <vector>

#include "delta/cache/executor/nodes.h"
#include "delta/cache/planner/whole_write.h"
#include "delta/pg/error.h"
#include "delta/pg/explain.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/module.h"
#include "delta/source/source.h"

extern "C" {
#include "executor/executor.h"
}

namespace delta::executor {
namespace {

/// It lives as long as the EState.
struct SentWrite {
  std::unique_ptr<source::Source> source;
  source::Written written;
};

struct WriteState {
  CustomScanState scan;
  planner::WholeWrite write;
  /// Null until the node has run.
  SentWrite* sent;
  /// Of a RETURNING that reads no column, the rows that are still to be returned.
  int64 empty_rows;
};

WriteState* write_state(void* node) { return static_cast<WriteState*>(node); }

void begin_write(CustomScanState* node, EState* estate, int flags) {
  const auto* scan = castNode(CustomScan, node->ss.ps.plan);
  write_state(node)->write = planner::read_whole_write(scan);
  outerPlanState(node) = ExecInitNode(outerPlan(scan), estate, flags);
}

ParamListInfo parameters_in(TupleTableSlot* row) {
  slot_getallattrs(row);
  ParamListInfo values = makeParamList(row->tts_tupleDescriptor->natts);
  for (int i = 0; i < values->numParams; ++i) {
    const Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, i);
    const bool may_be_toasted = !row->tts_isnull[i] && column->attlen == -1;
    const Datum value = row->tts_values[i];
    values->params[i] = {may_be_toasted ? PointerGetDatum(PG_DETOAST_DATUM(value)) : value,
                         row->tts_isnull[i], PARAM_FLAG_CONST, column->atttypid};
  }
  return values;
}

void send_write(WriteState* state) {
  EState* estate = state->scan.ss.ps.state;
  const planner::WholeWrite& write = state->write;
  const ParamListInfo parameters = parameters_in(ExecProcNode(outerPlanState(state)));
  const int64 count = pg::entry([&] {
    std::vector<pg::ColumnType> columns;
    for (const Var* column : planner::each<Var>(write.returned)) {
      columns.push_back({column->vartype, column->vartypmod});
    }
    SentWrite& sent = *(state->sent = pg::make_in<SentWrite>(estate->es_query_cxt));
    sent.source = source::open(write.shadow.server, write.shadow.user);
    const wire::Query query = planner::remote_write(write, parameters, *sent.source);
    sent.written = sent.source->write({&query, 1}, columns);
    return sent.written.counts.front();
  });
  if (estate->es_plannedstmt->hasReturning) {
    state->empty_rows = count;
  } else {
    estate->es_processed += count;
  }
}

TupleTableSlot* next_returned_row(ScanState* node) {
  WriteState* state = write_state(node);
  if (state->sent == nullptr) send_write(state);
  TupleTableSlot* slot = ExecClearTuple(node->ss_ScanTupleSlot);
  source::RowStream* rows = state->sent->written.rows.get();
  const bool has_row =
      rows == nullptr ? state->empty_rows-- > 0
                      : pg::entry([&] { return rows->next(slot->tts_values, slot->tts_isnull); });
  if (!has_row) return slot;
  // SPI may stop early, and insists that the count be that of the rows that it got.
  ++node->ps.state->es_processed;
  return ExecStoreVirtualTuple(slot);
}

void explain_write(CustomScanState* node, List* /*ancestors*/, ExplainState* output) {
  const WriteState* state = write_state(node);
  pg::entry([&] {
    if (state->sent != nullptr) {
      const pg::Traffic traffic = state->sent->source->traffic();
      const std::int64_t count = state->sent->written.counts.front();
      pg::call([&] {
        ExplainPropertyInteger("Rows Written", nullptr, count, output);
        ExplainPropertyInteger("Bytes Sent", nullptr, traffic.sent, output);
        ExplainPropertyInteger("Bytes Received", nullptr, traffic.received, output);
      });
    }
    if (!output->verbose) return;
    const auto source = source::open(state->write.shadow.server, state->write.shadow.user);
    const std::string sql = planner::remote_write(state->write, nullptr, *source).sql;
    pg::call([&] { ExplainPropertyText("Remote SQL", sql.c_str(), output); });
  });
}

const CustomExecMethods write_methods = {
    .CustomName = "Delta Write",
    .BeginCustomScan = begin_write,
    .ExecCustomScan =
        [](CustomScanState* node) { return scan_without_recheck(&node->ss, next_returned_row); },
    .EndCustomScan = [](CustomScanState* node) { ExecEndNode(outerPlanState(node)); },
    .ReScanCustomScan = [](CustomScanState*) { elog(ERROR, "a write cannot be run again"); },
    .ExplainCustomScan = explain_write,
};

::Node* create_write_state(CustomScan* /*scan*/) {
  auto* state = static_cast<WriteState*>(palloc0(sizeof(WriteState)));
  state->scan.ss.ps.type = T_CustomScanState;
  state->scan.methods = &write_methods;
  return planner::as_node(state);
}

const pg::AtLoad register_write_node([] {
  planner::write_node_methods.CreateCustomScanState = create_write_state;
  RegisterCustomScanMethods(&planner::write_node_methods);
});

}  // namespace
}  // namespace delta::executor
