#include "delta/cache/planner/local_lists.h"

#include "delta/cache/planner/batch.h"
#include "delta/cache/planner/build.h"
#include "delta/cache/planner/crossing.h"
#include "delta/cache/planner/fallibility.h"
#include "delta/pg/privileges.h"
#include "delta/pg/query_tree.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
#include "storage/bufmgr.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"
}

namespace delta::planner {
namespace {

/// An array is sent whole, so larger tables are left to joins, which send keys in batches.
constexpr BlockNumber max_list_blocks = 32 * 1024 * 1024 / BLCKSZ;

bool is_small_local_table(const RangeTblEntry* entry) {
  if (entry->relkind != RELKIND_RELATION && entry->relkind != RELKIND_MATVIEW) return false;
  if (entry->inh && has_subclass(entry->relid)) return false;
  Relation table = relation_open(entry->relid, NoLock);
  const BlockNumber blocks = RelationGetNumberOfBlocks(table);
  relation_close(table, NoLock);
  return blocks <= max_list_blocks;
}

/// Whether `query` reads small local tables, and no others.
bool is_local_list(Query* query) {
  bool reads_a_table = false;
  const bool reads_others = any_node(query, [&](Node* node, int) {
    if (!IsA(node, RangeTblEntry)) return false;
    const auto* entry = castNode(RangeTblEntry, node);
    if (entry->rtekind == RTE_CTE) return true;
    if (entry->rtekind != RTE_RELATION || entry->relkind == RELKIND_VIEW) return false;
    reads_a_table = true;
    return !is_small_local_table(entry);
  });
  return reads_a_table && !reads_others && !contain_volatile_functions(as_node(query));
}

Node* array_of(Query* query) { return sublink_over(ARRAY_SUBLINK, query); }

/// `(SELECT y ...)` as `(SELECT unnest(ARRAY(SELECT y ... LIMIT 2)))`. A second row is then an
/// error only where the value is used, so the array can be a parameter though the sublink has a
/// guard.
Node* value_from_array(const SubLink* sublink) {
  auto* query = castNode(Query, sublink->subselect);
  if (is_correlated(query) || !can_batch(exprType(as_node(sublink))) || !can_fail(sublink)) {
    return nullptr;
  }
  Query* rows = select_all_from(copy_of(query));
  rows->limitCount = bigint_constant(2);
  rows->limitOption = LIMIT_OPTION_COUNT;

  Query* value = empty_select();
  value->hasSubLinks = true;
  value->jointree->fromlist =
      list_make1(add_entry(value, unnest_entry(list_make1(array_of(rows)))));
  add_output(value, var_for(1, 1, sublink));
  return sublink_over(EXPR_SUBLINK, value);
}

/// `x IN (SELECT y ...)` as `x = ANY (ARRAY(SELECT y ...))`, and the same for ALL.
Node* comparison_with_array(const SubLink* sublink) {
  auto* query = castNode(Query, sublink->subselect);
  if (!IsA(sublink->testexpr, OpExpr) || is_correlated(query)) return nullptr;
  const auto* test = castNode(OpExpr, sublink->testexpr);
  Node* element = get_rightop(test);
  if (!can_batch(exprType(element)) || list_length(outputs_of(query)) != 1) return nullptr;

  // The test may cast the subquery's column, so the cast moves into the subquery.
  Query* list = select_all_from(copy_of(query));
  TargetEntry* output = linitial_node(TargetEntry, list->targetList);
  output->expr = as_expr(rewritten(element, [&](Node* node, int) {
    return IsA(node, Param) ? as_node(output->expr) : nullptr;
  }));

  ScalarArrayOpExpr* comparison = makeNode(ScalarArrayOpExpr);
  comparison->opno = test->opno;
  comparison->opfuncid = test->opfuncid;
  comparison->useOr = sublink->subLinkType == ANY_SUBLINK;
  comparison->inputcollid = test->inputcollid;
  comparison->args = list_make2(get_leftop(test), array_of(list));
  comparison->location = -1;
  return as_node(comparison);
}

/// The columns of `query`'s own level that `conditions` read.
List* columns_in(List* conditions) {
  List* columns = NIL;
  for_each_node(conditions, [&](Node* node, int) {
    if (IsA(node, Var) && castNode(Var, node)->varlevelsup == 0) {
      columns = list_append_unique(columns, node);
    }
  });
  return columns;
}

/// `ARRAY(SELECT column FROM ... ORDER BY columns)`. The order keeps parallel arrays in step.
Node* sorted_array(const Query* rows, List* columns, const Var* wanted) {
  Query* query = copy_of(rows);
  add_output(query, copy_of(wanted));
  for (const Var* column : each<Var>(columns)) {
    TargetEntry* key = add_output(query, copy_of(column), nullptr);
    key->resjunk = true;
    key->ressortgroupref = key->resno;
    SortGroupClause* order = makeNode(SortGroupClause);
    order->tleSortGroupRef = key->ressortgroupref;
    const TypeCacheEntry* type =
        lookup_type_cache(column->vartype, TYPECACHE_LT_OPR | TYPECACHE_EQ_OPR);
    order->sortop = type->lt_opr;
    order->eqop = type->eq_opr;
    query->sortClause = lappend(query->sortClause, order);
  }
  return array_of(query);
}

bool can_send_sorted(const Var* column) {
  return column->varattno > 0 && can_batch(column->vartype) &&
         column->varcollid == get_typcollation(column->vartype) &&
         OidIsValid(lookup_type_cache(column->vartype, TYPECACHE_LT_OPR)->lt_opr);
}

/// `EXISTS (SELECT FROM t WHERE local AND correlated)` as EXISTS over arrays of the columns that
/// the correlated conditions read, from the rows that pass the local ones.
Node* exists_over_arrays(const SubLink* sublink) {
  const auto* query = castNode(Query, sublink->subselect);
  if (query->hasAggs || query->hasTargetSRFs || query->hasSubLinks || query->cteList != NIL ||
      query->groupingSets != NIL || query->havingQual != nullptr || has_limit(query) ||
      query->setOperations != nullptr || query->rowMarks != NIL) {
    return nullptr;
  }
  List* local = NIL;
  List* correlated = NIL;
  for (Node* condition : each<Node>(conjuncts(query->jointree->quals))) {
    List*& kind = is_correlated(condition) ? correlated : local;
    kind = lappend(kind, condition);
  }
  Query* rows = empty_select();
  pg::share_range_table(rows, pg::with_keys_spelled_out(query));
  rows->jointree = makeFromExpr(query->jointree->fromlist, conjunction(local));
  List* columns = columns_in(correlated);
  if (columns == NIL || is_correlated(rows)) return nullptr;

  List* arrays = NIL;
  for (const Var* column : each<Var>(columns)) {
    if (!can_send_sorted(column)) return nullptr;
    arrays = lappend(arrays, sorted_array(rows, columns, column));
  }
  Query* search = empty_select();
  search->hasSubLinks = true;
  search->jointree->fromlist = list_make1(add_entry(search, unnest_entry(arrays)));
  search->jointree->quals = rewritten(conjunction(correlated), [&](Node* node, int) -> Node* {
    for (int i = 0; IsA(node, Var) && i < list_length(columns); ++i) {
      if (equal(node, list_nth(columns, i))) return as_node(var_for(1, i + 1, node));
    }
    return nullptr;
  });
  SubLink* result = copy_of(sublink);
  result->subselect = as_node(search);
  return as_node(result);
}

Node* over_arrays(const SubLink* sublink, bool is_guarded) {
  const SubLinkType type = sublink->subLinkType;
  if (!is_local_list(castNode(Query, sublink->subselect))) return nullptr;
  if (type == EXPR_SUBLINK) return is_guarded ? value_from_array(sublink) : nullptr;
  if (type != ANY_SUBLINK && type != ALL_SUBLINK && type != EXISTS_SUBLINK) return nullptr;
  return type == EXISTS_SUBLINK ? exists_over_arrays(sublink) : comparison_with_array(sublink);
}

Node* with_arrays(Node* node, Reach reach, bool* changed) {
  const bool may_be_guarded = reach.is_guarded() || reach.is_in_inner_output();
  Node* replacement =
      IsA(node, SubLink) ? over_arrays(castNode(SubLink, node), may_be_guarded) : nullptr;
  *changed |= replacement != nullptr;
  if (replacement != nullptr) return replacement;
  return with_children(node,
                       [&](Node* child) { return with_arrays(child, reach.at(child), changed); });
}

Query* with_local_lists_as_arrays(Query* query) {
  bool changed = false;
  Node* result = with_arrays(as_node(query), Reach().at(as_node(query)), &changed);
  return changed ? castNode(Query, result) : nullptr;
}

}  // namespace

Extract* extract_with_local_lists(Query* query) {
  if (Extract* extract = extract_query(query)) return extract;
  Query* with_arrays = with_local_lists_as_arrays(query);
  Extract* extract = with_arrays == nullptr ? nullptr : extract_query(with_arrays);
  for (Node* list : each<Node>(extract == nullptr ? NIL : extract->arguments)) {
    if (IsA(list, SubLink) && may_not_fit_encoding(exprType(list), extract->destination)) {
      return nullptr;
    }
  }
  return extract;
}

}  // namespace delta::planner
