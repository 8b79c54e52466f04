#include "delta/footprint/footprint.h"

#include <algorithm>

#include "delta/footprint/columns.h"
#include "delta/footprint/premises.h"
#include "delta/footprint/top_n.h"
#include "delta/pg/error.h"
#include "delta/planner/tree.h"

extern "C" {
#include "nodes/plannodes.h"
#include "optimizer/optimizer.h"
#include "utils/ruleutils.h"
}

namespace delta::footprint {
namespace {

using planner::each;
using planner::Part;

List* mentions_of(const Part& part) {
  return pg::call([&] { return mentions_in(part.query); });
}

bool concerns(const Premise& premise, const Scan& scan) {
  return premise.condition->sources.contains(scan.source) && !premise.hidden.contains(scan.source);
}

int count_unused_conditions(const Scan& scan) {
  return static_cast<int>(std::ranges::count_if(scan.premises, [&](const Premise& premise) {
    return concerns(premise, scan) && premise.condition->sources.size() == 1 &&
           !premise.condition->faithful;
  }));
}

ScanFootprint scan_footprint(const Mention& mention, const Premises& premises) {
  ScanFootprint result{.table = mention.entry->relid};
  for (int attribute = -1; (attribute = bms_next_member(mention.attributes, attribute)) >= 0;) {
    result.columns.add(attribute - 1);
  }
  if (!premises.complete()) return result;

  // A CTE is computed once, so its tables must serve all its uses.
  std::vector<space::Filter> uses;
  for (const Scan& scan : premises.scans()) {
    if (scan.entry != mention.entry) continue;
    uses.push_back(premises.filter(scan));
    result.unused_conditions = std::max(result.unused_conditions, count_unused_conditions(scan));
  }
  if (!uses.empty()) result.filter = space::Filter::any_of(std::move(uses));
  return result;
}

/// Whether ruleutils can print `expression` with only its own query's range table at hand.
bool stands_alone(Node* expression) {
  return !planner::any_outside_subqueries(expression, [](Node* node) {
    return IsA(node, SubLink) || IsA(node, FieldSelect) ||
           (IsA(node, Var) && castNode(Var, node)->varlevelsup > 0);
  });
}

const char* sql_of(const Clause& clause) {
  Node* expression = flatten_join_alias_vars(clause.query, clause.expression);
  if (!stands_alone(expression)) return "";
  PlannedStmt* statement = makeNode(PlannedStmt);
  statement->rtable = clause.query->rtable;
  const int entries = list_length(statement->rtable);
  List* names =
      select_rtable_names_for_explain(statement->rtable, bms_add_range(nullptr, 1, entries));
  return deparse_expression(expression, deparse_context_for_plan_tree(statement, names),
                            entries > 1, false);
}

}  // namespace

Footprint footprint_of(const Part& part, ParamListInfo parameters) {
  const Premises premises(part.query, parameters);
  Footprint result;
  for (const Mention* mention : each<Mention>(mentions_of(part))) {
    result.scans.push_back(scan_footprint(*mention, premises));
  }
  if (result.scans.size() == 1 && premises.complete() && premises.scans().size() == 1) {
    result.top = top_n_of(part.query, parameters, result.scans.front());
  }
  return result;
}

std::string unused_condition(const Part& part, ParamListInfo parameters, std::size_t scan) {
  const Premises premises(part.query, parameters);
  const List* mentions = mentions_of(part);
  if (!premises.complete() || scan >= static_cast<std::size_t>(list_length(mentions))) return {};
  const auto* mention = static_cast<const Mention*>(list_nth(mentions, static_cast<int>(scan)));

  // Of several, the longest is the likeliest to have been meant as the position.
  std::string longest;
  for (const Scan& use : premises.scans()) {
    if (use.entry != mention->entry) continue;
    for (std::size_t i = 0; i < use.premises.size(); ++i) {
      const Premise& premise = use.premises[i];
      if (!concerns(premise, use)) continue;
      const bool alone = premise.condition->sources.size() == 1;
      const space::Filter bound =
          premises.filter(alone ? Scan{use.entry, use.source, {premise}} : use);
      if (!bound.is_trivial() && (!alone || premise.condition->faithful)) continue;
      const std::string_view sql = pg::call([&] { return sql_of(use.clauses[i]); });
      if (sql.size() > longest.size()) longest = sql;
    }
  }
  return longest;
}

}  // namespace delta::footprint
