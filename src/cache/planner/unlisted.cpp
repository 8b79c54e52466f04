#include "delta/cache/planner/unlisted.h"

#include <algorithm>

#include "delta/cache/planner/node_plan.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/portable_calls.h"
#include "delta/cache/planner/shippable.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "catalog/pg_proc.h"
#include "foreign/foreign.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"
}

namespace delta::planner {
namespace {

/// The extension of a function that `node` calls, and that would ship if that were listed.
Oid extension_called_by(Node* node) {
  Oid extension = InvalidOid;
  const auto note = [](Oid function, void* context) {
    if (pg::is_built_in(function) || func_volatile(function) != PROVOLATILE_IMMUTABLE) return false;
    *static_cast<Oid*>(context) = pg::extension_of(ProcedureRelationId, function);
    return OidIsValid(*static_cast<Oid*>(context));
  };
  if (IsA(node, CoerceViaIO) || translator_of_portable(node) != nullptr) return InvalidOid;
  check_functions_in_node(node, note, &extension);
  return extension;
}

/// Adds the foreign tables from which the columns in `expression` may come. `levels` are the
/// queries around it, the innermost first.
void add_tables_behind(Node* expression, const List* levels, List** tables) {
  for_each_node(expression, [&](Node* node, int depth) {
    if (!IsA(node, Var) || static_cast<int>(castNode(Var, node)->varlevelsup) < depth) return;
    const auto* column = castNode(Var, node);
    const int up = static_cast<int>(column->varlevelsup) - depth;
    const RangeTblEntry* entry = rt_fetch(column->varno, list_nth_node(Query, levels, up)->rtable);
    const auto add = [&](const RangeTblEntry* each_entry, int) {
      if (is_delta_entry(each_entry)) *tables = list_append_unique_oid(*tables, each_entry->relid);
    };
    add(entry, 0);
    if (entry->rtekind == RTE_SUBQUERY) for_each_entry(entry->subquery, add);
    if (entry->rtekind == RTE_CTE) for_each_entry(llast(levels), add);
  });
}

bool is_listed_for(Oid table, Oid extension) {
  const Oid server = GetForeignTable(table)->serverid;
  return pg::entry(
      [&] { return std::ranges::count(remote::server_options(server).extensions, extension) > 0; });
}

void find_unlisted(Node* node, List* levels, List** calls) {
  if (IsA(node, Query)) levels = lcons(node, list_copy(levels));
  if (const Oid extension = extension_called_by(node); OidIsValid(extension)) {
    List* tables = NIL;
    add_tables_behind(node, levels, &tables);
    for (int i = 0; i < list_length(tables); ++i) {
      const Oid table = list_nth_oid(tables, i);
      if (is_listed_for(table, extension)) continue;
      *calls = lappend(*calls, lappend_oid(lappend_oid(NIL, table), extension));
    }
  }
  any_child(node, [&](Node* child) {
    find_unlisted(child, levels, calls);
    return false;
  });
}

void mark_nodes_under(Plan* plan, const List* calls) {
  for_each_child_plan(plan, [&](Plan** child) { mark_nodes_under(*child, calls); });
  if (!is_delta_node(plan)) return;
  NodePlan node = read_node_plan(castNode(CustomScan, plan));
  for (const List* call : each<List>(calls)) {
    const auto is_its_table = [&](const RangeTblEntry* entry) {
      return entry->relid == linitial_oid(call);
    };
    if (!any_entry(node.part.query, is_its_table)) continue;
    node.part.unlisted_extension = lsecond_oid(call);
    return write_node_plan(castNode(CustomScan, plan), node);
  }
}

}  // namespace

List* unlisted_calls(const Query* query) {
  List* calls = NIL;
  find_unlisted(as_node(query), NIL, &calls);
  return calls;
}

void mark_unlisted(PlannedStmt* statement, const List* calls) {
  if (calls == NIL) return;
  mark_nodes_under(statement->planTree, calls);
  for (Plan* subplan : each<Plan>(statement->subplans)) {
    if (subplan != nullptr) mark_nodes_under(subplan, calls);
  }
}

}  // namespace delta::planner
