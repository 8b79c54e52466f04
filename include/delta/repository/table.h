#pragma once

// A published table, as the calling role may read it in one snapshot. Scans of it bypass the
// executor, so privileges and row security are worked out here, once for each request.

#include <cstdint>
#include <string>
#include <vector>

#include "delta/pg/ordinal.h"
#include "delta/pg/row_codec.h"
#include "delta/repository/change.h"
#include "delta/repository/fingerprint.h"
#include "delta/repository/row_security.h"

namespace delta::repository {

/// A table or partition that holds rows.
struct Leaf {
  OpenRelation relation;
  LogLayout layout;
  /// Where each of the table's columns is here.
  std::vector<AttrNumber> attributes;
  RowFilter filter;
  /// The OID of its logging trigger, and the transaction that last altered that.
  Oid trigger = InvalidOid;
  TransactionId trigger_xmin = InvalidTransactionId;

  Oid oid() const { return RelationGetRelid(relation); }
  NullableDatum value(TupleTableSlot* row, int column) const {
    NullableDatum result{};
    result.value = slot_getattr(row, attributes[column], &result.isnull);
    return result;
  }
};

/// Columns are numbered from zero, without the dropped ones.
struct PublishedTable {
  struct Column {
    std::string name;
    pg::ColumnType type;
    pg::Ordinal ordinal = nullptr;
    bool readable = false;
    bool is_virtual = false;
    /// Its number, name, type and collation. The labels of enums within it are kept apart.
    std::string facts;
    Labels labels;
  };

  /// Why the role cannot cache the table. If this is set, the rest means nothing.
  std::string refusal;

  Oid oid = InvalidOid;
  space::Curve curve;
  int depth = 0;
  std::vector<Column> columns;
  std::vector<int> position_columns;
  /// In ascending order. Empty if rows may not be named by it.
  std::vector<int> primary_key;
  bool row_security = false;
  bool is_partitioned = false;
  std::vector<Leaf> leaves;

  /// Names the publication and the role.
  std::string identity;
  /// With its schema's. Queries ship by name, and after a rename that may be another table's.
  std::string name;
  /// What row security lets the role see.
  std::string policies;
  /// All the facts of the table, its columns and its leaves, as a strict version seals them.
  std::string fingerprint;
};

/// Of the publication whose logging trigger is `trigger`, for the current role.
std::string publication_identity(Oid trigger);

/// Locks a table and its partitions, if it exists and the role may read it.
void lock_table(Oid table);

/// Call lock_table before taking `snapshot`.
PublishedTable open_published(Oid table, Snapshot snapshot);

/// Why Delta cannot track changes to `relation` itself, as a clause; empty if it can.
std::string why_untrackable(Relation relation);

}  // namespace delta::repository
