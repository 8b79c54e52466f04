#pragma once

// Describes one scan of the store, in a form that survives being copied and sent to parallel
// workers. It holds no pointer into the views from which it was made.

#include <cstdint>
#include <optional>
#include <vector>

#include "delta/cache/store/view.h"
#include "delta/core/coverage/region.h"
#include "delta/core/space/curve.h"
#include "delta/core/space/filter.h"
#include "delta/pg/server.h"

extern "C" {
#include "nodes/extensible.h"
}

namespace delta::local {

/// How a scan finds its rows. Whichever it is, each row is checked against the keys, the mask and
/// the cut, and then against all of the scan's conditions.
enum class Access {
  whole_heap,
  /// The whole index on the key, for a scan that reads no column.
  keys_alone,
  key_ranges,
  /// The ranges that the node's expressions, which are conditions, allow for the current outer row.
  position,
  /// In these two, the node's expressions are the values of `index_conditions`. In the first, the
  /// columns of the position equal them, so they give the keys to read.
  position_values,
  unique_key,
  /// The node's child is one of PostgreSQL's index scans (index_plans.h).
  index_plan,
};

struct IndexCondition {
  AttrNumber index_column;
  StrategyNumber strategy;
  Oid value_type;
  Oid function;
  /// The value is an array, of which any member will do.
  bool is_array;
};

/// Where the scan's tuple has a column of the repository's.
struct ColumnPlace {
  int repository_column;
  int slot_index;
};

/// The same, for a column that is read as another type than it is stored in.
struct ConvertedPlace {
  ColumnPlace place;
  pg::ColumnType declared;
};

/// The private part of a CustomScan over the store.
struct ScanPlan {
  Access access = Access::whole_heap;
  Oid heap = InvalidOid;
  Oid index = InvalidOid;
  std::vector<IndexCondition> index_conditions;
  /// The digests of those that an `index_plan` reads.
  std::vector<std::uint32_t> copied_indexes;

  std::vector<ColumnPlace> columns;
  std::vector<ConvertedPlace> converted;
  std::optional<coverage::Cut> cut;
  space::RangeSet keys;

  space::Curve curve;
  /// Indexes into the scan's tuple.
  std::vector<int> position;
  /// An estimate.
  double keys_per_row = 1;

  /// Reads a column of the foreign table, by attribute number less one, if `view` has it.
  void add_column(const store::TableView& view, int own, int slot_index);
  /// Sets `curve`, `keys` and `keys_per_row`.
  void set_keys(const space::Curve& along, const space::RangeSet& wanted, double rows);

  /// As a node that can be copied, and sent to parallel workers.
  Node* to_node() const;
  static ScanPlan from_node(Node* node);

  /// The members of `keys` that `filter` allows. `excess` is as in space::Precision.
  space::RangeSet keys_for(const space::Filter& filter, double excess) const;
};

/// Puts in `ranges` those to search an index for, to find `keys`. They reach across the gaps that
/// hold fewer rows than a descent of the index is worth.
void find_ranges_to_search(const space::RangeSet& keys, double keys_per_row,
                           std::vector<space::Range>& ranges);

extern const CustomScanMethods scan_methods;

}  // namespace delta::local
