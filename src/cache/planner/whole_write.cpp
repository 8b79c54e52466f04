#include "delta/cache/planner/whole_write.h"

#include <utility>

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/converted_columns.h"
#include "delta/cache/planner/local_lists.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/planner/rehearsal.h"
#include "delta/pg/returning.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::planner {
namespace {

bool has_trigger_for(Relation table, CmdType command) {
  const int event = command == CMD_INSERT   ? TRIGGER_TYPE_INSERT
                    : command == CMD_UPDATE ? TRIGGER_TYPE_UPDATE
                                            : TRIGGER_TYPE_DELETE;
  for (int i = 0; table->trigdesc != nullptr && i < table->trigdesc->numtriggers; ++i) {
    if ((table->trigdesc->triggers[i].tgtype & event) != 0) return true;
  }
  return false;
}

bool must_see_each_row(Relation table, CmdType command) {
  const TupleConstr* constraints = table->rd_att->constr;
  return has_trigger_for(table, command) ||
         (command != CMD_DELETE && constraints != nullptr && constraints->has_generated_stored);
}

bool skips_any_conflict(const OnConflictExpr* clause) {
  return clause->action == ONCONFLICT_NOTHING && clause->arbiterElems == NIL &&
         !OidIsValid(clause->constraint);
}

bool is_plain_write(const Query* query) {
  const CmdType command = query->commandType;
  if (command != CMD_INSERT && command != CMD_UPDATE && command != CMD_DELETE) return false;
  const RangeTblEntry* target = rt_fetch(query->resultRelation, query->rtable);
  return query->querySource == QSRC_ORIGINAL && query->withCheckOptions == NIL &&
         (query->onConflict == nullptr || skips_any_conflict(query->onConflict)) &&
         is_delta_entry(target) && pg::entry([&] {
           return remote::is_updatable(target->relid) &&
                  has_distinct_names(remote::table_options(target->relid));
         });
}

/// Whether RETURNING can be computed from plain columns, with no planning.
bool returns_from_columns(const Query* query) {
  return !any_node(query->returningList, [](Node* node, int) {
    return IsA(node, SubLink) || pg::names_old_or_new(node) ||
           (IsA(node, Var) && castNode(Var, node)->varattno <= 0);
  });
}

bool is_assigned_length(Node* node, int /*depth*/) {
  return IsA(node, FuncExpr) && castNode(FuncExpr, node)->funcformat == COERCE_IMPLICIT_CAST &&
         exprIsLengthCoercion(node, nullptr);
}

/// An assignment refuses a string that is too long, but a cast, which is all that a shadow can say,
/// cuts it short. So a constant is fitted here, and any other value by the repository's column.
/// Null if that does not settle it.
Node* assigned_value(Node* value) {
  const bool is_constant = !any_node(value, [](Node* node, int) {
    return IsA(node, Var) || IsA(node, Param) || IsA(node, SubLink);
  });
  if (is_constant && !contain_mutable_functions(value) && any_node(value, is_assigned_length)) {
    value = eval_const_expressions(nullptr, value);
  }
  if (is_assigned_length(value, 0)) value = as_node(linitial(castNode(FuncExpr, value)->args));
  return any_node(value, is_assigned_length) ? nullptr : value;
}

/// The SELECT of an INSERT leaves its literals without a type, and they are repeated above it.
void forget_untyped_outputs(Query* select) {
  for (TargetEntry* output : each<TargetEntry>(select->targetList)) {
    if (exprType(as_node(output->expr)) != UNKNOWNOID) continue;
    output->expr = as_expr(makeNullConst(INT4OID, -1, InvalidOid));
  }
}

/// Builds the shadow of a write, on a copy of its own.
class Shadow {
 public:
  explicit Shadow(const Query* original) : query_(copy_of(original)) {
    write_.command = query_->commandType;
    write_.skips_conflicts = query_->onConflict != nullptr;
  }

  /// The shadow's extract, or null if it cannot ship.
  Extract* extract(Relation table) {
    const bool inserts = write_.command == CMD_INSERT;
    if (!(inserts ? reads_from_select() : put_target_first()) || !select_assigned_values()) {
      return nullptr;
    }
    if (inserts) select_omitted_columns(table->rd_att);
    write_.returned = list_concat_unique(NIL, pull_var_clause(as_node(query_->returningList), 0));
    for (const Var* column : each<Var>(inserts ? NIL : write_.returned)) add_output(query_, column);
    query_->commandType = CMD_SELECT;
    pg::drop_returning(query_);
    query_->onConflict = nullptr;
    query_->override = OVERRIDING_NOT_SET;

    Extract* result = extract_with_local_lists(query_);
    if (result == nullptr || result->destination.dialect != &source::postgresql_dialect ||
        list_length(result->arguments) > MaxAttrNumber) {
      return nullptr;
    }
    // A write cannot be sent again with the casts that it turns out to need.
    for (int i = 0; i < list_length(result->destination.tables); ++i) {
      if (may_convert_columns(list_nth_oid(result->destination.tables, i), result->destination))
        return nullptr;
    }
    if (may_convert_columns(RelationGetRelid(table), result->destination)) return nullptr;
    for (const Var* column : each<Var>(write_.returned)) {
      if (!is_shippable_type(column->vartype, result->destination)) return nullptr;
    }
    write_.shadow = {result->query, result->destination.server, result->destination.user};
    return result;
  }

  const WholeWrite& write() const { return write_; }

