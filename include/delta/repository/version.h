#pragma once

// A version is an instant and a seal. The seal is a digest of the instant, the table's fingerprint,
// the log's witness of that instant, and the database's secret. So it stops matching after any
// event that the log cannot describe, and no role can make one up to read the log's past.
//
// A strict version, which is all that Delta 1.0 knows, ends with any change to the fingerprint. A
// lenient one outlasts those that are known to be harmless, and only a cache that can follow them
// is given one. docs/internals/log.md has the reasons.

#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "delta/repository/log.h"
#include "delta/repository/table.h"

namespace delta::repository {

enum class Leniency { strict, lenient };

Leniency leniency_of(const wire::Version& version);

/// The version of `table` in the snapshot of `log`.
wire::Version current_version(const PublishedTable& table, LogReader& log, Leniency leniency);

struct VerifiedVersion {
  Instant instant;
  /// Pruning may come to refuse this version although the table never changes, so it is best
  /// replaced: it waits for a transaction that has ended.
  bool aging = false;
  bool has_new_columns = false;
  bool has_new_labels = false;
  /// For each leaf, whether the log holds every difference between the version and its rows.
  std::vector<bool> logged;
  /// Rows may have gone, with a partition that is no longer there or no longer `logged`.
  bool has_lost_rows = false;

  bool is_redefined() const;
};

/// Why a cache must drop its rows, as a clause that can follow "because".
struct Reset {
  std::string reason;
  /// If not, the table's outline may show a better one.
  bool is_certain = true;
};

std::variant<VerifiedVersion, Reset> verify_version(const wire::Version& version,
                                                    const PublishedTable& table, LogReader& log);

/// A digest of the partitions and their files. It is empty for a strict version or a plain table.
std::string_view partitions_in(const wire::Version& version);

wire::Outline outline_of(const PublishedTable& table, const LogReader& log);

/// The first 64 bits of SHA-256.
std::string short_digest(std::string_view bytes);

}  // namespace delta::repository
