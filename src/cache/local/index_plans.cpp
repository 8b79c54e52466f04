#include "delta/cache/local/index_plans.h"

#include <algorithm>
#include <utility>

#include "delta/cache/local/index_shapes.h"
#include "delta/cache/local/scan_facts.h"
#include "delta/cache/planner/plan_tree.h"

extern "C" {
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
}

namespace delta::local {
namespace {

using planner::as_node;
using planner::each;

/// Whether `test` holds for one of the IndexPaths that make up `path`.
template <typename Test>
bool any_index_path(Path* path, const Test& test) {
  if (IsA(path, IndexPath)) return test(castNode(IndexPath, path));
  if (IsA(path, BitmapHeapPath)) {
    return any_index_path(castNode(BitmapHeapPath, path)->bitmapqual, test);
  }
  const List* parts = IsA(path, BitmapAndPath) ? castNode(BitmapAndPath, path)->bitmapquals
                                               : castNode(BitmapOrPath, path)->bitmapquals;
  for (Path* part : each<Path>(parts)) {
    if (any_index_path(part, test)) return true;
  }
  return false;
}

/// Whether Access::unique_key does the same, and starts sooner.
bool only_searches_a_unique_key(Path* path) {
  Path* search = IsA(path, BitmapHeapPath) ? castNode(BitmapHeapPath, path)->bitmapqual : path;
  if (!IsA(search, IndexPath) || path->pathkeys != NIL) return false;
  const auto* index = castNode(IndexPath, search);
  for (const ::IndexClause* clause : each<::IndexClause>(index->indexclauses)) {
    if (IsA(clause->rinfo->clause, RowCompareExpr) || clause->lossy) return false;
  }
  return std::ranges::count(facts_of(path->parent).view.unique_keys, index->indexinfo->indexoid,
                            &store::Heap::UniqueKey::index) > 0;
}

/// Such a condition has chosen the scan's keys. The statistics are of the whole table, and would
/// put its rows at a small share of a heap that may hold nothing else.
bool searches_by_fixed_position(const IndexPath* path) {
  const std::vector<int>& position = facts_of(path->path.parent).view.position;
  for (const ::IndexClause* clause : each<::IndexClause>(path->indexclauses)) {
    if (std::ranges::count(position, path->indexinfo->indexkeys[clause->indexcol] - 1) > 0 &&
        bms_membership(clause->rinfo->clause_relids) == BMS_SINGLETON &&
        planner::executor_parameters(clause->rinfo->clause) == nullptr) {
      return true;
    }
  }
  return false;
}

int add_heap_entry(PlannerInfo* root, Oid heap) {
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_RELATION;
  entry->relid = heap;
  entry->relkind = RELKIND_RELATION;
  entry->rellockmode = AccessShareLock;
  entry->eref = makeAlias("store", NIL);
  root->parse->rtable = lappend(root->parse->rtable, entry);
  return list_length(root->parse->rtable);
}

void turn_to_heap(Plan* plan, const store::TableView& view, int from, int to) {
  const auto turn = [&](List*& expressions) {
    expressions = castNode(List, in_heap_terms(as_node(expressions), view, from, to));
  };
  if (IsA(plan, BitmapAnd) || IsA(plan, BitmapOr)) {
    const List* parts = IsA(plan, BitmapAnd) ? castNode(BitmapAnd, plan)->bitmapplans
                                             : castNode(BitmapOr, plan)->bitmapplans;
    for (Plan* part : each<Plan>(parts)) turn_to_heap(part, view, from, to);
    return;
  }
  reinterpret_cast<Scan*>(plan)->scanrelid = to;
  if (IsA(plan, IndexScan)) {
    turn(castNode(IndexScan, plan)->indexqualorig);
    turn(castNode(IndexScan, plan)->indexorderbyorig);
  } else if (IsA(plan, BitmapIndexScan)) {
    turn(castNode(BitmapIndexScan, plan)->indexqualorig);
  } else {
    turn(castNode(BitmapHeapScan, plan)->bitmapqualorig);
    turn_to_heap(plan->lefttree, view, from, to);
  }
}

}  // namespace

List* index_paths(PlannerInfo* root, RelOptInfo* relation) {
  if (relation->indexlist == NIL) return NIL;
  check_index_predicates(root, relation);
  List* others = std::exchange(relation->pathlist, NIL);
  const bool may_be_parallel = std::exchange(relation->consider_parallel, false);
  create_index_paths(root, relation);
  relation->consider_parallel = may_be_parallel;
  List* paths = NIL;
  for (Path* path : each<Path>(std::exchange(relation->pathlist, others))) {
    if (path->pathtype == T_IndexOnlyScan) path->pathtype = T_IndexScan;
    if (!only_searches_a_unique_key(path)) paths = lappend(paths, path);
  }
  return paths;
}

SearchCost search_cost(Path* path) {
  const ScanFacts& facts = facts_of(path->parent);
  const bool is_bitmap = IsA(path, BitmapHeapPath);
  Cost on_disk = 0;
  Selectivity share = 0;
  cost_bitmap_tree_node(is_bitmap ? castNode(BitmapHeapPath, path)->bitmapqual : path, &on_disk,
                        &share);
  double rows = clamp_row_est(facts.view.heap_rows * share);
  if (any_index_path(path, searches_by_fixed_position)) rows = std::max(rows, facts.rows);

  // The planner took the index to have the scan's rows alone, and most of its price is for reading
  // pages at random. The first of them is part of the descent.
  constexpr double share_in_memory = 0.25;
  const Cost in_memory = std::max(0.0, on_disk - random_page_cost) * share_in_memory *
                         std::max(1.0, facts.view.heap_rows / path->parent->tuples);
  // A bitmap takes a while to set up, and then reads each page once.
  if (is_bitmap) return {3 * index_descent_cost + in_memory, rows * index_row_cost, rows};
  return {index_descent_cost, in_memory + rows * 2 * index_row_cost, rows};
}

void adopt_search(PlannerInfo* root, CustomScan* scan, Path* path, Plan* search) {
  // Conditions that hold for all rows or none are tested above `scan` as well.
  if (IsA(search, Result)) search = search->lefttree;
  const auto is_partial = [](const IndexPath* part) { return part->indexinfo->indpred != NIL; };
  if (IsA(search, BitmapHeapScan) && any_index_path(path, is_partial)) {
    // A full bitmap forgets which of a page's rows it found, and all are tested. An expression is
    // known not to fail only for those that the index has, and the others may be outside the view.
    castNode(BitmapHeapScan, search)->bitmapqualorig = NIL;
  } else {
    scan->scan.plan.qual = search->qual;
  }
  const store::TableView& view = facts_of(path->parent).view;
  const int entry = add_heap_entry(root, view.heap);
  turn_to_heap(search, view, static_cast<int>(path->parent->relid), entry);
  search->qual = NIL;
  // Its tuples are read where they lie. With no output at all, it might not fetch them.
  Var* key = makeVar(entry, store::key_attribute, INT8OID, -1, InvalidOid, 0);
  search->targetlist = lappend(NIL, makeTargetEntry(planner::as_expr(key), 1, nullptr, false));
  search->parallel_safe = path->parent->consider_parallel;
  scan->scan.plan.lefttree = search;
}

std::vector<std::uint32_t> digests_of(Path* path) {
  std::vector<std::uint32_t> digests;
  any_index_path(path, [&](const IndexPath* part) {
    const store::IndexDigest digest = shape_of(part->indexinfo).digest;
    if (digest != 0 && std::ranges::count(digests, digest) == 0) digests.push_back(digest);
    return false;
  });
  return digests;
}

}  // namespace delta::local
