#include "delta/inspect/rights.h"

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

bool is_own(const store::Heap& heap) {
  const auto mapping_of = [&](Oid user) {
    return GetSysCacheOid2(USERMAPPINGUSERSERVER, Anum_pg_user_mapping_oid, ObjectIdGetDatum(user),
                           ObjectIdGetDatum(heap.server));
  };
  const Oid own = mapping_of(GetUserId());
  return heap.record.mapping == (OidIsValid(own) ? own : mapping_of(InvalidOid)) &&
         pg_class_aclcheck(heap.record.table, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
}

}  // namespace

bool may_see_everyone() { return may_see(ROLE_PG_READ_ALL_STATS); }

bool may_see(Oid user) {
  return pg::call([&] {
    return has_privs_of_role(GetUserId(), user) ||
           has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
  });
}

std::vector<store::HeapPointer> visible_heaps(Snapshot snapshot) {
  pg::require_preload();
  const bool all = may_see_everyone();
  std::vector<store::HeapPointer> heaps;
  for (const store::HeapRecord& record : store::Catalog(snapshot).heaps()) {
    // Unlike a query, which can ship, this waits for a heap that is being rewritten.
    pg::call([&] { LockRelationOid(record.heap, AccessShareLock); });
    store::HeapPointer heap = store::open_heap(record.heap, AccessShareLock);
    if (heap && (all || pg::call([&] { return is_own(*heap); }))) heaps.push_back(std::move(heap));
  }
  return heaps;
}

}  // namespace delta::inspect
