#pragma once

// Finds the rows that a TableRequest asks for. All are read in the snapshot of the reply's tick,
// and only those that the calling role may see.

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <utility>

#include "delta/repository/log.h"
#include "delta/repository/row_group_builder.h"

namespace delta::repository {

/// A row of a leaf, under its key. It lasts until the scan moves on.
struct KeyedRow {
  const Leaf& leaf;
  TupleTableSlot* slot;
  space::Key key;
};

/// Visits the rows of `leaf` that have one of `keys` and that the role may see, in order of key,
/// until `visit` returns false. What `visit` pallocs is freed after each row.
void scan_keys(const Leaf& leaf, const space::RangeSet& keys, Snapshot snapshot,
               const std::function<bool(const KeyedRow&)>& visit);

/// All the columns of the regions that `row` lies in. Nothing if it lies in none.
std::optional<coverage::ColumnSet> columns_at(const KeyedRow& row,
                                              std::span<const coverage::Region> regions,
                                              const PublishedTable& table);

/// A row's key, and its primary key as the log has it.
using RowName = std::pair<space::Key, std::string>;

/// Answers the pulls of `request`, whose versions stand for `instants`. Returns the rows that it
/// sent as changed; nothing if a change cannot be told, and the cache must reset.
std::optional<std::set<RowName>> pull(const PublishedTable& table,
                                      const wire::TableRequest& request,
                                      std::span<const Instant> instants, LogReader& log,
                                      Snapshot snapshot, RowGroupBuilder& builder);

/// Sends as changed every row of `leaf` in the pulled regions, except those in `sent`, to which it
/// adds them. False if they cannot be told apart, and the cache must reset.
bool pull_whole(const Leaf& leaf, const PublishedTable& table, const wire::TableRequest& request,
                Snapshot snapshot, RowGroupBuilder& builder, std::set<RowName>& sent);

/// Adds the values that are wanted and not held, except those of the rows in `sent`.
void fill(const PublishedTable& table, const wire::TableRequest& request,
          const std::set<RowName>& sent, Snapshot snapshot, RowGroupBuilder& builder);

}  // namespace delta::repository
