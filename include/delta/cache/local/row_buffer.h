#pragma once

// Holds rows of a run that must not be shown yet.

#include <cstdint>

#include "delta/pg/rows.h"

extern "C" {
#include "nodes/parsenodes.h"
#include "utils/tuplestore.h"
}

namespace delta::local {

/// All rows are taken before any is returned. They spill to disk beyond work_mem.
class RowBuffer final : public pg::Rows {
 public:
  /// For runs of `query`.
  explicit RowBuffer(const Query& query);

  /// False if `run` has no more.
  bool take_row(pg::Rows& run);
  /// Also closes `run`.
  void take_all(pg::Rows& run);

  std::int64_t count() const { return count_; }
  bool next(Datum* values, bool* nulls) override;
  /// Must be called even if the rows are not wanted.
  void close() override;

 private:
  TupleTableSlot* slot_ = nullptr;
  Tuplestorestate* rows_ = nullptr;
  std::int64_t count_ = 0;
};

}  // namespace delta::local
