// The planner hook. A query that is one part becomes one Delta node, with no other planning. A
// mixed query has its parts carved out, and is then planned by PostgreSQL.
//
// Every query of every backend comes through here. The other hooks of planning and execution are
// installed only once a backend has met a Delta table.

#include "delta/cache/planner/as_typed.h"
#include "delta/cache/planner/build.h"
#include "delta/cache/planner/carve.h"
#include "delta/cache/planner/inlining.h"
#include "delta/cache/planner/look_ahead.h"
#include "delta/cache/planner/mixed_types.h"
#include "delta/cache/planner/node_plan.h"
#include "delta/cache/planner/origins.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/scan.h"
#include "delta/cache/planner/single_runs.h"
#include "delta/cache/planner/unlisted.h"
#include "delta/cache/planner/whole_write.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/privileges.h"

extern "C" {
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "rewrite/rewriteManip.h"
#include "tcop/tcopprot.h"
#include "utils/lsyscache.h"
}

namespace delta::planner {
namespace {

planner_hook_type previous_planner = nullptr;

bool has_delta_child(const RangeTblEntry* entry) {
  if (entry->rtekind != RTE_RELATION || !entry->inh || !has_subclass(entry->relid)) return false;
  const List* children = find_all_inheritors(entry->relid, NoLock, nullptr);
  RangeTblEntry child = *entry;
  for (int i = 0; i < list_length(children); ++i) {
    child.relid = list_nth_oid(children, i);
    child.relkind = get_rel_relkind(child.relid);
    if (is_delta_entry(&child)) return true;
  }
  return false;
}

/// Whether this database can have Delta's foreign tables.
bool is_cache() { return pg::preloaded() && OidIsValid(delta_function("part", INTERNALOID)); }

/// What a query's range tables hold.
struct RangeTableContents {
  bool delta_table = false;
  bool parent_table = false;
  bool user_function = false;
};

/// All that a query of plain local tables costs.
RangeTableContents contents_of(const Query* query) {
  RangeTableContents found;
  for_each_entry(query, [&](const RangeTblEntry* entry, int) {
    if (entry->rtekind == RTE_FUNCTION) {
      found.user_function |=
          is_user_sql_call(linitial_node(RangeTblFunction, entry->functions)->funcexpr);
    } else if (entry->rtekind == RTE_RELATION) {
      found.delta_table |= entry->relkind == RELKIND_FOREIGN_TABLE && is_delta_entry(entry);
      found.parent_table = found.parent_table || (entry->inh && has_subclass(entry->relid));
    }
  });
  return found;
}

bool has_call(const Query* query, bool (*is_wanted)(Node*)) {
  return any_node(query, [&](Node* node, int) { return is_wanted(node); });
}

/// No plan node refers to the tables and views in `tree`, but they must be checked all the same.
void add_relations(PlannedStmt* statement, const void* tree) {
  for_each_query(tree, [&](const Query* query, int) { pg::add_relations(statement, query); });
}

Plan* whole_query_node(const Query* original, Extract extract, List** functions) {
  List* relations = NIL;
  extract.arguments = castNode(
      List, expression_planner_with_deps(as_expr(extract.arguments), &relations, functions));
  List* columns = NIL;
  List* targets = NIL;
  for (TargetEntry* output : each<TargetEntry>(outputs_of(original))) {
    columns = lappend(columns, var_for(1, output->resno, output->expr));
    TargetEntry* target = flatCopyTargetEntry(output);
    target->expr = as_expr(var_for(INDEX_VAR, output->resno, output->expr));
    targets = lappend(targets, target);
  }
  CustomScan* node = make_delta_node(extract, columns);
  node->custom_relids = bms_make_singleton(1);
  node->scan.plan.targetlist = targets;
  return &node->scan.plan;
}

void finish(PlannedStmt* statement, int cursor_options) {
  add_look_aheads(statement);
  if ((cursor_options & CURSOR_OPT_SCROLL) != 0 && !ExecSupportsBackwardScan(statement->planTree)) {
    statement->planTree = materialized(statement->planTree);
  }
  mark_single_runs(statement);
}

PlannedStmt* plan_whole(const Query* query, const Extract& extract, int cursor_options) {
  PlannedStmt* statement = makeNode(PlannedStmt);
  statement->commandType = CMD_SELECT;
  statement->queryId = query->queryId;
  statement->canSetTag = query->canSetTag;
  statement->stmt_location = query->stmt_location;
  statement->stmt_len = query->stmt_len;
  statement->planTree = whole_query_node(query, extract, &statement->invalItems);
  // The first entry only gives EXPLAIN the names of the node's columns.
  statement->rtable = list_make1(function_entry(NIL, "part", output_names(query)));
  add_relations(statement, query);
  finish(statement, cursor_options);
  return statement;
}

PlannedStmt* plan_as_usual(Query* query, const char* text, int options, ParamListInfo parameters) {
  const std::uint64_t nodes_before = delta_nodes_planned;
  const auto plan = previous_planner != nullptr ? previous_planner : standard_planner;
  PlannedStmt* statement = plan(query, text, options, parameters);
  if (delta_nodes_planned != nodes_before) finish(statement, options);
  return statement;
}

PlannedStmt* plan_query(Query* query, const char* text, int options, ParamListInfo parameters);

PlannedStmt* plan_parts(Query* query, const char* text, int options, ParamListInfo parameters) {
  pg::entry(pg::require_preload);
  if (const WriteExtract* whole = extract_write(query)) {
    PlannedStmt* statement =
        plan_query(whole->arguments, text, options & ~CURSOR_OPT_PARALLEL_OK, parameters);
    add_write_node(statement, query, whole->write);
    add_relations(statement, query);
    return statement;
  }
  // An extension that was loaded before Delta must be called for every statement that is planned.
  const Extract* extract = previous_planner == nullptr ? extract_query(query) : nullptr;
  if (extract != nullptr && !checkExprHasSubLink(as_node(extract->arguments))) {
    return plan_whole(query, *extract, options);
  }
  install_placeholder_hook();
  List* parts = NIL;
  const List* unlisted = unlisted_calls(query);
  query = carve(query, &parts);
  require_alike_types(query, parts);
  keep_calls_as_typed(query);
  PlannedStmt* statement = plan_as_usual(query, text, options, parameters);
  mark_unlisted(statement, unlisted);
  add_relations(statement, parts);
  return statement;
}

PlannedStmt* plan_query(Query* query, const char* text, int options, ParamListInfo parameters) {
  // Where foreign tables are restricted, PostgreSQL's planner raises the error.
  const bool restricted = (restrict_nonsystem_relation_kind & RESTRICT_RELKIND_FOREIGN_TABLE) != 0;
  if (restricted || planning_over_store) return plan_as_usual(query, text, options, parameters);

  const RangeTableContents found = contents_of(query);
  if (found.delta_table) flatten_connectives(query);
  if (found.delta_table ? has_call(query, is_user_sql_call) : found.user_function && is_cache()) {
    const Inlined inlined = inline_user_functions(query);
    if (any_entry(inlined.query, is_delta_entry)) {
      PlannedStmt* statement = plan_parts(inlined.query, text, options, parameters);
      statement->invalItems = list_concat(statement->invalItems, inlined.functions);
      statement->dependsOnRole |= inlined.depends_on_role;
      return statement;
    }
  }
  if (found.delta_table) return plan_parts(query, text, options, parameters);
  if (found.parent_table && has_call(query, is_extension_sql_call) && is_cache() &&
      any_entry(query, has_delta_child)) {
    keep_calls_as_typed(query);
  }
  return plan_as_usual(query, text, options, parameters);
}

const pg::AtLoad install([] {
  previous_planner = planner_hook;
  planner_hook = plan_query;
});

}  // namespace
}  // namespace delta::planner
