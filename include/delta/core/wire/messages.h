#pragma once

// What a cache and a repository say to each other. Columns are numbered from zero, in the order of
// Description::columns. Each `decode` throws wire::Damaged on anything that `encode` cannot make.

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/coverage/region.h"
#include "delta/core/coverage/validity.h"
#include "delta/core/space/curve.h"

namespace delta::wire {

/// A table as of one repository snapshot, for one role. Only the repository reads it.
using Version = std::string;

/// A query for the repository to run, as the caller's role. `delta.ship(bytea)` returns its result
/// as a set of blocks.
struct Query {
  struct Parameter {
    std::string type;                  ///< As SQL names it.
    std::optional<std::string> value;  ///< In the type's binary form if `binary`, else as text.
    bool binary = false;
    bool operator==(const Parameter&) const = default;
  };
  struct Setting {
    std::string name;
    std::string value;
    bool operator==(const Setting&) const = default;
  };
  /// Every name outside pg_catalog is qualified, and literals are in ISO and postgres styles.
  std::string sql;
  std::vector<Parameter> parameters;
  /// Those of TimeZone and its like on which the answer depends.
  std::vector<Setting> settings;
  bool operator==(const Query&) const = default;
};

/// Digests of the parts of a table's definition.
struct Outline {
  enum Aspect : std::uint8_t { publication, name, files, policies, keys, trigger, log };
  /// The bit of a column's digest that says whether the role may read it.
  static constexpr std::uint32_t readable = 1;

  std::array<std::uint16_t, log + 1> aspects{};
  std::vector<std::uint32_t> columns;
  /// Of the enums within the columns.
  std::vector<std::uint16_t> labels;
  bool operator==(const Outline&) const = default;
};

/// What `delta.describe(schema text, table text)` tells the calling role about a table.
struct Description {
  struct Column {
    std::string name;
    std::string type;  ///< From format_type, with its modifier, qualified outside pg_catalog.
    bool readable = true;
    float width = 0;         ///< Mean bytes in a heap tuple, NULLs counted as none.
    float packed_width = 0;  ///< Mean bytes in a block of neighbouring rows.
    bool operator==(const Column&) const = default;
  };

  /// Why this role cannot cache the table. If set, nothing else is.
  std::string refusal;

  std::uint32_t publication = 0;  ///< Names the table in a SyncRequest.
  std::string identity;           ///< The same for all who reach this publication as this role.
  std::vector<Column> columns;
  /// Empty if there is none, the role may not read it, or row security applies. Changed rows
  /// cannot be told apart then, and their regions are fetched again.
  std::vector<int> primary_key;
  space::Curve curve;
  std::vector<int> position_columns;
  int depth = 0;

  /// Estimated rows in equal slices of the curve's home keys, and under the stray key.
  std::vector<float> density;
  float stray_rows = 0;

  Version version;
  coverage::Serial serial{};
  /// At an archive whose only index by position is an extension's: a remote::FoundConeIndex.
  std::string cone_index;

  // The rest is in format 2 only.

  struct CommonKey {
    space::Key key = 0;
    float rows = 0;
    bool operator==(const CommonKey&) const = default;
  };

  /// Whether requests may have lookups, follows and `most_changes`.
  bool finds_rows = false;
  /// The columns of the plain unique constraints besides the primary key, each in ascending order.
  std::vector<std::vector<int>> unique_keys;
  /// The keys that have far more rows than most, in ascending order, and the mean number of rows
  /// under any other key that has some. That is zero if it is not known.
  std::vector<CommonKey> common_keys;
  float rows_per_key = 0;
  /// It has a digest for each of `columns`.
  std::optional<Outline> outline;
  bool operator==(const Description&) const = default;
};

/// One table's part of `delta.sync(bytea)`. With `since` alone it asks for a tick.
struct TableRequest {
  /// Asks for the rows of `regions` that changed after `since`.
  struct Pull {
    Version since;
    std::vector<coverage::Region> regions;
    bool operator==(const Pull&) const = default;
  };
  /// Narrows `wanted` to the rows whose `column` sorts no later than the one value that `query`
  /// returns. No row, or NULL, narrows nothing.
  struct Top {
    int column = 0;
    bool descending = false;
    Query query;
    bool operator==(const Top&) const = default;
  };

  /// Asks for `columns` of the rows that have certain values of a unique key.
  struct Lookup {
    /// The primary key, or one of Description::unique_keys.
    std::vector<int> by;
    /// A block with a column for each of `by`, of that column's type. It has no NULL.
    std::string values;
    coverage::ColumnSet columns;
    bool operator==(const Lookup&) const = default;
  };

  /// Asks for the rows that join with those which the reply has for an earlier table of the
  /// request. That saves the round trip in which the cache would name them.
  struct Follow {
    /// The earlier table's place in the request, and its columns, which equal `by` in turn.
    int table = 0;
    std::vector<int> from;
    /// The position's columns if `by_position`, and else a unique key.
    std::vector<int> by;
    bool by_position = false;
    /// Empty unless `by_position`.
    coverage::Cuts cuts;
    coverage::ColumnSet columns;
    bool operator==(const Follow&) const = default;
  };

