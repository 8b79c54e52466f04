#pragma once

// The batches of one ModifyTable node or COPY, which has several if it writes to partitions. All
// are sent as soon as the node's input ends, and so before any AFTER trigger runs and before the
// statement's rows are counted.
//
// PostgreSQL's own batching would not do: it has no bound in bytes, leaves out UPDATE and DELETE,
// and before version 16 COPY as well.

#include <cstddef>
#include <vector>

#include "delta/cache/write/row_writer.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/execnodes.h"
}

namespace delta::write {

class WaitingRows {
 public:
  /// Call it only when `node` has had a row. The result lasts as long as the executor.
  static WaitingRows& of(ModifyTableState* node);

  explicit WaitingRows(ModifyTableState* node);
  WaitingRows(const WaitingRows&) = delete;
  WaitingRows& operator=(const WaitingRows&) = delete;
  ~WaitingRows();

  /// Gives `writer` a row, and sends its batch if that has `limit` rows or is large enough.
  void add(RowWriter& writer, std::size_t limit, TupleTableSlot* row,
           std::optional<RowIdentity> identity);
  /// Sends every batch, and corrects the statement's count. A COPY has no input to watch, and must
  /// call this at its end.
  void finish();

 private:
  static pg::Ereports<TupleTableSlot*> next_input_row(PlanState* input);
  void send(RowWriter& writer);
  void send_all();

  ModifyTableState* node_;
  /// Null in a COPY.
  PlanState* input_;
  ExecProcNodeMtd read_input_ = nullptr;
  /// Those that have rows, oldest first.
  std::vector<RowWriter*> writers_;
  std::size_t bytes_ = 0;
  std::size_t passed_over_ = 0;
};

}  // namespace delta::write
