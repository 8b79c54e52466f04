#pragma once

#include <memory>

#include "delta/cache/planner/part.h"
#include "delta/cache/routing/shipped_types.h"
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

  bool next(Datum* values, bool* nulls) override;
  void close() override;

 private:
  void open();
  /// Writes the part anew and ships it, unless that gives the same query. Returns whether it did.
  bool open_again();

  const planner::Part& part_;
  ParamListInfo parameters_;
  source::Source& source_;
  bool lazy_;
  /// An error in a transaction that has written or locked must abort it.
  bool can_be_repeated_;
  ShippedTypes types_;
  wire::Query query_;
  bool has_begun_ = false;
  std::unique_ptr<source::RowStream> stream_;
  pg::Traffic& traffic_;
};

/// Has the repository count the rows of a part's answer, up to `most`.
double count_at_repository(const planner::Part& part, ParamListInfo parameters,
                           source::Source& source, double most);

}  // namespace delta::routing