  std::uint32_t publication = 0;
  Version since;
  int depth = 0;
  std::vector<Pull> pulls;
  /// Asks for the values in `wanted` that are in none of `held`. Every region of a request has the
  /// primary key and position columns.
  std::vector<coverage::Region> wanted;
  std::vector<coverage::Region> held;
  std::optional<Top> top;
  /// Rows are refused if their blocks would be larger than this. Zero is no limit.
  std::uint64_t byte_limit = 0;

  // The rest is in format 2 only.

  std::vector<Lookup> lookups;
  std::vector<Follow> follows;
  /// The cache must reset if one of these is no longer a unique key.
  std::vector<std::vector<int>> unique_keys;
  /// A tick that would name more objects says `all_changed` instead. Zero is no limit.
  std::uint64_t most_changes = 0;
  bool operator==(const TableRequest&) const = default;
};

/// All tables are read in one snapshot.
struct SyncRequest {
  std::vector<TableRequest> tables;
  bool operator==(const SyncRequest&) const = default;
};

/// One block of rows that have the same columns, in ascending order of column.
struct RowGroup {
  enum class Kind : std::uint8_t {
    /// Left its key, or the pulled regions. The block has the old key, then the primary key.
    removed,
    /// Changed: it has the columns of every pulled or wanted region that it now lies in, and
    /// replaces the row with the same key and primary key.
    changed,
    /// Wanted, and in no held region.
    added,
    /// Wanted, and held with other columns. The block has the primary key and the missing ones.
    widened,
    /// In format 2 only. Brought by a lookup or a follow.
    found,
  };
  Kind kind = Kind::added;
  coverage::ColumnSet columns;
  std::string block;
  bool operator==(const RowGroup&) const = default;
};

/// The rows of a table's partitions that are as they were, by the ordinal of one column.
struct Survivors {
  int column = 0;
  std::vector<space::Interval> intervals;

  bool include(double ordinal) const {
    return std::ranges::any_of(intervals, [&](const auto& each) { return each.contains(ordinal); });
  }
  bool operator==(const Survivors&) const = default;
};

/// What has happened to a table that its log does not tell.
struct Redefinition {
  /// Of a reset, as a clause that can follow "because".
  std::string reason;
  /// With a reset, it may show a better reason. Otherwise columns or labels have been added.
  std::optional<Outline> outline;
  bool has_new_labels = false;
  /// Part of the tick: under these keys, rows may have gone with a partition.
  space::RangeSet vacated;
  /// Of the pulled rows, only these stay. Any other that is still there comes as `changed`.
  std::optional<Survivors> survivors;
  bool operator==(const Redefinition&) const = default;
};

struct TableReply {
  enum class Status : std::uint8_t {
    ok,
    /// The tick is here, but no rows: they would pass the limit.
    too_large,
    /// The repository cannot vouch for a version in the request: the table was truncated, altered,
    /// restored or unpublished, its log was pruned, or the role's rights changed.
    reset,
  };
  struct Change {
    space::Object object = 0;
    std::uint64_t rows = 0;
    bool operator==(const Change&) const = default;
  };

  Status status = Status::ok;
  /// The tick: what changed after the request's `since`, in ascending order of object.
  std::vector<Change> changes;
  /// Something changed, and where may not be told.
  bool all_changed = false;
  /// Empty if nothing changed and the request's `since` is still good to ask with.
  Version version;
  /// The ordinal at which the request's `top` cut the wanted regions, if it did.
  std::optional<double> threshold;
  /// In the order of RowGroup::Kind.
  std::vector<RowGroup> groups;
  /// In format 2 only. For each lookup, the places of the values that no row has, ascending.
  std::vector<std::vector<std::uint32_t>> absent;
  /// In format 2 only. The regions that follows by position brought whole.
  std::vector<coverage::Region> followed;
  /// For each follow, a block of the unique values that no row has, as in a Lookup. It is
  /// empty if there are none, and so is the list if all are.
  std::vector<std::string> unmatched;
  /// In format 2 only.
  Redefinition redefinition;
  bool operator==(const TableReply&) const = default;
};

struct SyncReply {
  coverage::Serial serial{};
  std::vector<TableReply> tables;
  bool operator==(const SyncReply&) const = default;
};

std::string encode(const Query& query);
std::string encode(const Description& description);
std::string encode(const SyncRequest& request);
std::string encode(const SyncReply& reply);

Query decode_query(std::string_view bytes);
Description decode_description(std::string_view bytes);
SyncRequest decode_sync_request(std::string_view bytes);
SyncReply decode_sync_reply(std::string_view bytes);

/// Regions alone, as the store's catalog keeps them.
std::string encode(const std::vector<coverage::Region>& regions);
std::vector<coverage::Region> decode_regions(std::string_view bytes);

}  // namespace delta::wire
