#pragma once

// What is known of queries apart from their answers: which have left one, which have been seen
// before, and for which a tick has been in vain. It decides what is tried, and never what is right,
// so any of it may be lost.

#include "delta/cache/planner/part.h"
#include "delta/cache/store/answer.h"

namespace delta::routing::answer_habits {

/// Whether the same query, with the same parameters, has left or used an answer. It may be true in
/// error. Unless some query of the same first `table` has, it costs next to nothing.
bool expects_answer(const planner::Part& part, ParamListInfo parameters, Oid table);
void expect_answer(const planner::Part& part, ParamListInfo parameters, Oid table);

enum class Standing {
  unseen,
  repeated,
  /// Its answers have lately been of no use, so no tick is spent on this one.
  resting,
};
/// Counts a run that could leave an answer.
Standing note_run(const store::AnswerKey& key);
/// A tick was spent on an answer that then did not serve. A few in a row begin a rest.
void note_vain(const store::AnswerKey& key);
void note_served(const store::AnswerKey& key);

/// Whether this connection can afford a tick for a query that may never come again. It has a few
/// kilobytes for that, which are renewed by a share of what it ships and by all that it saves.
bool can_afford_tick();
void earn(double bytes);

}  // namespace delta::routing::answer_habits
