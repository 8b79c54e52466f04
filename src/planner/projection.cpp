#include "delta/planner/projection.h"

#include "delta/planner/build.h"
#include "delta/planner/extract.h"

extern "C" {
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
}

namespace delta::planner {
namespace {

bool reads_rows(Node* node) {
  return contain_vars_of_level(node, 0) || contain_aggs_of_level(node, 0) ||
         contain_windowfuncs(node);
}

/// Such a key is NULL in a total, which it would not be if it were computed above the grouping.
bool has_constant_in_grouping_set(const Query* query) {
  if (query->groupingSets == NIL) return false;
  for (Node* key : each<Node>(grouping_keys(query))) {
    if (!reads_rows(key)) return true;
  }
  return false;
}

class Splitter {
 public:
  explicit Splitter(Query* query)
      : lower_(copy_of(query)),
        destination_(destination_of(query)),
        grouped_(grouping_keys(query)) {
    lower_->targetList = NIL;
    for (TargetEntry* target : each<TargetEntry>(query->targetList)) {
      if (target->ressortgroupref != 0) keys_ = lappend(keys_, copy_of(target));
    }
    for (TargetEntry* output : each<TargetEntry>(outputs_of(query))) {
      TargetEntry* upper = flatCopyTargetEntry(output);
      upper->expr = as_expr(split(as_node(output->expr)));
      upper->ressortgroupref = 0;
      upper_ = lappend(upper_, upper);
    }
    // What is sorted or grouped by but not returned need not cross the link.
    for (TargetEntry* key : each<TargetEntry>(keys_)) {
      key->resjunk = true;
      append(key);
    }
  }

  Projection result() const { return {failed_ ? nullptr : lower_, upper_}; }

 private:
  Node* split(Node* node) {
    if (IsA(node, List) || IsA(node, CaseWhen) || IsA(node, NamedArgExpr)) return descend(node);
    if (!reads_rows(node)) return IsA(node, SubLink) ? copy_of(node) : descend(node);
    if (ships(node)) return column_for(node);
    // The columns within a grouping key are not grouped by themselves.
    if (list_member(grouped_, node) || IsA(node, Var) || IsA(node, Aggref) ||
        IsA(node, GroupingFunc) || IsA(node, WindowFunc) || IsA(node, SubLink)) {
      failed_ = true;
      return node;
    }
    return descend(node);
  }

  Node* descend(Node* node) {
    return with_children(node, [&](Node* child) { return split(child); });
  }

  bool ships(Node* node) const {
    const bool is_a_fragment = any_node(
        node, [](Node* inner, int depth) { return IsA(inner, CaseTestExpr) && depth == 0; });
    Extract trial{.destination = destination_};
    return (!is_a_fragment || IsA(node, CaseExpr)) &&
           is_shippable_type(exprType(node), destination_) &&
           extract_expression(node, nullptr, &trial) != nullptr;
  }

  Node* column_for(Node* expression) {
    for (const TargetEntry* column : each<TargetEntry>(lower_->targetList)) {
      if (equal(column->expr, expression)) return as_node(var_for(1, column->resno, expression));
    }
    TargetEntry* column = makeTargetEntry(as_expr(copy_of(expression)), 0, pstrdup("c"), false);
    for (const TargetEntry* key : each<TargetEntry>(keys_)) {
      if (!equal(key->expr, expression)) continue;
      column->ressortgroupref = key->ressortgroupref;
      keys_ = list_delete_ptr(keys_, const_cast<TargetEntry*>(key));
      break;
    }
    append(column);
    return as_node(var_for(1, column->resno, expression));
  }

  void append(TargetEntry* column) {
    column->resno = static_cast<AttrNumber>(list_length(lower_->targetList) + 1);
    lower_->targetList = lappend(lower_->targetList, column);
  }

  Query* lower_;
  Destination destination_;
  List* grouped_;
  /// What is sorted or grouped by, and is not yet among the lower query's columns.
  List* keys_ = NIL;
  List* upper_ = NIL;
  bool failed_ = false;
};

}  // namespace

Projection split_select_list(Query* query) {
  // In these, the select list decides which rows there are.
  if (query->setOperations != nullptr || query->hasTargetSRFs ||
      (query->distinctClause != NIL && !query->hasDistinctOn)) {
    return {};
  }
  if (has_constant_in_grouping_set(query)) return {};
  const Projection projection = Splitter(query).result();
  // A sublink left above would lose the CTEs that it may read.
  const bool strands_sublinks =
      query->cteList != NIL && checkExprHasSubLink(as_node(projection.upper));
  return strands_sublinks ? Projection{} : projection;
}

}  // namespace delta::planner
