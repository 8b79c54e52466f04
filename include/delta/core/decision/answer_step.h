#pragma once

// What a run does about a remembered answer, as a pure function that execution and EXPLAIN share.
//
// It is asked twice: before the store is looked at, and again if `next_step` says to ship. So a
// query whose answer was never remembered pays nothing on its way to held rows, and the policy has
// its chance of a fill before an answer is first relied on.

#include <optional>

#include "delta/core/decision/ship.h"

namespace delta::decision {

enum class Remembered {
  unsought,
  /// There is none, or it cannot be shown to be right.
  none,
  /// It is too old, but a tick could show that its footprint has not changed.
  checkable,
  /// It is valid at an instant that the statement may show.
  current,
};

struct AnswerFacts {
  Remembered answer = Remembered::unsought;
  /// A query like this one, constants and all, has lately left an answer.
  bool is_expected = false;
  /// The answer has served before, or came from held rows that are slow to read.
  bool is_preferred = false;
};

enum class AnswerStep {
  /// Go on as if there were no answers.
  pass,
  /// These two set `answer`, and a check never to `checkable`.
  seek,
  check,
  recall,
};

/// `shipping` is why the query would otherwise ship, once that is known.
AnswerStep answer_step(const AnswerFacts& facts, std::optional<Cause> shipping);

/// Whether a query that ships for this cause may use an answer, or leave one.
bool allows_answers(Cause cause);
/// Whether it may ask for a tick on an answer's behalf.
bool allows_ticks(Cause cause);
/// Whether its footprint here is also that of the repository's reading of the query.
bool trusts_footprint(Cause cause);

}  // namespace delta::decision
