#pragma once

// Runs the kept plan of a plain scan (plain_scan.h) without an executor, whose start and end would
// take longer than a few rows do. Its expressions are compiled once, for all runs.
//
// It serves one run at a time. Between runs it holds nothing but memory. After a run that did not
// reach `end`, it is only fit to be destroyed.

#include <optional>
#include <vector>

#include "delta/cache/local/row_reader.h"
#include "delta/cache/store/view.h"
#include "delta/pg/lasting_context.h"

extern "C" {
#include "access/genam.h"
#include "nodes/execnodes.h"
#include "utils/tuplesort.h"
}

namespace delta::local {

class CompiledScan {
 public:
  /// Whether a plain scan's `plan` is no more than the scan, sorted or not.
  static bool can_run(const Plan* plan);
  /// `plan` must outlive it.
  explicit CompiledScan(const Plan* plan);

  void begin(const store::TableView& view, ParamListInfo inputs, Snapshot snapshot);
  /// As pg::Rows::next.
  bool next(Datum* values, bool* nulls);
  void end();

 private:
  pg::Ereports<void> compile(const CustomScan* scan);
  pg::Ereports<bool> next_tuple();
  pg::Ereports<TupleTableSlot*> next_scanned();
  pg::Ereports<TupleTableSlot*> next_sorted();

  pg::LastingContext memory_{"delta compiled scan"};
  /// Null unless the rows are sorted.
  const Sort* sort_ = nullptr;
  ScanPlan plan_;
  std::optional<RowReader> reader_;
  ExprContext* context_ = nullptr;
  ExprState* condition_ = nullptr;
  ProjectionInfo* outputs_ = nullptr;
  /// How many of the outputs are not junk. Those come first.
  int columns_ = 0;
  TupleTableSlot* stored_ = nullptr;
  TupleTableSlot* sorted_ = nullptr;

  // These are of one run.
  MemoryContext run_memory_ = nullptr;
  Relation heap_ = nullptr;
  Relation index_ = nullptr;
  IndexScanDesc search_ = nullptr;
  ScanKeyData bounds_[2];
  std::vector<space::Range> ranges_;
  std::size_t searches_ = 0;
  bool is_searching_ = false;
  Tuplesortstate* sorter_ = nullptr;
};

}  // namespace delta::local
