#pragma once

// Direct access to Delta's own tables, as the server has to its catalogs: no planning, privileges,
// triggers or expression indexes.

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "delta/pg/error.h"
#include "delta/pg/varlena.h"

extern "C" {
#include "access/genam.h"
#include "access/htup.h"
#include "access/skey.h"
#include "catalog/indexing.h"
#include "storage/lockdefs.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"
}

namespace delta::pg {

/// A table or index in schema delta. Throws if it is missing.
Oid own_relation(const char* name);
/// Throws unless one of Delta's tables has as many columns as this library expects.
void check_columns(Relation table, int count);

class Table {
 public:
  /// The lock is kept until the transaction ends, unless it is AccessShareLock.
  Table(Oid relation, LOCKMODE lock);
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table();

  Relation relation() const { return relation_; }
  TupleDesc descriptor() const;

  /// Visits the rows that match `keys`, whose attribute numbers are the index's, in its order. The
  /// visitor may change the row that it is given, but not start another scan of this Table.
  void scan(Oid index, std::span<const ScanKeyData> keys, Snapshot snapshot,
            const std::function<void(HeapTuple)>& visit);
  /// These return the stored size of the new row.
  std::int64_t insert(Datum* values, bool* nulls);
  std::int64_t update(ItemPointerData row, Datum* values, bool* nulls);
  void remove(ItemPointerData row);

  /// The room that a row takes, with any values that went out of line.
  std::int64_t stored_size(HeapTuple row) const;
  /// The same, for a row that has just been inserted or updated, and may have been toasted.
  std::int64_t written_size(HeapTuple row) const;

 private:
  Ereports<void> begin_scan(Oid index, int keys, Snapshot snapshot);
  void end_scan();
  std::int64_t write(ItemPointer replaced, Datum* values, bool* nulls);

  Relation relation_;
  LOCKMODE lock_;
  MemoryContext memory_ = CurrentMemoryContext;
  CatalogIndexState indexes_ = nullptr;
  /// Kept between scans: the applier makes one for each row.
  IndexScanDesc scan_ = nullptr;
  TupleTableSlot* slot_ = nullptr;
};

/// A key that compares a bigint or oid column of an index with `value`.
ScanKeyData bigint_key(AttrNumber column, StrategyNumber strategy, int64 value);
ScanKeyData oid_key(AttrNumber column, Oid value);
/// A key for equality on each key column of a B-tree. Set their `sk_argument` before a scan.
std::vector<ScanKeyData> equality_keys(Oid index);

/// Makes this transaction's writes so far visible to its next ones.
void next_command();

}  // namespace delta::pg
