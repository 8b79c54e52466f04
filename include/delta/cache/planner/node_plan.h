#pragma once

// The plans of Delta's two nodes. They are made of ordinary nodes, to be copied and serialised.

#include "delta/cache/planner/extract.h"

extern "C" {
#include "nodes/extensible.h"
#include "nodes/plannodes.h"
}

namespace delta::planner {

/// The executor fills in how each is started.
inline CustomScanMethods delta_node_methods{.CustomName = "Delta"};
inline CustomScanMethods look_ahead_methods{.CustomName = "Delta Look-ahead"};

/// A Delta node, which returns the rows of a part. Its `custom_exprs` are the part's arguments,
/// and then the shipped conditions, for when a locked row is checked again.
struct NodePlan {
  Part part;
  int arguments = 0;
  /// Where each of the part's columns goes in the scan tuple, as attribute numbers. Those below
  /// zero are the row's identity.
  List* columns = NIL;
  bool system_columns = false;
  /// Nothing above rescans it.
  bool once = false;
  /// Nothing above stops reading early.
  bool to_the_end = false;
  /// In a cross-match, the numbers of the parameters that are arrays with an element for each key.
  /// The part then has one more column, its first: the key's position in the arrays.
  List* keys = NIL;
  /// The PARAM_EXEC slot in which a cross-match's node leaves its address for the look-ahead.
  int mailbox = -1;
};

NodePlan read_node_plan(const CustomScan* scan);
void write_node_plan(CustomScan* scan, const NodePlan& plan);
bool is_delta_node(const Plan* plan);

/// A Delta node whose scan tuple has the part's columns, which are described by `columns`.
CustomScan* make_delta_node(const Extract& extract, List* columns);

/// A look-ahead node returns its child's rows, but reads many ahead, so that Delta nodes can fetch
/// the matches of all in one batch. For each mailbox in turn, its `custom_exprs` say whether a row
/// needs that node, and then compute the `parameters`.
struct LookAheadPlan {
  /// For each mailbox, the list of PARAM_EXEC slots through which its node is given a key.
  List* parameters = NIL;
  List* mailboxes = NIL;
  /// If positive, a LIMIT may stop the plan once the node has returned this many rows. It then
  /// reads none that might not be needed, since their keys could raise an error.
  int sure_rows = 0;
  /// It reads all its child's rows before it returns the first, and has no mailboxes.
  bool reads_all = false;
};

LookAheadPlan read_look_ahead_plan(const CustomScan* scan);
void write_look_ahead_plan(CustomScan* scan, const LookAheadPlan& plan);

/// How many Delta nodes this backend has planned. A plan that adds none needs no finishing.
inline std::uint64_t delta_nodes_planned = 0;

}  // namespace delta::planner
