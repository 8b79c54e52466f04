#pragma once

// Facts from the catalogs that no trigger reports. A version vouches for them as it does for rows.

#include <map>
#include <optional>
#include <string>

#include "delta/repository/record.h"
#include "delta/repository/table_access.h"

namespace delta::repository {

/// The logging trigger of one relation, as a snapshot sees it.
struct LogTrigger {
  Oid oid = InvalidOid;
  /// Of its row in pg_trigger. Disabling it changes this for good, even if it is enabled again.
  TransactionId xmin = InvalidTransactionId;
  bool inherited = false;
  /// Whether it fires whatever session_replication_role is, and whether for every changed row too.
  bool enabled_always = false;
  bool always_fires = false;
  int depth = 0;

  /// A null `snapshot` is the catalogs' own.
  static std::optional<LogTrigger> of(Oid relation, Snapshot snapshot);
  /// The same for another of Delta's triggers.
  static std::optional<LogTrigger> named(const char* name, const char* function, Oid relation,
                                         Snapshot snapshot);
};

/// The labels of enums, by their OIDs, which is the order in which they were added.
using Labels = std::map<Oid, std::string>;

/// Writes what gives the stored values of `type` their meaning: the labels of an enum and the
/// fields of a composite type, which can change while no row does. If `apart` is given, the labels
/// go there instead.
void write_type_facts(Oid type, Record& out, Labels* apart = nullptr);

}  // namespace delta::repository
