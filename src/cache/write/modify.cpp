// INSERT, UPDATE, DELETE and COPY FROM, for the rows that the executor hands over one by one.

#include "delta/cache/planner/row_identity.h"
#include "delta/cache/write/batching.h"
#include "delta/cache/write/callbacks.h"
#include "delta/cache/write/row_writer.h"
#include "delta/cache/write/waiting_rows.h"
#include "delta/pg/explain.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/written_table.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "access/sysattr.h"
#include "access/table.h"
#include "executor/executor.h"
#include "optimizer/inherit.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "parser/parsetree.h"
#include "utils/rel.h"
}

namespace delta::write {
namespace {

// Sets of columns are offset as pull_varattnos makes them.
constexpr int column_offset = -FirstLowInvalidHeapAttributeNumber;

Bitmapset* whole_row() { return bms_make_singleton(InvalidAttrNumber + column_offset); }

/// The numbers of those in `columns` that the repository has.
List* column_numbers(Relation table, const Bitmapset* columns) {
  const bool has_all = bms_is_member(InvalidAttrNumber + column_offset, columns);
  List* numbers = NIL;
  for (int number = 1; number <= RelationGetNumberOfAttributes(table); ++number) {
    if (TupleDescAttr(RelationGetDescr(table), number - 1)->attisdropped) continue;
    if (has_all || bms_is_member(number + column_offset, columns)) {
      numbers = lappend_int(numbers, number);
    }
  }
  const bool has_ctid = bms_is_member(SelfItemPointerAttributeNumber + column_offset, columns);
  return has_ctid ? lappend_int(numbers, SelfItemPointerAttributeNumber) : numbers;
}

bool has_after_row_trigger(Relation table, CmdType command) {
  const TriggerDesc* triggers = table->trigdesc;
  if (triggers == nullptr) return false;
  if (command == CMD_INSERT) return triggers->trig_insert_after_row;
  return command == CMD_UPDATE ? triggers->trig_update_after_row : triggers->trig_delete_after_row;
}

/// RETURNING, check options and AFTER triggers must see the row as the repository stored it, after
/// any triggers there. `index` is that by which the expressions refer to the table.
List* returned_columns(Relation table, CmdType command, Index index, List* returning,
                       List* checks) {
  Bitmapset* columns = has_after_row_trigger(table, command) ? whole_row() : nullptr;
  pull_varattnos(reinterpret_cast<Node*>(returning), index, &columns);
  pull_varattnos(reinterpret_cast<Node*>(checks), index, &columns);
  return column_numbers(table, columns);
}

/// Returns two lists of numbers: the columns that are assigned, and those that are returned.
List* plan_modify(PlannerInfo* root, ModifyTable* plan, Index index, int position) {
  Relation table = table_open(planner_rt_fetch(index, root)->relid, NoLock);
  // The executor would refuse it too, but could not say why.
  pg::entry([&] { remote::refuse_if_immutable(RelationGetRelid(table)); });
  Bitmapset* assigned = plan->operation == CMD_DELETE ? nullptr : whole_row();
  // A BEFORE trigger may change any column.
  if (plan->operation == CMD_UPDATE &&
      (table->trigdesc == nullptr || !table->trigdesc->trig_update_before_row)) {
    assigned = get_rel_all_updated_cols(root, find_base_rel(root, static_cast<int>(index)));
  }
  const auto own = [&](const List* lists) {
    return lists == NIL ? NIL : static_cast<List*>(list_nth(lists, position));
  };
  List* columns =
      list_make2(column_numbers(table, assigned),
                 returned_columns(table, plan->operation, index, own(plan->returningLists),
                                  own(plan->withCheckOptionLists)));
  table_close(table, NoLock);
  return columns;
}

std::vector<AttrNumber> as_vector(const List* numbers) {
  std::vector<AttrNumber> vector;
  for (int i = 0; i < list_length(numbers); ++i) {
    vector.push_back(static_cast<AttrNumber>(list_nth_int(numbers, i)));
  }
  return vector;
}

/// The executor's state for one foreign table that it writes to.
class Target {
 public:
  Target(ModifyTableState* node, ResultRelInfo* table, CmdType command, const List* assigned,
         const List* returned)
      : node_(node),
        table_(table),
        command_(command),
        returns_columns_(returned != NIL),
        writer_({.table = table->ri_RelationDesc,
                 .user = pg::call([&] { return pg::role_writing(table, node->ps.state); }),
                 .command = command,
                 .assigned = as_vector(assigned),
                 .returned = as_vector(returned),
                 .skips_conflicts =
                     plan() != nullptr && plan()->onConflictAction == ONCONFLICT_NOTHING},
                node->ps.state->es_query_cxt) {}

  /// Null if the repository is known to have passed the row over.
  TupleTableSlot* write(TupleTableSlot* row, TupleTableSlot* input) {
    std::optional<RowIdentity> identity;
    if (command_ != CMD_INSERT) {
      identity = {junk(input, planner::junk_place), junk(input, planner::junk_table)};
    }
    if (limit() == 1) {
      writer_.add(row, identity);
      return writer_.send_one(row) ? row : nullptr;
    }
    if (waiting_ == nullptr) waiting_ = &WaitingRows::of(node_);
    waiting_->add(writer_, limit(), row, identity);
    return row;
  }

