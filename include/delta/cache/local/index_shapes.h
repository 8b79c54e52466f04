#pragma once

// Describes a heap's indexes to the planner as if they were the foreign table's.
//
// A heap's column has the base type and the C collation of the foreign table's. Each translation
// below keeps an expression's type and collation, so that simplifying what has gone both ways gives
// the expression back, and the planner finds it equal to the query's.

#include "delta/cache/store/index_registry.h"
#include "delta/cache/store/view.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace delta::local {

/// An index, which may not exist. Its expressions are in the heap's terms.
struct IndexShape {
  struct Column {
    Node* expression;
    Oid family;
    Oid input_type;
    Oid collation;
    bool descending;
    bool nulls_first;
  };

  Oid heap;
  /// InvalidOid if it does not exist.
  Oid index;
  /// Zero unless it is copied from the repository.
  store::IndexDigest digest;
  Oid method;
  int column_count;
  Column columns[INDEX_MAX_KEYS];
  Node* predicate;
};

/// Whether the cost of a search by that access method can be told for a heap. BRIN's depends on an
/// order of rows that a heap does not keep.
bool is_known_method(Oid method);

/// While this lasts, plans are made as if these IndexShapes existed. They cannot be run.
class SupposedIndexes {
 public:
  explicit SupposedIndexes(List* shapes) { current = shapes; }
  SupposedIndexes(const SupposedIndexes&) = delete;
  SupposedIndexes& operator=(const SupposedIndexes&) = delete;
  ~SupposedIndexes() { current = NIL; }

  static inline List* current = NIL;
};

/// Sets the `indexlist` of `relation`, whose size is known.
pg::Ereports<void> list_indexes(PlannerInfo* root, RelOptInfo* relation,
                                const store::TableView& view);
/// Of a member of that list.
const IndexShape& shape_of(const IndexOptInfo* index);

/// `expression` with the columns of the view's heap, as entry `to` of the range table, in place of
/// those of its foreign table, which is entry `from`. The heap must store them all.
pg::Ereports<Node*> in_heap_terms(Node* expression, const store::TableView& view, int from, int to);

}  // namespace delta::local