 private:
  /// Rows that come from no table of the repository's are better sent in batches.
  bool reads_from_select() {
    if (list_length(query_->jointree->fromlist) != 1) return false;
    const int index = linitial_node(RangeTblRef, query_->jointree->fromlist)->rtindex;
    RangeTblEntry* select = rt_fetch(index, query_->rtable);
    if (select->rtekind != RTE_SUBQUERY) return false;
    select->inFromCl = true;
    select->eref->aliasname = pstrdup("s");
    forget_untyped_outputs(select->subquery);
    return any_entry(list_make2(select->subquery, query_->cteList), is_delta_entry);
  }

  bool put_target_first() {
    List*& items = query_->jointree->fromlist;
    for (Node* item : each<Node>(items)) {
      if (!IsA(item, RangeTblRef) ||
          castNode(RangeTblRef, item)->rtindex != query_->resultRelation) {
        continue;
      }
      items = lcons(item, list_delete_ptr(items, item));
      rt_fetch(query_->resultRelation, query_->rtable)->inFromCl = true;
      return true;
    }
    return false;
  }

  bool select_assigned_values() {
    const List* assignments = std::exchange(query_->targetList, NIL);
    for (const TargetEntry* assignment : each<TargetEntry>(assignments)) {
      Node* value = assignment->resjunk ? nullptr : assigned_value(as_node(assignment->expr));
      if (value == nullptr) return false;
      assign(assignment->resno, value);
    }
    return true;
  }

  /// As in a row that is sent by itself, a column without a default here is NULL.
  void select_omitted_columns(TupleDesc columns) {
    for (int i = 0; i < columns->natts; ++i) {
      const Form_pg_attribute column = TupleDescAttr(columns, i);
      if (column->attisdropped || list_member_int(write_.assigned, column->attnum)) continue;
      assign(column->attnum,
             makeNullConst(column->atttypid, -1, get_typcollation(column->atttypid)));
    }
  }

  void assign(AttrNumber column, const void* value) {
    write_.assigned = lappend_int(write_.assigned, column);
    add_output(query_, value);
  }

  Query* query_;
  WholeWrite write_;
};

Query* select_of_arguments(const Query* write, List* arguments) {
  Query* select = empty_select();
  for (const Node* argument : each<Node>(arguments)) add_output(select, argument);
  select->hasSubLinks = checkExprHasSubLink(as_node(arguments));
  select->queryId = write->queryId;
  select->canSetTag = write->canSetTag;
  select->stmt_location = write->stmt_location;
  select->stmt_len = write->stmt_len;
  return select;
}

/// Gives `node` the returned columns as its scan tuple, and RETURNING as its select list.
void add_returning(CustomScan* node, const Query* query, List* returned, PlannedStmt* statement) {
  List* names = NIL;
  const int place = list_length(statement->rtable) + 1;
  for (const Var* column : each<Var>(returned)) {
    const auto number = static_cast<AttrNumber>(list_length(names) + 1);
    const RangeTblEntry* entry = rt_fetch(column->varno, query->rtable);
    names = lappend(names, makeString(get_rte_attribute_name(const_cast<RangeTblEntry*>(entry),
                                                             column->varattno)));
    node->custom_scan_tlist =
        lappend(node->custom_scan_tlist,
                makeTargetEntry(as_expr(var_for(place, number, column)), number, nullptr, false));
  }
  // This entry only gives EXPLAIN the names of those columns.
  statement->rtable = lappend(statement->rtable, function_entry(NIL, "written", names));
  node->custom_relids = bms_make_singleton(place);

  List* outputs = rewritten(query->returningList, [&](Node* part, int) -> Node* {
    for (int i = 0; IsA(part, Var) && i < list_length(returned); ++i) {
      if (equal(part, list_nth(returned, i))) return as_node(var_for(INDEX_VAR, i + 1, part));
    }
    return nullptr;
  });
  if (outputs == NIL) return;
  List* relations = NIL;
  List* functions = NIL;
  node->scan.plan.targetlist =
      castNode(List, expression_planner_with_deps(as_expr(outputs), &relations, &functions));
  statement->relationOids = list_concat(statement->relationOids, relations);
  statement->invalItems = list_concat(statement->invalItems, functions);
}

}  // namespace

WriteExtract* extract_write(const Query* query) {
  if (!is_plain_write(query) || !returns_from_columns(query)) return nullptr;
  Relation table = relation_open(rt_fetch(query->resultRelation, query->rtable)->relid, NoLock);
  Shadow shadow(query);
  const Extract* extract =
      must_see_each_row(table, query->commandType) ? nullptr : shadow.extract(table);
  relation_close(table, NoLock);
  if (extract == nullptr) return nullptr;
  return new (palloc(sizeof(WriteExtract)))
      WriteExtract{shadow.write(), select_of_arguments(query, extract->arguments)};
}

void add_write_node(PlannedStmt* statement, const Query* query, const WholeWrite& write) {
  CustomScan* node = makeNode(CustomScan);
  node->methods = &write_node_methods;
  adopt(&node->scan.plan, statement->planTree);
  node->custom_private = list_make5(
      write.shadow.query, lappend_oid(lappend_oid(NIL, write.shadow.server), write.shadow.user),
      lappend_int(lappend_int(NIL, write.command), int{write.skips_conflicts}), write.assigned,
      write.returned);
  add_returning(node, query, write.returned, statement);
  statement->planTree = &node->scan.plan;
  statement->commandType = write.command;
  statement->hasReturning = query->returningList != NIL;
}

WholeWrite read_whole_write(const CustomScan* scan) {
  const auto list = [&](int index) {
    return static_cast<List*>(list_nth(scan->custom_private, index));
  };
  return {.shadow = {linitial_node(Query, scan->custom_private), linitial_oid(list(1)),
                     lsecond_oid(list(1))},
          .command = static_cast<CmdType>(linitial_int(list(2))),
          .assigned = list(3),
          .returned = list(4),
          .skips_conflicts = lsecond_int(list(2)) != 0};
}

}  // namespace delta::planner
