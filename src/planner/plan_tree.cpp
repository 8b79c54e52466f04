#include "delta/planner/plan_tree.h"

namespace delta::planner {

List* columns_of(const Plan* child, int source) {
  List* columns = NIL;
  for (TargetEntry* original : each<TargetEntry>(child->targetlist)) {
    TargetEntry* column = flatCopyTargetEntry(original);
    column->expr = as_expr(var_for(source, original->resno, original->expr));
    columns = lappend(columns, column);
  }
  return columns;
}

void adopt(Plan* parent, Plan* child) {
  parent->lefttree = child;
  parent->startup_cost = child->startup_cost;
  parent->total_cost = child->total_cost;
  parent->plan_rows = child->plan_rows;
  parent->plan_width = child->plan_width;
  parent->extParam = bms_copy(child->extParam);
  parent->allParam = bms_copy(child->allParam);
}

Plan* materialized(Plan* plan) {
  Plan* material = &makeNode(Material)->plan;
  adopt(material, plan);
  material->targetlist = columns_of(plan, OUTER_VAR);
  return material;
}

}  // namespace delta::planner
