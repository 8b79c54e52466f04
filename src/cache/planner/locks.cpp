#include "delta/cache/planner/locks.h"

#include "delta/cache/planner/shippable.h"
#include "delta/pg/error.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "optimizer/prep.h"
#include "parser/parsetree.h"
}

namespace delta::planner {
namespace {

bool is_lockable(const RangeTblEntry* entry) {
  return is_delta_entry(entry) && pg::entry([&] { return remote::is_updatable(entry->relid); });
}

bool is_read_only(const RangeTblEntry* entry) {
  return is_delta_entry(entry) && !is_lockable(entry);
}

bool covers(const RangeTblEntry* marked, bool (*test)(const RangeTblEntry*)) {
  return marked->rtekind == RTE_SUBQUERY ? any_entry(marked->subquery, test) : test(marked);
}

}  // namespace

bool keep_shippable_locks(Query* level, bool is_top) {
  const List* marks = level->rowMarks;
  level->rowMarks = NIL;
  level->hasForUpdate = false;
  for (const RowMarkClause* original : each<RowMarkClause>(marks)) {
    const RangeTblEntry* marked = rt_fetch(original->rti, level->rtable);
    if (!covers(marked, is_lockable)) continue;
    if (covers(marked, is_read_only)) return false;
    RowMarkClause* mark = copy_of(original);
    mark->pushedDown = mark->pushedDown && !is_top;
    level->rowMarks = lappend(level->rowMarks, mark);
    level->hasForUpdate |= !mark->pushedDown;
  }
  return true;
}

bool is_about_to_change(const PlannerInfo* root, Index index) {
  return root->parse->commandType != CMD_INSERT &&
         bms_is_member(static_cast<int>(index), root->all_result_relids);
}

void lock_like(Query* part, int place, const PlannerInfo* root, Index index) {
  const PlanRowMark* asked = get_plan_rowmark(root->rowMarks, index);
  const bool is_asked = asked != nullptr && asked->strength != LCS_NONE;
  if (!is_asked && !is_about_to_change(root, index)) return;
  if (!is_lockable(root->simple_rte_array[index])) return;
  RowMarkClause* mark = makeNode(RowMarkClause);
  mark->rti = place;
  mark->strength = is_asked ? asked->strength : LCS_FORUPDATE;
  mark->waitPolicy = is_asked ? asked->waitPolicy : LockWaitBlock;
  part->rowMarks = lappend(part->rowMarks, mark);
  part->hasForUpdate = true;
}

bool locks_rows(const Query* part) {
  bool found = false;
  for_each_query(part, [&](const Query* level, int) { found = found || level->hasForUpdate; });
  return found;
}

}  // namespace delta::planner
