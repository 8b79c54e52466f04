#include "delta/cache/planner/node_plan.h"

namespace delta::planner {
namespace {

List* list_at(const CustomScan* scan, int index) {
  return static_cast<List*>(list_nth(scan->custom_private, index));
}

}  // namespace

NodePlan read_node_plan(const CustomScan* scan) {
  const List* oids = list_at(scan, 1);
  const List* numbers = list_at(scan, 2);
  return {
      .part = {linitial_node(Query, scan->custom_private), linitial_oid(oids), lsecond_oid(oids),
               std::uint64_t{lthird_oid(oids)} << 32 | lfourth_oid(oids), llast_oid(oids)},
      .arguments = list_nth_int(numbers, 0),
      .columns = list_at(scan, 3),
      .system_columns = list_nth_int(numbers, 1) != 0,
      .once = list_nth_int(numbers, 2) != 0,
      .to_the_end = list_nth_int(numbers, 3) != 0,
      .keys = list_at(scan, 4),
      .mailbox = list_nth_int(numbers, 4),
  };
}

void write_node_plan(CustomScan* scan, const NodePlan& plan) {
  static std::uint64_t stamp = 0;
  ++stamp;
  List* oids = NIL;
  for (const Oid oid : {plan.part.server, plan.part.user, static_cast<Oid>(stamp >> 32),
                        static_cast<Oid>(stamp), plan.part.unlisted_extension}) {
    oids = lappend_oid(oids, oid);
  }
  List* numbers = NIL;
  for (const int number : {plan.arguments, int{plan.system_columns}, int{plan.once},
                           int{plan.to_the_end}, plan.mailbox}) {
    numbers = lappend_int(numbers, number);
  }
  scan->custom_private = list_make5(plan.part.query, oids, numbers, plan.columns, plan.keys);
}

bool is_delta_node(const Plan* plan) {
  return IsA(plan, CustomScan) &&
         reinterpret_cast<const CustomScan*>(plan)->methods == &delta_node_methods;
}

CustomScan* make_delta_node(const Extract& extract, List* columns) {
  CustomScan* scan = makeNode(CustomScan);
  scan->methods = &delta_node_methods;
  scan->flags = CUSTOMPATH_SUPPORT_PROJECTION;
  scan->custom_exprs = copy_of(extract.arguments);

  NodePlan plan{{extract.query, extract.destination.server, extract.destination.user},
                list_length(extract.arguments)};
  for (const Node* column : each<Node>(columns)) {
    const auto number = static_cast<AttrNumber>(list_length(plan.columns) + 1);
    plan.columns = lappend_int(plan.columns, number);
    scan->custom_scan_tlist = lappend(
        scan->custom_scan_tlist, makeTargetEntry(as_expr(copy_of(column)), number, nullptr, false));
  }
  write_node_plan(scan, plan);
  ++delta_nodes_planned;
  return scan;
}

LookAheadPlan read_look_ahead_plan(const CustomScan* scan) {
  return {list_at(scan, 0), list_at(scan, 1), linitial_int(list_at(scan, 2)),
          lsecond_int(list_at(scan, 2)) != 0};
}

void write_look_ahead_plan(CustomScan* scan, const LookAheadPlan& plan) {
  scan->custom_private =
      list_make3(plan.parameters, plan.mailboxes,
                 lappend_int(lappend_int(NIL, plan.sure_rows), int{plan.reads_all}));
}

}  // namespace delta::planner
