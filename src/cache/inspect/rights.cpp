#include "delta/cache/inspect/rights.h"

#include "delta/pg/module.h"

extern "C" {
#include "catalog/pg_authid.h"
#include "catalog/pg_user_mapping.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/syscache.h"
}

namespace delta::inspect {
namespace {

/// The table is not locked yet, and may be gone.
bool is_own(Oid table, Oid user_mapping) {
  HeapTuple mapping = SearchSysCache1(USERMAPPINGOID, ObjectIdGetDatum(user_mapping));
  if (!HeapTupleIsValid(mapping)) return false;
  const FormData_pg_user_mapping form = *reinterpret_cast<Form_pg_user_mapping>(GETSTRUCT(mapping));
  ReleaseSysCache(mapping);
  const bool has_own = SearchSysCacheExists2(USERMAPPINGUSERSERVER, ObjectIdGetDatum(GetUserId()),
                                             ObjectIdGetDatum(form.umserver));
  bool gone = false;
  return form.umuser == (has_own ? GetUserId() : InvalidOid) &&
         pg_class_aclcheck_ext(table, GetUserId(), ACL_SELECT, &gone) == ACLCHECK_OK;
}

}  // namespace

bool may_see_everyone() { return may_see(ROLE_PG_READ_ALL_STATS); }

bool may_see(Oid user) {
  return pg::call([&] {
    return has_privs_of_role(GetUserId(), user) ||
           has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
  });
}

bool holds_for_user(Oid table, Oid mapping) {
  return pg::call([&] { return is_own(table, mapping); });
}

std::vector<store::HeapPointer> visible_heaps(Snapshot snapshot) {
  pg::require_preload();
  const bool all = may_see_everyone();
  std::vector<store::HeapPointer> heaps;
  for (const store::HeapRecord& record : store::Catalog(snapshot).heaps()) {
    if (!all && !holds_for_user(record.table, record.mapping)) continue;
    // Unlike a query, which can ship, this waits for a heap that is being rewritten.
    pg::call([&] { LockRelationOid(record.heap, AccessShareLock); });
    store::HeapPointer heap = store::open_heap(record.heap, AccessShareLock);
    if (heap) heaps.push_back(std::move(heap));
  }
  return heaps;
}

}  // namespace delta::inspect
