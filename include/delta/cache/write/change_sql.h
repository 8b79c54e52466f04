#pragma once

// The SQL by which rows are inserted, updated or deleted at a repository. No value has a type in
// it, so each is read as the type that its column has there.

#include <span>
#include <string>
#include <vector>

#include "delta/pg/server.h"

extern "C" {
#include "nodes/nodes.h"
}

namespace delta::write {

/// What is done to each row. Names are the repository's, and are quoted.
struct Change {
  CmdType command = CMD_INSERT;
  std::string table;
  /// Those that are given a value.
  std::vector<std::string> columns;
  /// Those that the repository computes.
  std::vector<std::string> generated;
  bool skips_conflicts = false;
  /// Expressions.
  std::vector<std::string> returned;
};

/// SQL for each value of `Change::columns`. Unless the row is new, its ctid and its table's OID
/// follow.
using RowSql = std::vector<std::string>;

std::string one_row_sql(const Change& change, const RowSql& row);
/// The change must return nothing.
std::string batch_sql(const Change& change, std::span<const RowSql> rows);
/// An INSERT whose parameters are the last three arguments of delta.unpack.
std::string packed_sql(const Change& change);

}  // namespace delta::write
