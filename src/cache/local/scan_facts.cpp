#include "delta/cache/local/scan_facts.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/footprint/scan_filter.h"
#include "delta/cache/local/index_shapes.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/tree.h"
#include "delta/core/space/cover.h"
#include "delta/pg/error.h"
#include "delta/pg/privileges.h"

extern "C" {
#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_statistic.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/rel.h"
#include "utils/syscache.h"
}

namespace delta::local {
namespace {

using planner::as_node;
using planner::each;

/// Fewer rows than this are read sooner than a closer cover is made.
constexpr double rows_worth_a_cover = 1500;
/// And fewer than this sooner than the planner has weighed the heap's indexes, unless they are read
/// for each row of another table.
constexpr double rows_worth_an_index = 200;
constexpr double rows_in_a_page = 50;

Bitmapset* attributes_in(Node* expression, const RelOptInfo* relation, Bitmapset* found = nullptr) {
  pull_varattnos(expression, relation->relid, &found);
  return found;
}

bool has_attribute(const Bitmapset* attributes, int attribute) {
  return bms_is_member(attribute - FirstLowInvalidHeapAttributeNumber, attributes);
}

/// The share of the rows that pass `clauses`. Those on the position have been spent on the keys,
/// unless they pick one of the keys for each row of an outer query.
Selectivity selectivity_beyond_position(PlannerInfo* root, const RelOptInfo* relation,
                                        List* clauses) {
  const bool is_ordered = facts_of(relation).view.curve.keeps_order();
  List* others = NIL;
  for (RestrictInfo* clause : each<RestrictInfo>(clauses)) {
    if (!reads_position(clause, relation) ||
        (!is_ordered && planner::executor_parameters(clause->clause) != nullptr)) {
      others = lappend(others, clause);
    }
  }
  return clauselist_selectivity(root, others, static_cast<int>(relation->relid), JOIN_INNER,
                                nullptr);
}

ScanPlan plan_for(const ScanFacts& facts, const Bitmapset* attributes) {
  const store::TableView& view = facts.view;
  ScanPlan plan{.heap = view.heap, .cut = view.cut};
  plan.set_keys(view.curve, facts.keys, facts.rows);
  plan.position = view.position;
  for (int i = 0; i < std::ssize(view.repository_columns); ++i) {
    if (has_attribute(attributes, i + 1) || has_attribute(attributes, 0))
      plan.add_column(view, i, i);
  }
  return plan;
}

/// The reference's keys are a rough cover, and may be a few times as wide as its shape.
void narrow(ScanFacts& facts, List* conditions, const RelOptInfo* relation) {
  if (conditions == NIL || facts.rows < rows_worth_a_cover || !facts.view.curve.keeps_order())
    return;
  const footprint::ScanFilter filter(conditions, static_cast<int>(relation->relid));
  const std::vector<footprint::Value> inputs(filter.inputs().size(), footprint::unknown_value());
  facts.plan.keys = facts.plan.keys_for(filter.filter(inputs), 0.12);
  const auto populated = facts.plan.keys.clipped(facts.plan.curve.home_keys()).measure();
  facts.rows = std::min(facts.rows,
                        static_cast<double>(populated) / std::max(facts.plan.keys_per_row, 1e-9));
}

/// How many of the scan's keys have rows. Zero if that is not known, or says nothing of its values.
double occupied_keys(const ScanFacts& facts) {
  const store::TableView& view = facts.view;
  if (view.curve.keeps_order() && view.curve.dimensions() != 1) return 0;
  const double keys = static_cast<double>(facts.keys.measure());
  if (keys <= facts.rows) return keys;
  return view.rows_per_key > 0 ? std::max(facts.rows / view.rows_per_key, 1.0) : 0;
}

/// A row of pg_statistic that says nothing else.
HeapTuple statistics_with(double distinct_values) {
  Datum values[Natts_pg_statistic] = {};
  bool nulls[Natts_pg_statistic] = {};
  std::fill(nulls + Anum_pg_statistic_stanumbers1 - 1, std::end(nulls), true);
  values[Anum_pg_statistic_stadistinct - 1] = Float4GetDatum(static_cast<float4>(distinct_values));
  Relation catalog = table_open(StatisticRelationId, AccessShareLock);
  HeapTuple row = heap_form_tuple(RelationGetDescr(catalog), values, nulls);
  table_close(catalog, AccessShareLock);
  return row;
}

/// For a column of which the repository's statistics were not copied. The heap's count a missing
/// value as a NULL, but are better than none.
bool use_heap_statistics(const store::TableView& view, AttrNumber attribute,
                         VariableStatData* column) {
  const int stored = view.repository_columns[attribute - 1];
  if (stored < 0 || SearchSysCacheExists3(STATRELATTINH, ObjectIdGetDatum(view.table),
                                          Int16GetDatum(attribute), BoolGetDatum(false))) {
    return false;
  }
  column->statsTuple =
      SearchSysCache3(STATRELATTINH, ObjectIdGetDatum(view.heap),
                      Int16GetDatum(store::attribute_of(stored)), BoolGetDatum(false));
  column->freefunc = ReleaseSysCache;
  // As for the foreign table's own (remote/private_statistics.h).
  column->acl_ok = pg::owns_relation(GetUserId(), view.table);
  return column->statsTuple != nullptr;
}

}  // namespace

bool describe_column(const RelOptInfo* relation, AttrNumber attribute, VariableStatData* column) {
  const ScanFacts& facts = facts_of(relation);
  const store::TableView& view = facts.view;
  if (attribute <= 0) return false;
  for (const store::Heap::UniqueKey& key : view.unique_keys) {
    if (key.columns.size() == 1 && key.columns[0] == view.repository_columns[attribute - 1]) {
      column->isunique = true;
      return use_heap_statistics(view, attribute, column);
    }
  }
  const bool is_position = std::ranges::count(view.position, attribute - 1) > 0;
  const double keys = is_position ? occupied_keys(facts) : 0;
  if (keys == 0) return use_heap_statistics(view, attribute, column);
  // The planner multiplies the columns' counts.
  column->statsTuple =
      statistics_with(std::pow(keys, 1 / static_cast<double>(view.position.size())));
  column->freefunc = heap_freetuple;
  column->acl_ok = true;
  return true;
}

bool reads_position(const RestrictInfo* clause, const RelOptInfo* relation) {
  const Bitmapset* attributes = attributes_in(as_node(clause->clause), relation);
  return std::ranges::any_of(facts_of(relation).plan.position,
                             [&](int column) { return has_attribute(attributes, column + 1); });
}

List* position_conditions(List* clauses, const RelOptInfo* relation) {
  List* conditions = NIL;
  for (const RestrictInfo* clause : each<RestrictInfo>(clauses)) {
    if (reads_position(clause, relation) && !contain_subplans(as_node(clause->clause))) {
      conditions = lappend(conditions, clause->clause);
    }
  }
  return conditions;
}

void estimate_size(PlannerInfo* root, RelOptInfo* relation, Oid /*table*/) {
  ScanFacts& facts = facts_of(relation);
  Bitmapset* attributes = attributes_in(as_node(relation->reltarget->exprs), relation);
  for (const RestrictInfo* clause : each<RestrictInfo>(relation->baserestrictinfo)) {
    attributes = attributes_in(as_node(clause->clause), relation, attributes);
  }
  pg::entry([&] { facts.plan = plan_for(facts, attributes); });
  List* conditions = position_conditions(relation->baserestrictinfo, relation);
  pg::entry([&] { narrow(facts, conditions, relation); });
  relation->tuples = clamp_row_est(facts.rows);
  relation->pages = static_cast<BlockNumber>(std::ceil(relation->tuples / rows_in_a_page));
  const bool is_read_once = root->parent_root == nullptr && root->simple_rel_array_size <= 2;
  if (facts.rows >= rows_worth_an_index || !is_read_once) list_indexes(root, relation, facts.view);
  // Were every row thought to pass, a search in the order of some index would seem to end at once.
  const double for_outer_row =
      planner::executor_parameters(conditions) == nullptr
          ? -1
          : pg::entry([&] { return rows_per_position(conditions, relation); });
  relation->rows =
      clamp_row_est((for_outer_row < 0 ? facts.rows : for_outer_row) *
                    selectivity_beyond_position(root, relation, relation->baserestrictinfo));
}

double rows_per_position(List* conditions, const RelOptInfo* relation) {
  const ScanFacts& facts = facts_of(relation);
  const space::Curve& curve = facts.plan.curve;
  if (!curve.keeps_order()) return -1;
  const footprint::ScanFilter filter(conditions, static_cast<int>(relation->relid));
  if (filter.inputs().empty()) return -1;
  // On the sky this serves as a radius too.
  const double typical =
      curve.axes().empty() ? 0.5 : (curve.axes()[0].low + curve.axes()[0].high) / 2;
  const std::vector<footprint::Value> inputs(filter.inputs().size(), footprint::number(typical));
  const space::Cover cover =
      space::cover(curve, facts.plan.position, filter.filter(inputs), {.max_cells = 256});
  const auto keys = static_cast<double>(cover.keys.clipped(curve.home_keys()).measure());
  if (keys > static_cast<double>(curve.home_keys().end - curve.home_keys().begin) / 4) return -1;
  return std::clamp(keys / std::max(facts.plan.keys_per_row, 1e-9), 1.0, std::max(facts.rows, 1.0));
}

}  // namespace delta::local
