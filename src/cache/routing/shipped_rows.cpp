#include "delta/cache/routing/shipped_rows.h"

#include <vector>

#include "delta/cache/planner/portable_calls.h"
#include "delta/source/protocol.h"
#include "delta/source/remote/cone_index.h"

extern "C" {
#include "nodes/nodeFuncs.h"
}

namespace delta::routing {
namespace {

/// Portable calls are written for the repository as it was last seen. If `error` may be due to a
/// change there, this looks again and returns true.
bool looks_again(const pg::Error& error, const planner::Part& part, source::Source& source) {
  const bool names_an_object = error.sqlstate == ERRCODE_UNDEFINED_FUNCTION ||
                               error.sqlstate == ERRCODE_UNDEFINED_SCHEMA ||
                               error.sqlstate == ERRCODE_INSUFFICIENT_PRIVILEGE;
  if (!names_an_object || source.link() == nullptr ||
      pg::call([&] { return planner::translators_of_portable_calls(part.query); }) == NIL) {
    return false;
  }
  source.link()->learn_extensions();
  remote::IndexKeys::forget_all();
  return true;
}

}  // namespace

wire::Query query_for(source::Source& source, Query* query, ParamListInfo parameters) {
  return source.protocol().dialect->write(query, parameters, source);
}

ShippedRows::ShippedRows(const planner::Part& part, ParamListInfo parameters,
                         source::Source& source, bool lazy, pg::Traffic& traffic,
                         const wire::Query* written)
    : traffic_(traffic) {
  std::vector<pg::ColumnType> columns;
  ListCell* cell = nullptr;
  foreach (cell, part.query->targetList) {
    const TargetEntry* entry = lfirst_node(TargetEntry, cell);
    if (entry->resjunk) continue;
    const auto* value = reinterpret_cast<const Node*>(entry->expr);
    columns.push_back(pg::call([&] { return pg::ColumnType{exprType(value), exprTypmod(value)}; }));
  }
  const wire::Query query =
      written != nullptr ? *written : query_for(source, part.query, parameters);
  try {
    stream_ = source.ship(query, columns, lazy);
  } catch (const pg::Error& error) {
    if (!looks_again(error, part, source)) throw;
    const wire::Query rewritten = query_for(source, part.query, parameters);
    if (rewritten == query) throw;
    stream_ = source.ship(rewritten, columns, lazy);
  }
  traffic_ = stream_->traffic();
}

void ShippedRows::close() {
  if (stream_) traffic_ = std::exchange(stream_, nullptr)->traffic();
}

double count_at_repository(const planner::Part& part, ParamListInfo parameters,
                           source::Source& source, double most) {
  return source.count(query_for(source, part.query, parameters), most);
}

}  // namespace delta::routing
