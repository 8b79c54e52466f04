#include "delta/cache/planner/shippable.h"

#include "delta/cache/planner/converted_columns.h"
#include "delta/cache/planner/stability.h"
#include "delta/pg/error.h"
#include "delta/pg/privileges.h"
#include "delta/pg/query_tree.h"
#include "delta/source/protocol.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace delta::planner {
namespace {

bool is_shippable_entry(const RangeTblEntry* entry, const Query* query,
                        const Destination& destination) {
  if (entry->security_barrier || entry->securityQuals != NIL) return false;
  switch (entry->rtekind) {
    case RTE_RELATION:
      // A view that has been expanded leaves entries behind, only for its privileges.
      if (entry->relkind == RELKIND_VIEW) return true;
      // The planner computes virtual columns here, and then offers a scan of the others.
      return list_member_oid(destination.tables, entry->relid) &&
             !pg::has_virtual_columns(entry->relid) &&
             pg::privileges_of(query, entry)->checkAsUser == destination.user &&
             !(entry->inh && has_subclass(entry->relid)) &&
             columns_read_at_cache(entry->relid, destination) == nullptr;
    case RTE_SUBQUERY:
    case RTE_JOIN:
    case RTE_FUNCTION:
    case RTE_VALUES:
    case RTE_CTE:
      return true;
    default:
      return false;
  }
}

}  // namespace

Destination destination_at(Oid server, Oid user, List* tables) {
  return {server, user, tables, pg::entry([&] { return source::protocol_of(server).dialect; })};
}

bool is_delta_entry(const RangeTblEntry* entry) {
  return entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_FOREIGN_TABLE &&
         pg::entry([&] { return remote::is_delta_table(entry->relid); });
}

bool is_shippable(Node* node, const Destination& destination) {
  return (dependencies_of(node) & on_this_server) == 0 &&
         destination.dialect->accepts_node(node, destination);
}

bool is_shippable_level(const Query* query, const Destination& destination) {
  if (query->commandType != CMD_SELECT || query->utilityStmt != nullptr) return false;
  for (const RangeTblEntry* entry : each<RangeTblEntry>(query->rtable)) {
    if (!is_shippable_entry(entry, query, destination)) return false;
  }
  return destination.dialect->accepts_level(query, destination);
}

bool is_shippable_type(Oid type, const Destination& destination) {
  return destination.dialect->accepts_type(type, destination);
}

bool ignores_collation(Node* node) {
  if (!IsA(node, OpExpr) && !IsA(node, ScalarArrayOpExpr)) return false;
  const Oid collation = exprInputCollation(node);
  if (!OidIsValid(collation) || !get_collation_isdeterministic(collation)) return false;
  const Oid function = get_opcode(IsA(node, OpExpr) ? castNode(OpExpr, node)->opno
                                                    : castNode(ScalarArrayOpExpr, node)->opno);
  return function == F_TEXTEQ || function == F_TEXTNE || function == F_BPCHAREQ ||
         function == F_BPCHARNE;
}

}  // namespace delta::planner