  void finish() {
    if (waiting_ != nullptr) waiting_->finish();
  }

  void explain(ExplainState* output) {
    const std::string sql = writer_.sql();
    const auto rows = static_cast<int64>(limit());
    pg::call([&] {
      ExplainPropertyText("Remote SQL", sql.c_str(), output);
      ExplainPropertyInteger("Batch Size", nullptr, rows, output);
    });
  }

 private:
  /// Null in a COPY.
  const ModifyTable* plan() const { return reinterpret_cast<ModifyTable*>(node_->ps.plan); }

  /// Whether the executor acts on what became of each row.
  bool needs_outcomes() const {
    return returns_columns_ || command_ != node_->operation ||
           table_->ri_projectReturning != nullptr || table_->ri_WithCheckOptions != NIL ||
           has_after_row_trigger(table_->ri_RelationDesc, command_);
  }

  std::size_t limit() {
    if (limit_ == 0) limit_ = needs_outcomes() ? 1 : batch_limit(node_, table_);
    return limit_;
  }

  Datum junk(TupleTableSlot* input, const char* name) const {
    return pg::call([&] {
      const AttrNumber number = ExecFindJunkAttributeInTlist(outerPlan(plan())->targetlist, name);
      bool is_null = true;
      const Datum value = number > 0 ? ExecGetJunkAttribute(input, number, &is_null) : 0;
      if (is_null) elog(ERROR, "the row to be changed has no %s", name);
      return value;
    });
  }

  ModifyTableState* node_;
  ResultRelInfo* table_;
  CmdType command_;
  bool returns_columns_;
  RowWriter writer_;
  std::size_t limit_ = 0;
  WaitingRows* waiting_ = nullptr;
};

Target& target_of(ResultRelInfo* table) { return *static_cast<Target*>(table->ri_FdwState); }

void begin(ModifyTableState* node, ResultRelInfo* table, CmdType command, const List* assigned,
           const List* returned) {
  table->ri_FdwState = pg::entry([&] {
    return pg::make_in<Target>(node->ps.state->es_query_cxt, node, table, command, assigned,
                               returned);
  });
}

void begin_modify(ModifyTableState* node, ResultRelInfo* table, List* columns, int /*position*/,
                  int /*flags*/) {
  begin(node, table, node->operation, static_cast<List*>(linitial(columns)),
        static_cast<List*>(lsecond(columns)));
}

/// For COPY, and for a partition that a row is routed to.
void begin_insert(ModifyTableState* node, ResultRelInfo* table) {
  Relation relation = table->ri_RelationDesc;
  // Its scan might meet the new row, and update it a second time.
  if (table->ri_usesFdwDirectModify || table->ri_FdwState != nullptr) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot route tuples into foreign table to be updated \"%s\"",
                   RelationGetRelationName(relation)),
            errhint("Leave that partition out with a condition on the partition key."));
  }
  // A partition's expressions are made from those of the node's first table.
  const Index index = table->ri_RangeTableIndex != 0 ? table->ri_RangeTableIndex
                                                     : node->resultRelInfo->ri_RangeTableIndex;
  begin(node, table, CMD_INSERT, column_numbers(relation, whole_row()),
        returned_columns(relation, CMD_INSERT, index, table->ri_returningList,
                         table->ri_WithCheckOptions));
}

TupleTableSlot* write_row(EState* /*statement*/, ResultRelInfo* table, TupleTableSlot* row,
                          TupleTableSlot* input) {
  return pg::entry([&] { return target_of(table).write(row, input); });
}

void end_insert(EState* /*statement*/, ResultRelInfo* table) {
  pg::entry([&] { target_of(table).finish(); });
}

void explain_modify(ModifyTableState* /*node*/, ResultRelInfo* table, List* /*columns*/,
                    int /*position*/, ExplainState* output) {
  if (output->verbose) pg::entry([&] { target_of(table).explain(output); });
}

int allowed_commands(Relation table) {
  const bool is_allowed = pg::entry([&] { return remote::is_updatable(RelationGetRelid(table)); });
  return is_allowed ? 1 << CMD_INSERT | 1 << CMD_UPDATE | 1 << CMD_DELETE : 0;
}

}  // namespace

void add_modify_callbacks(FdwRoutine* routine) noexcept {
  routine->IsForeignRelUpdatable = allowed_commands;
  routine->PlanForeignModify = plan_modify;
  routine->BeginForeignModify = begin_modify;
  routine->BeginForeignInsert = begin_insert;
  routine->ExecForeignInsert = write_row;
  routine->ExecForeignUpdate = write_row;
  routine->ExecForeignDelete = write_row;
  routine->EndForeignInsert = end_insert;
  routine->ExplainForeignModify = explain_modify;
}

}  // namespace delta::write
