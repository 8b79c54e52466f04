#pragma once

// How a heap is laid out, and which of its rows a local run may read. A heap also has rows that are
// stale or lack columns, so a run must keep within its view.

#include <optional>
#include <vector>

#include "delta/cache/store/heap.h"
#include "delta/core/coverage/region.h"
#include "delta/core/space/curve.h"
#include "delta/pg/server.h"

namespace delta::store {

/// A heap's columns are the key (bigint), the mask of the columns present (bytea, as
/// ColumnSet::mask), then one for each of the repository's, of the foreign column's base type.
inline constexpr int key_attribute = 1;
inline constexpr int mask_attribute = 2;
constexpr int attribute_of(int repository_column) { return repository_column + 3; }

/// The part of the store that may stand in for one foreign table, in one run of a part.
struct TableView {
  Oid table = InvalidOid;
  Oid heap = InvalidOid;
  Oid key_index = InvalidOid;
  std::vector<Heap::UniqueKey> unique_keys;

  /// The repository's column for each of the foreign table's, by attribute number less one; or -1.
  std::vector<int> repository_columns;
  std::vector<Heap::ConvertedColumn> converted;
  /// As Heap::position.
  std::vector<int> position;
  /// If set, rows that fail it must be skipped. A top-N run uses it. Its column is numbered as at
  /// the repository.
  std::optional<coverage::Cut> cut;

  space::Curve curve;
  /// Rows under other keys must be skipped, and so must rows that lack a column that the scan
  /// reads.
  space::RangeSet keys;
  /// About how many rows `keys` holds, and the whole heap.
  double rows = 0;
  double heap_rows = 0;
  /// The mean number of rows under a key that has any. Zero if it is not known.
  double rows_per_key = 0;

  /// A share of `keys` and `rows`.
  struct Scan {
    space::RangeSet keys;
    double rows = 0;
  };
  /// If the part mentions the table more than once: what each mention needs, in the order of its
  /// footprint.
  std::vector<Scan> scans;
};

/// With the heap's layout, and no keys.
TableView empty_view_of(const Heap& heap);

}  // namespace delta::store
