#include "delta/cache/executor/written_servers.h"

#include "delta/cache/planner/tree.h"
#include "delta/pg/error.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "foreign/foreign.h"
#include "utils/lsyscache.h"
}

namespace delta::executor {

std::vector<Oid> written_servers(const PlannedStmt* statement) {
  std::vector<Oid> servers;
  for (const RangeTblEntry* entry : planner::each<RangeTblEntry>(statement->rtable)) {
    if (entry->rtekind != RTE_RELATION || entry->rellockmode == AccessShareLock) continue;
    const List* tables = pg::call([&] {
      return entry->relkind == RELKIND_PARTITIONED_TABLE
                 ? find_all_inheritors(entry->relid, NoLock, nullptr)
                 : lappend_oid(NIL, entry->relid);
    });
    for (int i = 0; i < list_length(tables); ++i) {
      const Oid table = list_nth_oid(tables, i);
      if (pg::call([&] { return get_rel_relkind(table); }) == RELKIND_FOREIGN_TABLE &&
          remote::is_delta_table(table) && remote::is_updatable(table)) {
        servers.push_back(pg::call([&] { return GetForeignServerIdByRelId(table); }));
      }
    }
  }
  return servers;
}

}  // namespace delta::executor
