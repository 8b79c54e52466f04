#pragma once

// Passes a slow run's query to a loader, which judges whether an index would help it
// (index_advice.cpp). The run itself neither waits, nor plans again, nor asks the repository.

#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "delta/cache/planner/part.h"
#include "delta/cache/store/view.h"

extern "C" {
#include "nodes/plannodes.h"
}

namespace delta::local {

/// Whether the plan costs over `delta.index_above_cost`, and not merely for the size of its result.
bool is_dear(const PlannedStmt* plan);

/// Most calls for a form that is wished for often do nothing, and a wish may be lost.
void wish_for_indexes(const planner::Part& part, ParamListInfo parameters,
                      std::span<const store::TableView> views);

struct IndexWish {
  /// What a TableView has besides the heap's layout.
  struct View {
    Oid heap = InvalidOid;
    double heap_rows = 0;
    /// Of each mention of the table, and last of them all.
    std::vector<space::RangeSet> keys;
    std::vector<double> rows;

    static auto fields(auto& self) {
      return std::tie(self.heap, self.heap_rows, self.keys, self.rows);
    }
  };

  /// Who ran the query, and whose mapping it used.
  Oid user = InvalidOid;
  Oid mapping_user = InvalidOid;
  /// As nodeToString writes it, with constants for its parameters.
  std::string query;
  std::vector<View> views;

  static auto fields(auto& self) {
    return std::tie(self.user, self.mapping_user, self.query, self.views);
  }
};

/// Removes and returns a wish whose first view is of `heap`.
std::optional<IndexWish> take_wish(policy::HeapId heap);

}  // namespace delta::local
