#include "delta/planner/projection.h"

#include "delta/planner/build.h"
#include "delta/planner/extract.h"

extern "C" {
#include "optimizer/optimizer.h"
#include "rewrite/rewriteManip.h"
}

namespace delta::planner {
namespace {

class Splitter {
 public:
  explicit Splitter(Query* query) : lower_(copy_of(query)) {
    lower_->targetList = NIL;
    destination_ = destination_of(query);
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
    if (IsA(node, Var) || IsA(node, Aggref) || IsA(node, GroupingFunc) || IsA(node, WindowFunc) ||
        IsA(node, SubLink)) {
      failed_ = true;
      return node;
    }
    return descend(node);
  }

  Node* descend(Node* node) {
    return with_children(node, [&](Node* child) { return split(child); });
  }

  static bool reads_rows(Node* node) {
    return contain_vars_of_level(node, 0) || contain_aggs_of_level(node, 0) ||
           contain_windowfuncs(node);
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
  const Projection projection = Splitter(query).result();
  // A sublink left above would lose the CTEs that it may read.
  const bool strands_sublinks =
      query->cteList != NIL && checkExprHasSubLink(as_node(projection.upper));
  return strands_sublinks ? Projection{} : projection;
}

}  // namespace delta::planner
