#include "delta/pg/maintenance.h"

extern "C" {
#include "access/multixact.h"
#include "access/table.h"
#include "commands/cluster.h"
#include "commands/defrem.h"
#include "commands/vacuum.h"
#include "nodes/makefuncs.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
}

namespace delta::pg {

Oid define_index(Oid table, IndexStmt* statement, bool skip_build) {
  const ObjectAddress index = DefineIndex(table, statement, InvalidOid, InvalidOid, InvalidOid,
#if PG_VERSION_NUM >= 160000
                                          /*total_parts=*/-1,
#endif
                                          false, false, false, skip_build, /*quiet=*/true);
  return index.objectId;
}

void vacuum_tables(std::initializer_list<Oid> tables) {
  VacuumParams parameters{.options = VACOPT_VACUUM | VACOPT_SKIP_LOCKED | VACOPT_PROCESS_TOAST,
                          .freeze_min_age = -1,
                          .freeze_table_age = -1,
                          .multixact_freeze_min_age = -1,
                          .multixact_freeze_table_age = -1,
                          .log_min_duration = -1,
                          .index_cleanup = VACOPTVALUE_ENABLED,
                          .truncate = VACOPTVALUE_DISABLED,
                          .nworkers = -1};
  // VACUUM commits as it goes, so it needs memory that outlasts a transaction.
  static MemoryContext lasting =
      AllocSetContextCreate(TopMemoryContext, "delta vacuum", ALLOCSET_DEFAULT_SIZES);
  MemoryContextReset(lasting);
  MemoryContextSwitchTo(lasting);
  List* targets = NIL;
  for (const Oid table : tables)
    targets = lappend(targets, makeVacuumRelation(nullptr, table, NIL));
#if PG_VERSION_NUM >= 160000
  parameters.options |= VACOPT_PROCESS_MAIN;  // Without it, only the TOAST table is vacuumed.
  BufferAccessStrategy ring = GetAccessStrategy(BAS_VACUUM);
  vacuum(targets, &parameters, ring, lasting, true);
#else
  PortalContext = lasting;
  vacuum(targets, &parameters, nullptr, true);
#endif
}

void analyze_table(Oid table) {
  VacuumParams parameters{.options = VACOPT_ANALYZE, .log_min_duration = -1};
  analyze_rel(table, nullptr, &parameters, NIL, /*in_outer_xact=*/true, nullptr);
}

void cluster_table(Oid table, Oid index) {
  ClusterParams parameters{};
#if PG_VERSION_NUM >= 180000
  cluster_rel(table_open(table, NoLock), index, &parameters);  // This closes the table.
#else
  cluster_rel(table, index, &parameters);
#endif
}

void record_size(Oid table, BlockNumber pages, double rows) {
  Relation relation = table_open(table, ShareUpdateExclusiveLock);
  vac_update_relstats(relation, pages, rows, 0,
#if PG_VERSION_NUM >= 180000
                      /*num_all_frozen_pages=*/0,
#endif
                      false, InvalidTransactionId, InvalidMultiXactId, nullptr, nullptr,
                      /*in_outer_xact=*/true);
  table_close(relation, NoLock);
}

}  // namespace delta::pg
