#include "delta/cache/routing/answer_rows.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "delta/cache/planner/tree.h"
#include "delta/pg/clock.h"
#include "delta/pg/error.h"

extern "C" {
#include "access/detoast.h"
#include "access/heaptoast.h"
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
}

namespace delta::routing {
namespace {

// Each tuple begins with its length, as a composite value does, and is padded to the alignment of
// the next.

TupleDesc descriptor_of(const Query& query) {
  return pg::call([&] { return ExecCleanTypeFromTL(query.targetList); });
}

class RecordedRows final : public pg::Rows {
 public:
  RecordedRows(const Query& query, std::unique_ptr<pg::Rows> source, Recording& recording)
      : descriptor_(descriptor_of(query)), source_(std::move(source)), recording_(recording) {}

  bool next(Datum* values, bool* nulls) override {
    if (recording_.is_too_large) return source_->next(values, nulls);
    const coverage::Moment start = pg::monotonic_now();
    // A caller may catch an error and read on, past the row that was lost.
    const bool has_lost_row = std::exchange(is_reading_, true);
    const bool has_row = source_->next(values, nulls);
    recording_.duration += pg::monotonic_now() - start;
    if (has_row) add(values, nulls);
    is_reading_ = has_lost_row;
    recording_.is_complete = !has_row && !has_lost_row;
    return has_row;
  }

  void close() override { source_->close(); }

 private:
  /// Measured before anything is copied or fetched, since one value may have a gigabyte.
  std::size_t size_of(const Datum* values, const bool* nulls) const {
    std::size_t size = 0;
    for (int i = 0; i < descriptor_->natts; ++i) {
      if (nulls[i] || TupleDescAttr(descriptor_, i)->attlen != -1) continue;
      size += toast_raw_datum_size(values[i]);
    }
    return size;
  }

  void add(Datum* values, bool* nulls) {
    std::string& rows = recording_.rows;
    HeapTuple tuple = pg::call([&]() -> HeapTuple {
      if (rows.size() + size_of(values, nulls) > recording_.limit) return nullptr;
      HeapTuple formed = heap_form_tuple(descriptor_, values, nulls);
      if (!HeapTupleHasExternal(formed)) return formed;
      HeapTuple flat = toast_flatten_tuple(formed, descriptor_);
      heap_freetuple(formed);
      return flat;
    });
    if (tuple != nullptr) {
      rows.append(reinterpret_cast<const char*>(tuple->t_data), tuple->t_len);
      rows.resize(MAXALIGN(rows.size()));
      ++recording_.count;
      pg::call([&] { heap_freetuple(tuple); });
    }
    recording_.is_too_large = tuple == nullptr || rows.size() > recording_.limit;
    if (recording_.is_too_large) std::string().swap(rows);
  }

  TupleDesc descriptor_;
  std::unique_ptr<pg::Rows> source_;
  Recording& recording_;
  bool is_reading_ = false;
};

class ReplayedRows final : public pg::Rows {
 public:
  ReplayedRows(const Query& query, std::string rows)
      : descriptor_(descriptor_of(query)), rows_(std::move(rows)) {}

  /// A tuple is longer than any string that is kept within its object, so the rows are on the heap,
  /// and aligned.
  bool next(Datum* values, bool* nulls) override {
    if (offset_ >= rows_.size()) return false;
    HeapTupleData tuple{};
    tuple.t_data = reinterpret_cast<HeapTupleHeader>(rows_.data() + offset_);
    tuple.t_len = HeapTupleHeaderGetDatumLength(tuple.t_data);
    offset_ += MAXALIGN(tuple.t_len);
    pg::call([&] { heap_deform_tuple(&tuple, descriptor_, values, nulls); });
    return true;
  }

  void close() override {}

 private:
  TupleDesc descriptor_;
  std::string rows_;
  std::size_t offset_ = 0;
};

}  // namespace

bool can_be_recorded(const Query& query) {
  return pg::call([&] {
    for (const TargetEntry* output : planner::each<TargetEntry>(query.targetList)) {
      const Oid type = exprType(planner::as_node(output->expr));
      if (!output->resjunk && (type == RECORDOID || type == RECORDARRAYOID)) return false;
    }
    return true;
  });
}

std::unique_ptr<pg::Rows> recorded(const Query& query, std::unique_ptr<pg::Rows> source,
                                   Recording& recording) {
  return std::make_unique<RecordedRows>(query, std::move(source), recording);
}

std::unique_ptr<pg::Rows> replayed(const Query& query, std::string rows) {
  return std::make_unique<ReplayedRows>(query, std::move(rows));
}

}  // namespace delta::routing
