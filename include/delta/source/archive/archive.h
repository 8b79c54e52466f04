#pragma once

// Stands in for a repository's side of Delta where there is only a read-only login. Such an archive
// cannot compute keys. Its curve is a grid, whose cells are boxes on the partition columns, or else
// `key(...)` with one value to an object. Either way, regions are whole objects.

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "delta/core/choice/choose.h"
#include "delta/source/remote/link.h"
#include "delta/source/remote/options.h"
#include "delta/source/source.h"

namespace delta::archive {

struct Assessment {
  /// Why the table cannot be cached as it is declared, or empty.
  std::string obstacle;
  /// Made if the foreign table has no `partition_by`.
  std::optional<choice::Choice> choice;
};

/// Reads the archive's catalogs, and none of the table's rows.
Assessment assess(remote::Link& link, Oid foreign_table);

/// As `delta.describe` would, by the foreign table's own `partition_by`, or else a chosen one.
wire::Description describe(remote::Link& link, Oid foreign_table);

/// What one statement found of a table.
struct Reading {
  /// Missing at a hot standby, whose snapshots do not list all running transactions.
  std::optional<coverage::Serial> serial;
  /// Its changes are the objects whose digest is not the expected one.
  wire::TableReply table;
  std::map<space::Object, source::Digest> digests;
  /// Whether the archive found the sum of the expected digests.
  bool as_expected = false;
};

/// Runs one statement, which returns the wanted rows that are not held, and the digests of each
/// table's objects. Those that are as expected cost almost nothing.
std::vector<Reading> read(remote::Link& link, const source::SyncCall& call);

}  // namespace delta::archive
