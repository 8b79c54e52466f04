#include "delta/cache/write/batching.h"

#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/write/running_copy.h"
#include "delta/pg/error.h"
#include "delta/pg/walker.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "nodes/nodeFuncs.h"
#include "rewrite/rewriteHandler.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/syscache.h"
}

namespace delta::write {
namespace {

constexpr int default_batch_size = 50'000;

/// Only a volatile function is shown what its own statement has written. One in C that may run in a
/// parallel worker, such as random(), is taken to run no queries.
bool may_read_writes(Oid function, void* /*context*/) {
  if (function == F_NEXTVAL) return false;
  HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (tuple == nullptr) elog(ERROR, "cache lookup failed for function %u", function);
  const auto* row = reinterpret_cast<Form_pg_proc>(GETSTRUCT(tuple));
  const bool is_compiled = row->prolang == INTERNALlanguageId || row->prolang == ClanguageId;
  const bool may = row->provolatile == PROVOLATILE_VOLATILE &&
                   (!is_compiled || row->proparallel == PROPARALLEL_UNSAFE);
  ReleaseSysCache(tuple);
  return may;
}

bool calls_reader(Node* node, void* context) {
  if (node == nullptr) return false;
  return check_functions_in_node(node, may_read_writes, context) ||
         expression_tree_walker(node, pg::as_walker(calls_reader), context);
}

/// Those in which the planner may put a volatile function, besides the target list and `qual`.
void* further_expressions(Plan* plan) {
  switch (nodeTag(plan)) {
    case T_Result:
      return castNode(Result, plan)->resconstantqual;
    case T_NestLoop:
    case T_MergeJoin:
    case T_HashJoin:
      return reinterpret_cast<Join*>(plan)->joinqual;
    case T_FunctionScan:
      return castNode(FunctionScan, plan)->functions;
    case T_TableFuncScan:
      return castNode(TableFuncScan, plan)->tablefunc;
    case T_ValuesScan:
      return castNode(ValuesScan, plan)->values_lists;
    case T_Limit:
      return list_make2(castNode(Limit, plan)->limitOffset, castNode(Limit, plan)->limitCount);
    case T_ForeignScan:
      return castNode(ForeignScan, plan)->fdw_exprs;
    case T_CustomScan:
      return castNode(CustomScan, plan)->custom_exprs;
    case T_ModifyTable:
      return list_make2(castNode(ModifyTable, plan)->returningLists,
                        castNode(ModifyTable, plan)->onConflictSet);
    default:
      return nullptr;
  }
}

bool plan_calls_reader(Plan* plan) {
  if (plan == nullptr) return false;
  List* expressions = list_make3(plan->targetlist, plan->qual, further_expressions(plan));
  bool calls = calls_reader(reinterpret_cast<Node*>(expressions), nullptr);
  planner::for_each_child_plan(plan, [&](Plan** child) { calls |= plan_calls_reader(*child); });
  return calls;
}

bool statement_calls_reader(const PlannedStmt* statement) {
  for (int i = 0; i < list_length(statement->subplans); ++i) {
    if (plan_calls_reader(static_cast<Plan*>(list_nth(statement->subplans, i)))) return true;
  }
  return plan_calls_reader(statement->planTree);
}

bool copy_calls_reader(Relation table) {
  for (int number = 1; number <= RelationGetNumberOfAttributes(table); ++number) {
    if (TupleDescAttr(RelationGetDescr(table), number - 1)->attisdropped) continue;
    if (calls_reader(build_column_default(table, number), nullptr)) return true;
  }
  return running_copy()->where_calls_functions;
}

bool is_copy(const ModifyTableState* node) { return node->ps.plan == nullptr; }

/// Whether one of `triggers` may run while rows of `node` wait. COPY runs its AFTER triggers before
/// it tells a wrapper that it has ended.
bool fire_meanwhile(const TriggerDesc* triggers, const ModifyTableState* node) {
  if (triggers == nullptr) return false;
  if (is_copy(node)) {
    return triggers->trig_insert_before_row || triggers->trig_insert_after_row ||
           triggers->trig_insert_after_statement;
  }
  // An UPDATE deletes and inserts the rows that change partition.
  const bool does_all =
      node->ps.state->es_plannedstmt->hasModifyingCTE ||
      (node->operation == CMD_UPDATE && node->rootResultRelInfo != node->resultRelInfo);
  const auto does = [&](CmdType command) { return does_all || node->operation == command; };
  return (does(CMD_INSERT) &&
          (triggers->trig_insert_before_row || triggers->trig_insert_instead_row)) ||
         (does(CMD_UPDATE) &&
          (triggers->trig_update_before_row || triggers->trig_update_instead_row)) ||
         (does(CMD_DELETE) &&
          (triggers->trig_delete_before_row || triggers->trig_delete_instead_row));
}

/// Of any table that the statement writes to, or may yet route a row to.
bool triggers_fire_meanwhile(const ModifyTableState* node) {
  const List* opened = node->ps.state->es_opened_result_relations;
  for (int i = 0; i < list_length(opened); ++i) {
    if (fire_meanwhile(static_cast<ResultRelInfo*>(list_nth(opened, i))->ri_TrigDesc, node)) {
      return true;
    }
  }
  Relation root = node->rootResultRelInfo->ri_RelationDesc;
  if (node->operation != CMD_INSERT || root->rd_rel->relkind != RELKIND_PARTITIONED_TABLE) {
    return false;
  }
  const List* partitions = find_all_inheritors(RelationGetRelid(root), NoLock, nullptr);
  bool fire = false;
  for (int i = 0; !fire && i < list_length(partitions); ++i) {
    // Opening one would wait for any command that holds it, so most are judged by the catalog.
    HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(list_nth_oid(partitions, i)));
    if (tuple == nullptr) continue;
    const bool has_triggers = reinterpret_cast<Form_pg_class>(GETSTRUCT(tuple))->relhastriggers;
    ReleaseSysCache(tuple);
    Relation partition =
        has_triggers ? try_table_open(list_nth_oid(partitions, i), AccessShareLock) : nullptr;
    if (partition == nullptr) continue;
    fire = fire_meanwhile(partition->trigdesc, node);
    table_close(partition, AccessShareLock);
  }
  return fire;
}

bool may_wait(ModifyTableState* node, bool user_asked) {
  if (is_copy(node) && running_copy() == nullptr) return false;
  if (triggers_fire_meanwhile(node)) return false;
  // Whoever sets batch_size has accepted that functions may miss new rows, as in postgres_fdw.
  if (user_asked && node->operation == CMD_INSERT) return true;
  return is_copy(node) ? !copy_calls_reader(node->rootResultRelInfo->ri_RelationDesc)
                       : !statement_calls_reader(node->ps.state->es_plannedstmt);
}

}  // namespace

std::size_t batch_limit(ModifyTableState* node, ResultRelInfo* target) {
  const std::optional<int> asked = remote::batch_size(RelationGetRelid(target->ri_RelationDesc));
  const bool may = pg::call([&] { return may_wait(node, asked.has_value()); });
  return may ? asked.value_or(default_batch_size) : 1;
}

}  // namespace delta::write
