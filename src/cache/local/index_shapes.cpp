#include "delta/cache/local/index_shapes.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/planner/tree.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/pg/concurrent_index.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/amapi.h"
#include "access/genam.h"
#include "access/table.h"
#include "catalog/pg_am.h"
#include "catalog/pg_collation.h"
#include "optimizer/optimizer.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::local {
namespace {

using planner::as_expr;
using planner::as_node;
using planner::each;

constexpr double rows_in_an_index_page = 250;

struct ShapedIndex {
  IndexOptInfo info;
  const IndexShape* shape;
};

Var* column_of(Oid table, int entry, int attribute) {
  Oid type = InvalidOid;
  int32 modifier = -1;
  Oid collation = InvalidOid;
  get_atttypetypmodcoll(table, static_cast<AttrNumber>(attribute), &type, &modifier, &collation);
  return makeVar(entry, static_cast<AttrNumber>(attribute), type, modifier, collation, 0);
}

Node* relabelled_as(const Var* model, Var* column, Oid collation) {
  return applyRelabelType(as_node(column), model->vartype, model->vartypmod, collation,
                          COERCE_IMPLICIT_CAST, -1, false);
}

/// Null if the foreign table lacks one of its columns.
Node* in_foreign_terms(Node* expression, const store::TableView& view, int entry) {
  bool is_whole = true;
  Node* result = planner::rewritten(expression, [&](Node* node, int) -> Node* {
    if (!IsA(node, Var)) return nullptr;
    const auto* stored = castNode(Var, node);
    const int column = stored->varattno - store::attribute_of(0);
    const auto own = std::ranges::find(view.repository_columns, column);
    is_whole &= column >= 0 && own != view.repository_columns.end();
    if (!is_whole) return node;
    Var* var =
        column_of(view.table, entry, static_cast<int>(own - view.repository_columns.begin()) + 1);
    if (var->varcollid == DEFAULT_COLLATION_OID) {
      // As in the query (planner/collation.h).
      const Oid theirs = pg::entry([&] { return remote::default_collation(view.table); });
      if (OidIsValid(theirs)) var->varcollid = theirs;
    }
    return relabelled_as(stored, var, stored->varcollid);
  });
  return is_whole ? eval_const_expressions(nullptr, result) : nullptr;
}

IndexShape* shape_of_existing(Relation index) {
  auto* shape = new (palloc0(sizeof(IndexShape)))
      IndexShape{index->rd_index->indrelid, RelationGetRelid(index),
                 store::digest_in_name(RelationGetRelationName(index)), index->rd_rel->relam,
                 IndexRelationGetNumberOfKeyAttributes(index)};
  const List* expressions = RelationGetIndexExpressions(index);
  int next_expression = 0;
  for (int i = 0; i < shape->column_count; ++i) {
    const int attribute = index->rd_index->indkey.values[i];
    shape->columns[i] = {attribute == 0 ? as_node(list_nth(expressions, next_expression++))
                                        : as_node(column_of(shape->heap, 1, attribute)),
                         index->rd_opfamily[i],
                         index->rd_opcintype[i],
                         index->rd_indcollation[i],
                         (index->rd_indoption[i] & INDOPTION_DESC) != 0,
                         (index->rd_indoption[i] & INDOPTION_NULLS_FIRST) != 0};
  }
  if (List* predicate = RelationGetIndexPredicate(index)) {
    shape->predicate = as_node(make_ands_explicit(predicate));
  }
  return shape;
}

List* usable_shapes(PlannerInfo* root, const store::TableView& view) {
  // The run's snapshot may show rows that were left out of an index since the heap was locked.
  AcceptInvalidationMessages();
  Relation heap = table_open(view.heap, AccessShareLock);
  const List* indexes = RelationGetIndexList(heap);
  table_close(heap, AccessShareLock);
  List* shapes = NIL;
  for (int i = 0; i < list_length(indexes); ++i) {
    const Oid oid = list_nth_oid(indexes, i);
    if (oid == view.key_index) continue;
    Relation index = index_open(oid, AccessShareLock);
    if (index->rd_index->indisvalid && is_known_method(index->rd_rel->relam)) {
      if (pg::is_complete_for_transaction(index)) {
        shapes = lappend(shapes, shape_of_existing(index));
      } else {
        root->glob->transientPlan = true;
      }
    }
    index_close(index, AccessShareLock);
  }
  for (IndexShape* supposed : each<IndexShape>(SupposedIndexes::current)) {
    if (supposed->heap == view.heap) shapes = lappend(shapes, supposed);
  }
  return shapes;
}

template <typename T>
void allocate_columns(T*& array, int count) {
  array = static_cast<T*>(palloc0(sizeof(T) * count));
}

void describe_method(IndexOptInfo* info, Oid method) {
  const IndexAmRoutine* routine = GetIndexAmRoutineByAmId(method, false);
  info->relam = method;
  info->amcanorderbyop = routine->amcanorderbyop;
  info->amoptionalkey = routine->amoptionalkey;
  info->amsearcharray = routine->amsearcharray;
  info->amsearchnulls = routine->amsearchnulls;
  info->amhasgettuple = routine->amgettuple != nullptr;
  info->amhasgetbitmap = routine->amgetbitmap != nullptr;
  // The field's type is not spelt out in every version.
  info->amcostestimate = reinterpret_cast<decltype(info->amcostestimate)>(
      reinterpret_cast<void (*)()>(routine->amcostestimate));
}

/// False if the foreign table lacks a column.
bool describe_columns(IndexOptInfo* info, const IndexShape& shape, const store::TableView& view) {
  const int count = info->ncolumns = info->nkeycolumns = shape.column_count;
  allocate_columns(info->indexkeys, count);
  allocate_columns(info->indexcollations, count);
  allocate_columns(info->opfamily, count);
  allocate_columns(info->opcintype, count);
  allocate_columns(info->reverse_sort, count);
  allocate_columns(info->nulls_first, count);
  allocate_columns(info->opclassoptions, count);
  // The index alone cannot tell whether a row is in the view.
  allocate_columns(info->canreturn, count);
  if (shape.method == BTREE_AM_OID) info->sortopfamily = info->opfamily;

  for (int i = 0; i < count; ++i) {
    const IndexShape::Column& column = shape.columns[i];
    Node* key = in_foreign_terms(column.expression, view, static_cast<int>(info->rel->relid));
    if (key == nullptr) return false;
    if (IsA(key, RelabelType)) key = as_node(castNode(RelabelType, key)->arg);
    if (IsA(key, Var)) {
      info->indexkeys[i] = castNode(Var, key)->varattno;
    } else {
      info->indexprs = lappend(info->indexprs, key);
    }
    info->indextlist =
        lappend(info->indextlist,
                makeTargetEntry(as_expr(key), static_cast<AttrNumber>(i + 1), nullptr, false));
    info->indexcollations[i] = column.collation;
    info->opfamily[i] = column.family;
    info->opcintype[i] = column.input_type;
    info->reverse_sort[i] = column.descending;
    info->nulls_first[i] = column.nulls_first;
  }
  return true;
}

IndexOptInfo* index_info(RelOptInfo* relation, const IndexShape& shape,
                         const store::TableView& view) {
  auto* shaped = static_cast<ShapedIndex*>(palloc0(sizeof(ShapedIndex)));
  shaped->shape = &shape;
  IndexOptInfo* info = &shaped->info;
  NodeSetTag(info, T_IndexOptInfo);
  info->indexoid = shape.index;
  info->rel = relation;
  // Otherwise the planner would probe it, and read the foreign table for the rows that it finds.
  info->hypothetical = true;
  info->tuples = relation->tuples;
  info->pages = static_cast<BlockNumber>(std::ceil(info->tuples / rows_in_an_index_page)) + 1;
  info->tree_height = shape.method == BTREE_AM_OID ? 1 : -1;
  describe_method(info, shape.method);
  if (!describe_columns(info, shape, view)) return nullptr;
  if (shape.predicate == nullptr) return info;
  Node* predicate = in_foreign_terms(shape.predicate, view, static_cast<int>(relation->relid));
  if (predicate == nullptr) return nullptr;
  info->indpred = make_ands_implicit(canonicalize_qual(as_expr(predicate), false));
  return info;
}

}  // namespace

bool is_known_method(Oid method) {
  return method == BTREE_AM_OID || method == HASH_AM_OID || method == GIST_AM_OID ||
         method == SPGIST_AM_OID || method == GIN_AM_OID;
}

void list_indexes(PlannerInfo* root, RelOptInfo* relation, const store::TableView& view) {
  for (const IndexShape* shape : each<IndexShape>(usable_shapes(root, view))) {
    if (IndexOptInfo* info = index_info(relation, *shape, view)) {
      relation->indexlist = lappend(relation->indexlist, info);
    }
  }
}

const IndexShape& shape_of(const IndexOptInfo* index) {
  return *reinterpret_cast<const ShapedIndex*>(index)->shape;
}

Node* in_heap_terms(Node* expression, const store::TableView& view, int from, int to) {
  return planner::rewritten(expression, [&](Node* node, int) -> Node* {
    if (!IsA(node, Var) || castNode(Var, node)->varno != from) return nullptr;
    const auto* own = castNode(Var, node);
    Var* stored =
        column_of(view.heap, to, store::attribute_of(view.repository_columns[own->varattno - 1]));
    return relabelled_as(own, stored, own->varcollid);
  });
}

}  // namespace delta::local
