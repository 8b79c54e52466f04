#include "delta/routing/shipped_rows.h"

#include <vector>

extern "C" {
#include "nodes/nodeFuncs.h"
}

namespace delta::routing {

ShippedRows::ShippedRows(const planner::Part& part, ParamListInfo parameters, remote::Link& link,
                         bool lazy, pg::Traffic& traffic)
    : traffic_(traffic) {
  std::vector<pg::ColumnType> columns;
  ListCell* cell = nullptr;
  foreach (cell, part.query->targetList) {
    const TargetEntry* entry = lfirst_node(TargetEntry, cell);
    if (entry->resjunk) continue;
    const auto* value = reinterpret_cast<const Node*>(entry->expr);
    columns.push_back(pg::call([&] { return pg::ColumnType{exprType(value), exprTypmod(value)}; }));
  }
  stream_ = link.ship(planner::remote_query(part.query, parameters), columns, lazy);
  traffic_ = stream_->traffic();
}

void ShippedRows::close() {
  if (stream_) traffic_ = std::exchange(stream_, nullptr)->traffic();
}

}  // namespace delta::routing
