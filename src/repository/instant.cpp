#include "delta/repository/instant.h"

extern "C" {
#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_class.h"
}

namespace delta::repository {

Instant Instant::of(Snapshot snapshot) {
  const FullTransactionId next = pg::call(ReadNextFullTransactionId);
  const auto widen = [&](TransactionId xid) {
    return static_cast<Xid>(next.value) +
           static_cast<std::int32_t>(xid - XidFromFullTransactionId(next));
  };
  // A standby cannot tell top-level transactions from others, and lists them all in subxip.
  const auto running = snapshot->takenDuringRecovery
                           ? std::span(snapshot->subxip, snapshot->subxcnt)
                           : std::span(snapshot->xip, snapshot->xcnt);
  Instant instant{widen(snapshot->xmax), {}};
  for (const TransactionId xid : running) {
    if (widen(xid) < instant.xmax) instant.running.push_back(widen(xid));
  }
  std::ranges::sort(instant.running);
  // A transaction is listed twice at the moment that it is prepared.
  instant.running.erase(std::unique(instant.running.begin(), instant.running.end()),
                        instant.running.end());
  return instant;
}

ServingSnapshot take_snapshot() {
  return ServingSnapshot(pg::call([] { return RegisterSnapshot(GetTransactionSnapshot()); }));
}

std::optional<Oid> file_at(Oid relation, Snapshot snapshot) {
  const OpenRelation classes = open_relation(RelationRelationId);
  ScanKeyData key = pg::oid_key(Anum_pg_class_oid, relation);
  return pg::call([&] {
    std::optional<Oid> file;
    SysScanDesc scan = systable_beginscan(classes.get(), ClassOidIndexId, true, snapshot, 1, &key);
    if (HeapTuple row = systable_getnext(scan)) {
      file = reinterpret_cast<Form_pg_class>(GETSTRUCT(row))->relfilenode;
    }
    systable_endscan(scan);
    return file;
  });
}

bool replaced_since(Relation table, Snapshot snapshot) {
  return file_at(RelationGetRelid(table), snapshot) != table->rd_rel->relfilenode;
}

}  // namespace delta::repository
