#pragma once

// The kinds of source, and what each can do. A table's kind follows from options that are part of
// its heap's definition, so a heap has one kind for life.

#include <limits>
#include <memory>

#include "delta/pg/server.h"

namespace delta::source {

class Source;
struct Protocol;

/// A foreign table's option of that name, which is `automatic` if it is not given.
enum class Tracking { automatic, log, checksum, immutable, off };

/// Kinds that can meet on one server must agree on the first two.
struct Abilities {
  /// It can show one instant to several requests, and gives each snapshot a serial. Without this,
  /// every reply has the least serial, and rows are judged by their age alone.
  bool snapshots = false;
  /// It takes writes and locks rows, in a transaction that follows the local one.
  bool writes = false;

  /// It can tell what changed since a version. One tick then checks all of a heap, a pull brings
  /// only the changed rows, and rows that a peer lends can be brought forward. Without this, each
  /// object is checked by itself or not at all, and is fetched again if it has changed.
  bool change_log = false;
  /// It finds rows by their keys. Without this, it can only be asked for whole objects.
  bool key_ranges = false;
  /// A table may have no more than two to this power of objects.
  int object_bits = std::numeric_limits<int>::max();
};

/// About how many bytes cross the link besides the values, for estimates.
struct Overheads {
  double fetch = 0;
  double shipped_row = 0;
  double fetched_row = 0;
  /// For each object whose digest a reply lists.
  double digest = 0;
};

struct Kind {
  /// Whether it is the kind of a table with this `tracking` on `server`.
  bool (*serves)(Oid server, Tracking tracking);
  /// `sibling`, unless it is null, is the source of another kind for the same server and user.
  std::unique_ptr<Source> (*open)(Oid server, Oid user, Source* sibling);
  /// The same for all kinds that can meet on one server.
  const Protocol* protocol;
  Abilities abilities;
  Overheads overheads;
};

const Kind& kind_of(Oid server, Tracking tracking);

}  // namespace delta::source
