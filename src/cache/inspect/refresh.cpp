// delta.refresh: brings a foreign table's definition up to date with the repository's.

#include "delta/source/remote/refresh.h"

#include "delta/cache/store/heap.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/setbacks.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/module.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/remote/statistics.h"

extern "C" {
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::inspect {
namespace {

/// Returns the table's owner.
Oid check_may_refresh(Oid table) {
  const char* found = pg::call([&] { return get_rel_name(table); });
  const std::string name = '"' + (found == nullptr ? std::to_string(table) : found) + '"';
  if (!remote::is_delta_table(table)) {
    throw pg::Error(ERRCODE_WRONG_OBJECT_TYPE, name + " is not a Delta foreign table",
                    "Name a table that was imported from a server of the delta wrapper.");
  }
  const Oid owner = pg::Table(table, AccessShareLock).relation()->rd_rel->relowner;
  if (!pg::call([&] { return has_privs_of_role(GetUserId(), owner); })) {
    throw pg::Error(ERRCODE_INSUFFICIENT_PRIVILEGE, "must be owner of foreign table " + name,
                    "Have its owner call delta.refresh().");
  }
  return owner;
}

/// Under every mapping.
std::vector<policy::HeapId> heaps_to_refresh(Oid table) {
  std::vector<policy::HeapId> heaps;
  const pg::LatestSnapshot snapshot;
  for (const store::HeapRecord& record : store::Catalog(snapshot.get()).heaps()) {
    if (record.table == table) heaps.push_back(store::heap_id(MyDatabaseId, record.heap));
  }
  return heaps;
}

}  // namespace
}  // namespace delta::inspect

DELTA_SQL_FUNCTION(delta_refresh) {
  using namespace delta;
  pg::require_preload();
  pg::call([] { PreventCommandIfReadOnly("delta.refresh()"); });
  if (PG_ARGISNULL(0)) {
    throw pg::Error(ERRCODE_NULL_VALUE_NOT_ALLOWED, "delta.refresh() needs a table",
                    "Name a foreign table of the delta wrapper.");
  }
  const Oid table = PG_GETARG_OID(0);
  inspect::check_may_refresh(table);
  // Queries go on until something has to be altered.
  pg::call([&] { LockRelationOid(table, ShareUpdateExclusiveLock); });
  const Oid owner = inspect::check_may_refresh(table);

  const std::vector<policy::HeapId> heaps = inspect::heaps_to_refresh(table);
  std::vector<std::string> done = remote::refresh_definition(table, !heaps.empty());
  if (done.empty()) done.emplace_back("the definition was up to date");
  // They show values to the owner, whose remote role may see less than another's.
  if (owner == GetUserId()) {
    remote::import_statistics({&table, 1});
    done.emplace_back("copied the statistics");
  }
  // Rows with a label that was missing could not be stored.
  for (const policy::HeapId heap : heaps) {
    store::setbacks::forget(heap);
    store::ledger::put_off(heap, store::ledger::Work::writing, 0);
  }
  return pg::datum_of(remote::joined(done, "; "));
}
