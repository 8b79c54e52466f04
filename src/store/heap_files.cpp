#include "delta/store/heap_files.h"

#include "delta/store/column_types.h"
#include "delta/store/view.h"

extern "C" {
#include "access/table.h"
#include "access/xact.h"
#include "catalog/catalog.h"
#include "catalog/dependency.h"
#include "catalog/heap.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_type.h"
#include "catalog/toasting.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/fmgrprotos.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

TupleDesc heap_descriptor(const std::vector<pg::ColumnType>& types) {
  const int columns = static_cast<int>(types.size());
  TupleDesc descriptor = pg::call([&] {
    TupleDesc made = CreateTemplateTupleDesc(attribute_of(columns) - 1);
    TupleDescInitEntry(made, key_attribute, "key", INT8OID, -1, 0);
    TupleDescInitEntry(made, mask_attribute, "mask", BYTEAOID, -1, 0);
    return made;
  });
  for (int column = 0; column < columns; ++column) {
    const bool stored = OidIsValid(types[column].type);
    const std::string name = (stored ? "" : "unused_") + stored_name(column);
    const pg::ColumnType type = stored ? types[column] : pg::ColumnType{BOOLOID};
    const auto attribute = static_cast<AttrNumber>(attribute_of(column));
    pg::call([&] {
      TupleDescInitEntry(descriptor, attribute, name.c_str(), type.type, type.modifier, 0);
      // The index then survives any change of the system's locales.
      if (type_is_collatable(type.type)) {
        TupleDescInitEntryCollation(descriptor, attribute, C_COLLATION_OID);
      }
    });
  }
  return descriptor;
}

Oid create_relation(Oid table, TupleDesc descriptor) {
  const Oid schema = get_namespace_oid("delta", false);
  const char* name = ChooseRelationName("store", get_rel_name(table), "rows", schema, false);
  ObjectAddress address{RelationRelationId, InvalidOid, 0};
  address.objectId = heap_create_with_catalog(
      name, schema, InvalidOid, InvalidOid, InvalidOid, InvalidOid, BOOTSTRAP_SUPERUSERID,
      HEAP_TABLE_AM_OID, descriptor, NIL, RELKIND_RELATION, RELPERSISTENCE_PERMANENT, false, false,
      ONCOMMIT_NOOP, 0, /*use_user_acl=*/false, false, true, InvalidOid, nullptr);
  const ObjectAddress extension{ExtensionRelationId, get_extension_oid("delta", false), 0};
  recordDependencyOn(&address, &extension, DEPENDENCY_EXTENSION);
  CommandCounterIncrement();
  NewRelationCreateToastTable(address.objectId, 0);
  // With no policy, this keeps out even pg_read_all_data and pg_write_all_data.
  AlterTableCmd* close = makeNode(AlterTableCmd);
  close->subtype = AT_EnableRowSecurity;
  AlterTableInternal(address.objectId, lappend(NIL, close), false);
  CommandCounterIncrement();
  return address.objectId;
}

Oid create_index(Oid heap, const std::vector<std::string>& columns) {
  return pg::call([&] {
    IndexStmt* statement = makeNode(IndexStmt);
    statement->relation = makeRangeVar(pstrdup("delta"), get_rel_name(heap), -1);
    statement->accessMethod = pstrdup("btree");
    for (const std::string& column : columns) {
      IndexElem* element = makeNode(IndexElem);
      element->name = pstrdup(column.c_str());
      statement->indexParams = lappend(statement->indexParams, element);
    }
    const ObjectAddress index = DefineIndex(heap, statement, InvalidOid, InvalidOid, InvalidOid,
                                            false, false, false, false, true);
    CommandCounterIncrement();
    return index.objectId;
  });
}

/// False if this or another transaction is using the heap.
bool try_drop(Oid heap) {
  if (!ConditionalLockRelationOid(heap, AccessExclusiveLock)) return false;
  Relation relation = try_table_open(heap, NoLock);
  if (relation == nullptr) return true;
  const bool in_use = relation->rd_refcnt > 1;
  table_close(relation, NoLock);
  if (in_use) return false;

  deleteDependencyRecordsForClass(RelationRelationId, heap, ExtensionRelationId,
                                  DEPENDENCY_EXTENSION);
  CommandCounterIncrement();
  const ObjectAddress address{RelationRelationId, heap, 0};
  performDeletion(&address, DROP_CASCADE, PERFORM_DELETION_INTERNAL | PERFORM_DELETION_QUIETLY);
  return true;
}

}  // namespace

void create_heap(HeapRecord& record) {
  const wire::Description description = wire::decode_description(record.description);
  TupleDesc descriptor = heap_descriptor(storable_types(record.table, description));
  record.heap = pg::call([&] { return create_relation(record.table, descriptor); });
  record.key_index = create_index(record.heap, {"key"});
  std::vector<std::string> primary_key;
  for (const int column : description.primary_key) primary_key.push_back(stored_name(column));
  if (!primary_key.empty()) record.primary_key_index = create_index(record.heap, primary_key);
}

void retire_heap(Oid heap) {
  const Catalog catalog(SnapshotSelf);
  std::optional<HeapRecord> record = catalog.heap(heap);
  if (!record) return;
  record->table = InvalidOid;
  catalog.put(*record);
  catalog.clear(heap);
  pg::call([&] { CacheInvalidateRelcacheByRelid(heap); });
  forget_at_commit(heap_id(MyDatabaseId, heap));
  pg::next_command();
}

bool sweep_heaps() {
  const Catalog catalog(SnapshotSelf);
  bool all_gone = true;
  for (const HeapRecord& record : catalog.heaps()) {
    if (OidIsValid(record.table) &&
        definition_of(record.table, record.mapping) == record.definition) {
      continue;
    }
    if (pg::call([&] { return try_drop(record.heap); })) {
      catalog.remove(record.heap);
      pg::next_command();
    } else {
      all_gone = false;
    }
  }
  return all_gone;
}

policy::Bytes file_bytes(Oid heap) {
  return pg::call([&] {
    return DatumGetInt64(DirectFunctionCall1(pg_total_relation_size, ObjectIdGetDatum(heap)));
  });
}

}  // namespace delta::store
