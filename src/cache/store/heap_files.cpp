#include "delta/cache/store/heap_files.h"

#include <algorithm>
#include <iterator>
#include <set>

#include "delta/cache/store/added_columns.h"
#include "delta/cache/store/column_types.h"
#include "delta/cache/store/view.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/maintenance.h"

extern "C" {
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/catalog.h"
#include "catalog/dependency.h"
#include "catalog/heap.h"
#include "catalog/index.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_type.h"
#include "catalog/pg_user_mapping.h"
#include "catalog/toasting.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "commands/tablecmds.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/fmgrprotos.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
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

pg::Ereports<void> append_column(Oid heap, const FormData_pg_attribute& wanted) {
  AlterTableCmd* add = makeNode(AlterTableCmd);
  add->subtype = AT_AddColumn;
  add->def = reinterpret_cast<Node*>(makeColumnDef(NameStr(wanted.attname), wanted.atttypid,
                                                   wanted.atttypmod, wanted.attcollation));
  AlterTableInternal(heap, lappend(NIL, add), false);
}

/// A placeholder is NULL in every row, and a NULL is stored alike whatever its type. ALTER TABLE
/// does not know that, and would rewrite the heap.
pg::Ereports<void> replace_placeholder(Oid heap, const FormData_pg_attribute& wanted) {
  Relation attributes = table_open(AttributeRelationId, RowExclusiveLock);
  HeapTuple row = SearchSysCacheCopyAttNum(heap, wanted.attnum);
  if (row == nullptr) elog(ERROR, "heap %u has no attribute %d", heap, wanted.attnum);
  auto* column = reinterpret_cast<Form_pg_attribute>(GETSTRUCT(row));
  column->attname = wanted.attname;
  column->atttypid = wanted.atttypid;
  column->atttypmod = wanted.atttypmod;
  column->attcollation = wanted.attcollation;
  column->attlen = wanted.attlen;
  column->attbyval = wanted.attbyval;
  column->attalign = wanted.attalign;
  column->attstorage = wanted.attstorage;
  CatalogTupleUpdate(attributes, &row->t_self, row);
  table_close(attributes, RowExclusiveLock);
  const ObjectAddress address{RelationRelationId, heap, wanted.attnum};
  const ObjectAddress type{TypeRelationId, wanted.atttypid, 0};
  recordDependencyOn(&address, &type, DEPENDENCY_NORMAL);
  RemoveStatistics(heap, wanted.attnum);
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
    const Oid index = pg::define_index(heap, statement);
    CommandCounterIncrement();
    return index;
  });
}

Oid index_columns(Oid heap, const std::vector<int>& columns) {
  std::vector<std::string> names;
  std::ranges::transform(columns, std::back_inserter(names), stored_name);
  return create_index(heap, names);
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

/// Makes every process forget the heap.
void withdraw(Oid heap) {
  pg::call([&] {
    if (get_rel_relkind(heap) != '\0') CacheInvalidateRelcacheByRelid(heap);
  });
  forget_at_commit(heap_id(MyDatabaseId, heap));
  pg::next_command();
}

/// Those of the server of `table`, or none if that is no longer a foreign table.
std::vector<Oid> mappings_for(Oid table) {
  const Oid server = pg::call([&] {
    const bool is_foreign = get_rel_relkind(table) == RELKIND_FOREIGN_TABLE;
    return is_foreign ? GetForeignTable(table)->serverid : InvalidOid;
  });
  const pg::LatestSnapshot snapshot;
  std::vector<Oid> mappings;
  pg::Table(UserMappingRelationId, AccessShareLock)
      .scan(UserMappingOidIndexId, {}, snapshot.get(), [&](HeapTuple row) {
        const auto* mapping = reinterpret_cast<Form_pg_user_mapping>(GETSTRUCT(row));
        if (mapping->umserver == server) mappings.push_back(mapping->oid);
      });
  return mappings;
}

}  // namespace

void create_heap(HeapRecord& record) {
  const wire::Description description = wire::decode_description(record.description);
  TupleDesc descriptor = heap_descriptor(storable_types(record.table, description));
  record.heap = pg::call([&] { return create_relation(record.table, descriptor); });
  record.key_index = create_index(record.heap, {"key"});
  if (description.primary_key.empty()) return;
  record.primary_key_index = index_columns(record.heap, description.primary_key);
  index_unique_keys(Heap(record), description.unique_keys);
}

