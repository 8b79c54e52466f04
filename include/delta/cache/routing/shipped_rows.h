#pragma once

#include <memory>

#include "delta/cache/planner/part.h"
#include "delta/pg/rows.h"
#include "delta/source/source.h"

namespace delta::routing {

/// `query`, a part's or one derived from it, in the dialect of `source`.
wire::Query query_for(source::Source& source, Query* query, ParamListInfo parameters);

/// A part's answer from the repository.
class ShippedRows final : public pg::Rows {
 public:
  /// Sets `traffic` to this query's, now and when the rows are closed. `written` is the part's
  /// `query_for`, if the caller has it.
  ShippedRows(const planner::Part& part, ParamListInfo parameters, source::Source& source,
              bool lazy, pg::Traffic& traffic, const wire::Query* written = nullptr);

  bool next(Datum* values, bool* nulls) override { return stream_->next(values, nulls); }
  void close() override;

 private:
  std::unique_ptr<source::RowStream> stream_;
  pg::Traffic& traffic_;
};

/// Has the repository count the rows of a part's answer, up to `most`.
double count_at_repository(const planner::Part& part, ParamListInfo parameters,
                           source::Source& source, double most);

}  // namespace delta::routing
