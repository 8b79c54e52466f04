#include "delta/pg/table.h"

#include <exception>

#include "delta/pg/index_scan.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "access/detoast.h"
#include "access/heapam.h"
#include "access/heaptoast.h"
#include "access/relscan.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "executor/tuptable.h"
#include "storage/bufmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
}

namespace delta::pg {

Oid own_relation(const char* name) {
  const Oid relation =
      call([&] { return get_relname_relid(name, get_namespace_oid("delta", false)); });
  if (OidIsValid(relation)) return relation;
  throw Error(ERRCODE_UNDEFINED_TABLE,
              std::string("relation \"delta.") + name + "\" does not exist",
              "Drop the extension and create it again.");
}

void check_columns(Relation table, int count) {
  if (RelationGetNumberOfAttributes(table) == count) return;
  throw Error(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
              std::string("table \"delta.") + RelationGetRelationName(table) +
                  "\" is not as this version of Delta's library expects",
              "Run ALTER EXTENSION delta UPDATE, or install the version that made the table.");
}

Table::Table(Oid relation, LOCKMODE lock)
    : relation_(call([&] { return table_open(relation, lock); })), lock_(lock) {}

Table::~Table() {
  if (abort_follows()) return;
  end_scan();
  if (indexes_ != nullptr) CatalogCloseIndexes(indexes_);
  table_close(relation_, lock_ == AccessShareLock ? lock_ : NoLock);
}

TupleDesc Table::descriptor() const { return RelationGetDescr(relation_); }

void Table::begin_scan(Oid index, int keys, Snapshot snapshot) {
  if (scan_ != nullptr && RelationGetRelid(scan_->indexRelation) == index &&
      scan_->numberOfKeys == keys && scan_->xs_snapshot == snapshot) {
    return;
  }
  end_scan();
  slot_ = table_slot_create(relation_, nullptr);
  scan_ = begin_index_scan(relation_, index_open(index, AccessShareLock), snapshot, keys);
}

void Table::end_scan() {
  if (scan_ == nullptr) return;
  Relation index = scan_->indexRelation;
  index_endscan(scan_);
  index_close(index, AccessShareLock);
  ExecDropSingleTupleTableSlot(slot_);
  scan_ = nullptr;
}

void Table::scan(Oid index, std::span<const ScanKeyData> keys, Snapshot snapshot,
                 const std::function<void(HeapTuple)>& visit) {
  const auto next = [&]() -> HeapTuple {
    const InContext lasting(memory_);
    return call([&]() -> HeapTuple {
      if (!index_getnext_slot(scan_, ForwardScanDirection, slot_)) return nullptr;
      return ExecFetchSlotHeapTuple(slot_, false, nullptr);
    });
  };
  {
    const InContext lasting(memory_);
    call([&] {
      const int count = static_cast<int>(keys.size());
      begin_scan(index, count, snapshot);
      index_rescan(scan_, const_cast<ScanKey>(keys.data()), count, nullptr, 0);
    });
  }
  while (HeapTuple row = next()) visit(row);
}

std::int64_t Table::insert(Datum* values, bool* nulls) { return write(nullptr, values, nulls); }

std::int64_t Table::update(ItemPointerData row, Datum* values, bool* nulls) {
  return write(&row, values, nulls);
}

std::int64_t Table::write(ItemPointer replaced, Datum* values, bool* nulls) {
  if (indexes_ == nullptr) {
    const InContext lasting(memory_);
    indexes_ = call([&] { return CatalogOpenIndexes(relation_); });
  }
  HeapTuple row = call([&] {
    HeapTuple formed = heap_form_tuple(descriptor(), values, nulls);
    if (replaced == nullptr) {
      CatalogTupleInsertWithInfo(relation_, formed, indexes_);
    } else {
      CatalogTupleUpdateWithInfo(relation_, replaced, formed, indexes_);
    }
    return formed;
  });
  return written_size(row);
}

std::int64_t Table::written_size(HeapTuple row) const {
  if (row->t_len <= TOAST_TUPLE_THRESHOLD && !HeapTupleHasExternal(row)) return stored_size(row);

  // What was stored is a toasted copy.
  HeapTupleData stored = *row;
  Buffer buffer = InvalidBuffer;
  call([&] { heap_fetch(relation_, SnapshotAny, &stored, &buffer, false); });
  const std::int64_t size = stored_size(&stored);
  call([&] { ReleaseBuffer(buffer); });
  return size;
}

void Table::remove(ItemPointerData row) {
  call([&] { CatalogTupleDelete(relation_, &row); });
}

std::int64_t Table::stored_size(HeapTuple row) const {
  std::size_t size = MAXALIGN(row->t_len) + sizeof(ItemIdData);
  if (!HeapTupleHasExternal(row)) return static_cast<std::int64_t>(size);
  call([&] {
    for (int i = 0; i < descriptor()->natts; ++i) {
      if (TupleDescAttr(descriptor(), i)->attlen != -1) continue;
      bool null = false;
      const Datum value = heap_getattr(row, i + 1, descriptor(), &null);
      if (!null && VARATT_IS_EXTERNAL(DatumGetPointer(value))) size += toast_datum_size(value);
    }
  });
  return static_cast<std::int64_t>(size);
}

ScanKeyData bigint_key(AttrNumber column, StrategyNumber strategy, int64 value) {
  static constexpr RegProcedure comparisons[] = {F_INT8LT, F_INT8LE, F_INT8EQ, F_INT8GE, F_INT8GT};
  ScanKeyData key;
  call([&] {
    ScanKeyInit(&key, column, strategy, comparisons[strategy - BTLessStrategyNumber],
                Int64GetDatum(value));
  });
  return key;
}

ScanKeyData oid_key(AttrNumber column, Oid value) {
  ScanKeyData key;
  call([&] { ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value)); });
  return key;
}

std::vector<ScanKeyData> equality_keys(Oid index) {
  Relation btree = call([&] { return index_open(index, AccessShareLock); });
  std::vector<ScanKeyData> keys(IndexRelationGetNumberOfKeyAttributes(btree));
  call([&] {
    for (std::size_t i = 0; i < keys.size(); ++i) {
      const Oid type = btree->rd_opcintype[i];
      const Oid equals =
          get_opfamily_member(btree->rd_opfamily[i], type, type, BTEqualStrategyNumber);
      ScanKeyEntryInitialize(&keys[i], 0, static_cast<AttrNumber>(i + 1), BTEqualStrategyNumber,
                             InvalidOid, btree->rd_indcollation[i], get_opcode(equals), 0);
    }
    index_close(btree, AccessShareLock);
  });
  return keys;
}

void next_command() {
  call([] { CommandCounterIncrement(); });
}

}  // namespace delta::pg