void store_columns(const Heap& heap, const std::vector<pg::ColumnType>& types) {
  TupleDesc descriptor = heap_descriptor(types);
  for (int column = 0; column < std::ssize(types); ++column) {
    const auto* wanted = TupleDescAttr(descriptor, attribute_of(column) - 1);
    if (column >= std::ssize(heap.types)) {
      pg::call([&] { append_column(heap.record.heap, *wanted); });
    } else if (OidIsValid(types[column].type) && !heap.all_columns.contains(column)) {
      pg::call([&] { replace_placeholder(heap.record.heap, *wanted); });
    }
    pg::next_command();
  }
}

bool index_unique_keys(const Heap& heap, const std::vector<std::vector<int>>& keys) {
  bool indexed = false;
  for (const std::vector<int>& key : keys) {
    if (!heap.has_primary_key() || !heap.all_columns.contains(coverage::ColumnSet(key)) ||
        std::ranges::count(heap.unique_keys, key, &Heap::UniqueKey::columns) > 0) {
      continue;
    }
    index_columns(heap.record.heap, key);
    indexed = true;
  }
  return indexed;
}

void retire_heap(Oid heap) {
  const Catalog catalog(SnapshotSelf);
  std::optional<HeapRecord> record = catalog.heap(heap);
  if (!record) return;
  record->table = InvalidOid;
  catalog.put(*record);
  catalog.clear(heap);
  withdraw(heap);
}

bool retire_if_damaged(const HeapRecord& record) {
  const bool unlocked = OidIsValid(record.table) && pg::call([&] {
                          return ConditionalLockRelationOid(record.heap, RowExclusiveLock) &&
                                 ConditionalLockRelationOid(record.table, AccessShareLock);
                        });
  if (!unlocked || open_heap(record.heap, RowExclusiveLock)) return false;
  retire_heap(record.heap);
  return true;
}

void disown_heap(Oid heap) {
  pg::call([&] { LockRelationOid(heap, ShareLock); });
  Catalog(SnapshotSelf).remove(heap);
  withdraw(heap);
}

bool is_heap(Oid relation) {
  return pg::call([&] {
    return get_rel_relkind(relation) == RELKIND_RELATION &&
           get_attnum(relation, "key") == key_attribute &&
           get_attnum(relation, "mask") == mask_attribute &&
           getExtensionOfObject(RelationRelationId, relation) == get_extension_oid("delta", false);
  });
}

std::vector<Oid> heap_relations() {
  const pg::LatestSnapshot snapshot;
  const ScanKeyData keys[] = {
      pg::oid_key(1, ExtensionRelationId),
      pg::oid_key(2, pg::call([] { return get_extension_oid("delta", false); }))};
  std::vector<Oid> heaps;
  pg::Table(DependRelationId, AccessShareLock)
      .scan(DependReferenceIndexId, keys, snapshot.get(), [&](HeapTuple row) {
        const auto* member = reinterpret_cast<Form_pg_depend>(GETSTRUCT(row));
        if (member->classid == RelationRelationId && is_heap(member->objid)) {
          heaps.push_back(member->objid);
        }
      });
  return heaps;
}

void follow_renumbered_mappings() {
  const Catalog catalog(SnapshotSelf);
  std::vector<HeapRecord> records = catalog.heaps();
  for (HeapRecord& record : records) {
    const auto fits = [&](Oid mapping) {
      return definition_of(record.table, mapping) == record.definition;
    };
    if (!OidIsValid(record.table) || columns_defined(record) || !catalog_is_writable()) continue;
    for (const Oid mapping : mappings_for(record.table)) {
      const auto has_it = [&](const HeapRecord& other) {
        return other.table == record.table && other.mapping == mapping &&
               other.definition == record.definition;
      };
      if (!fits(mapping) || std::ranges::any_of(records, has_it)) continue;
      record = catalog.heap(record.heap).value();
      record.mapping = mapping;
      catalog.put(record);
      pg::next_command();
      break;
    }
  }
}

bool sweep_heaps() {
  // In this order, so that a heap that is made meanwhile is not taken for a disowned one.
  const std::vector<Oid> relations = heap_relations();
  std::set<Oid> unwanted(relations.begin(), relations.end());
  const Catalog catalog(SnapshotSelf);
  for (const HeapRecord& record : catalog.heaps()) {
    if (OidIsValid(record.table) && columns_defined(record)) {
      unwanted.erase(record.heap);
    } else {
      unwanted.insert(record.heap);
    }
  }
  if (!unwanted.empty() && !catalog_is_writable()) return false;
  bool all_gone = true;
  for (const Oid heap : unwanted) {
    if (!is_heap(heap) || pg::call([&] { return try_drop(heap); })) {
      catalog.remove(heap);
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
