#pragma once

// Ties a remembered answer to its tables' change logs.
//
// A shipped query does not tell its snapshot S. So a tick travels just ahead of it, and gives a
// version V of each table that is no later than S. If a later tick from V, in a snapshot T that is
// no earlier than S, lists no change in the footprint, the answer is the same in every snapshot
// from V through T. The version of an older tick would not do for V: a policy or a name could have
// been changed for S and changed back, and no seal would show it.
//
// An answer has versions of its own, and its ticks do not touch the heap or what is known of that.

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "delta/cache/planner/part.h"
#include "delta/cache/routing/need.h"
#include "delta/cache/store/answer.h"
#include "delta/source/remote/enclosed_sync.h"

namespace delta::routing {

/// The tables of one answer, as one mapping sees them.
class AnswerTicks {
 public:
  AnswerTicks(std::span<const Oid> tables, Oid mapping, source::Source& source);

  /// Whether every table is published or immutable.
  bool are_possible() const { return are_possible_; }
  /// Whether every table is immutable.
  bool are_needless() const { return are_possible_ && published_.empty(); }

  // The rest need ticks that are possible and not needless.

  /// Has a tick travel with the query that is about to ship.
  void enclose();
  /// Null if none does.
  const remote::EnclosedSync* enclosed() const { return enclosed_ ? &*enclosed_ : nullptr; }
  void withdraw() { enclosed_.reset(); }
  /// Gives `date` the versions from that tick, if it has brought them all.
  void take_versions(store::AnswerDate& date) const;
  /// The same for an answer that was computed from held rows, and has their validity.
  void take_versions(store::AnswerDate& date, std::span<const TableNeed> tables) const;

  /// The keys on which the part's answer depends, which are all unless `is_bounded`. Empty if a
  /// change that matters might not be listed.
  std::string footprints(const planner::Part& part, ParamListInfo parameters,
                         bool is_bounded) const;

  enum class Verdict {
    unchanged,
    changed,
    /// The repository cannot vouch for the versions, or the role has lost a right.
    lost,
    /// The source is pinned to a snapshot that may be older than the answer.
    too_early,
  };
  /// Takes a round trip. If nothing has changed, `date` then says so.
  Verdict check(store::AnswerDate& date, std::string_view footprints);

 private:
  struct Published {
    store::HeapPointer heap;
    /// The latest that is known, and a serial that is no earlier.
    wire::Version version;
    coverage::Serial serial{};
  };

  source::Source& source_;
  bool are_possible_ = true;
  std::vector<Published> published_;
  std::optional<remote::EnclosedSync> enclosed_;
};

/// The keys of `table` that AnswerTicks::footprints has listed. Missing if it has not.
std::optional<space::RangeSet> keys_in(std::string_view footprints, Oid table);

}  // namespace delta::routing
