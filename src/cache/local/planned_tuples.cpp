// Finds tuples with one of PostgreSQL's own index scans (index_plans.h).

#include <utility>

#include "delta/cache/local/tuples.h"
#include "delta/cache/store/heap.h"
#include "delta/cache/store/index_registry.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "executor/executor.h"
#include "miscadmin.h"
}

namespace delta::local {
namespace {

class ByIndexPlan final : public Tuples {
 public:
  explicit ByIndexPlan(CustomScanState* node)
      : search_(pg::call(
            [&] { return ExecInitNode(node->ss.ps.plan->lefttree, node->ss.ps.state, 0); })) {
    node->ss.ps.lefttree = search_;
  }

  pg::Ereports<void> start() override {
    // A node whose parameters have changed starts again by itself.
    if (std::exchange(has_started_, true) && search_->chgParam == nullptr) ExecReScan(search_);
  }

  pg::Ereports<HeapTuple> next() override {
    const TupleTableSlot* output = ExecProcNode(search_);
    if (TupIsNull(output)) return nullptr;
    return ExecFetchSlotHeapTuple(reinterpret_cast<ScanState*>(search_)->ss_ScanTupleSlot, false,
                                  nullptr);
  }

  pg::Ereports<void> end() override { ExecEndNode(search_); }

 private:
  PlanState* search_;
  bool has_started_ = false;
};

}  // namespace

Tuples* planned_tuples(const ScanPlan& plan, CustomScanState* node) {
  if (!plan.copied_indexes.empty()) {
    store::index_registry::count_use(store::heap_id(MyDatabaseId, plan.heap), plan.copied_indexes);
  }
  return pg::make_in<ByIndexPlan>(node->ss.ps.state->es_query_cxt, node);
}

}  // namespace delta::local
