#include "delta/cache/routing/shipped_rows.h"

#include <vector>

#include "delta/cache/planner/locks.h"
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
    : part_(part),
      parameters_(parameters),
      source_(source),
      lazy_(lazy),
      can_be_repeated_(!pg::call([&] { return planner::locks_rows(part.query); })),
      types_(part, source, can_be_repeated_),
      query_(  // It may have been written before the types were known.
          written != nullptr && types_.converted_columns().empty()
              ? *written
              : query_for(source, part.query, parameters)),
      traffic_(traffic) {
  try {
    open();
  } catch (const pg::Error& error) {
    if (!can_be_repeated_) throw;
    const bool may_differ = types_.look_again(error);
    if (!(looks_again(error, part, source) || may_differ) || !open_again()) throw;
  }
  if (types_.are_unexpected()) open_again();
  traffic_ = stream_->traffic();
}

void ShippedRows::open() {
  std::vector<pg::ColumnType> columns;
  ListCell* cell = nullptr;
  foreach (cell, part_.query->targetList) {
    const TargetEntry* entry = lfirst_node(TargetEntry, cell);
    if (entry->resjunk) continue;
    const auto* value = reinterpret_cast<const Node*>(entry->expr);
    columns.push_back(pg::call([&] { return pg::ColumnType{exprType(value), exprTypmod(value)}; }));
  }
  const auto ship = [&](std::span<const pg::ColumnType> sent) {
    return pg::call([&] { return planner::locks_rows(part_.query); })
               ? source_.lock(query_, sent, lazy_)
               : source_.ship(query_, sent, lazy_);
  };
  std::vector<remote::ConvertedColumn> converted = types_.converted_columns();
  stream_ = converted.empty() ? ship(columns)
                              : remote::ship_converting(*source_.link(), query_, columns,
                                                        std::move(converted), ship);
}

bool ShippedRows::open_again() {
  wire::Query rewritten = query_for(source_, part_.query, parameters_);
  if (rewritten == query_) return false;
  query_ = std::move(rewritten);
  stream_.reset();
  open();
  return true;
}

bool ShippedRows::next(Datum* values, bool* nulls) {
  if (std::exchange(has_begun_, true) || !can_be_repeated_) return stream_->next(values, nulls);
  // A packed result shows its types only with its first block.
  try {
    return stream_->next(values, nulls);
  } catch (const pg::Error& error) {
    if (!types_.look_again(error) || !open_again()) throw;
  }
  return stream_->next(values, nulls);
}

void ShippedRows::close() {
  if (stream_) traffic_ = std::exchange(stream_, nullptr)->traffic();
}

double count_at_repository(const planner::Part& part, ParamListInfo parameters,
                           source::Source& source, double most) {
  return source.count(query_for(source, part.query, parameters), most);
}

}  // namespace delta::routing
