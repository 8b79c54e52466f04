#include "delta/pg/concurrent_index.h"

#include "delta/pg/maintenance.h"

extern "C" {
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/indexing.h"
#include "catalog/pg_depend.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
}

namespace delta::pg {
namespace {

template <typename Change>
void change_index_row(Oid index, const Change& change) {
  Relation catalog = table_open(IndexRelationId, RowExclusiveLock);
  HeapTuple row = SearchSysCacheCopy1(INDEXRELID, ObjectIdGetDatum(index));
  if (row == nullptr) elog(ERROR, "cache lookup failed for index %u", index);
  auto* form = reinterpret_cast<Form_pg_index>(GETSTRUCT(row));
  change(*form);
  CatalogTupleUpdate(catalog, &row->t_self, row);
  CacheInvalidateRelcacheByRelid(form->indrelid);
  table_close(catalog, RowExclusiveLock);
}

void make_dependencies_automatic(Oid index) {
  ScanKeyData keys[2];
  ScanKeyInit(&keys[0], Anum_pg_depend_classid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(RelationRelationId));
  ScanKeyInit(&keys[1], Anum_pg_depend_objid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(index));
  Relation catalog = table_open(DependRelationId, RowExclusiveLock);
  SysScanDesc scan = systable_beginscan(catalog, DependDependerIndexId, true, nullptr, 2, keys);
  while (HeapTuple found = systable_getnext(scan)) {
    HeapTuple row = heap_copytuple(found);
    char& kind = reinterpret_cast<Form_pg_depend>(GETSTRUCT(row))->deptype;
    if (kind != DEPENDENCY_NORMAL) continue;
    kind = DEPENDENCY_AUTO;
    CatalogTupleUpdate(catalog, &row->t_self, row);
  }
  systable_endscan(scan);
  table_close(catalog, RowExclusiveLock);
}

}  // namespace

Oid define_empty_index(Oid table, IndexStmt* statement) {
  LockRelId lock{table, MyDatabaseId};
  LockRelationIdForSession(&lock, ShareUpdateExclusiveLock);
  const Oid index = define_index(table, statement, /*skip_build=*/true);
  CommandCounterIncrement();
  make_dependencies_automatic(index);
  demote_index(index, IndexState::unwritten);
  return index;
}

void fill_empty_index(Oid table, Oid index) {
  index_concurrently_build(table, index);
  CacheInvalidateRelcacheByRelid(table);
}

void await_writers(Oid table, Oid /*index*/) {
  LOCKTAG lock;
  SET_LOCKTAG_RELATION(lock, MyDatabaseId, table);
  WaitForLockers(lock, ShareLock, false);
}

void complete_index(Oid table, Oid index) {
  validate_index(table, index, GetActiveSnapshot());
  AcceptInvalidationMessages();
  change_index_row(index, [](FormData_pg_index& form) {
    if (!form.indisready) {
      ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
              errmsg("the index was given up while it was being built"));
    }
    form.indisvalid = form.indcheckxmin = true;
  });
  // The transaction has the same lock, so it lasts until the commit.
  LockRelId lock{table, MyDatabaseId};
  UnlockRelationIdForSession(&lock, ShareUpdateExclusiveLock);
}

bool is_complete_for_transaction(Relation index) {
  return !index->rd_index->indcheckxmin ||
         TransactionIdPrecedes(HeapTupleHeaderGetXmin(index->rd_indextuple->t_data),
                               TransactionXmin);
}

void demote_index(Oid index, IndexState state) {
  change_index_row(index, [&](FormData_pg_index& form) {
    form.indisvalid = false;
    if (state == IndexState::unwritten) form.indisready = false;
  });
}

void drop_index_concurrently(Oid index) {
  // The list of what to delete must outlast the commits.
  static MemoryContext lasting =
      AllocSetContextCreate(TopMemoryContext, "delta index drop", ALLOCSET_SMALL_SIZES);
  MemoryContextReset(lasting);
  MemoryContextSwitchTo(lasting);
  const ObjectAddress address{RelationRelationId, index, 0};
  // performDeletion would begin by locking the index exclusively.
  ObjectAddresses* addresses = new_object_addresses();
  add_exact_object_address(&address, addresses);
  performMultipleDeletions(addresses, DROP_RESTRICT,
                           PERFORM_DELETION_INTERNAL | PERFORM_DELETION_CONCURRENTLY);
}

}  // namespace delta::pg
