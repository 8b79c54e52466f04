#pragma once

// The remembered answers of all databases, in shared memory.
//
// An answer exists just as long as it is listed here, and counts with the ledger and the policy for
// that long. Its content waits here too, until an applier has written it to the database's table of
// answers (answer_table.h). So no query waits for that write, and the next one finds the answer at
// once. Likewise, an answer that is dropped is gone at once, and its row is deleted later.
//
// Each function takes the `heap` id of that table.

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "delta/cache/store/answer.h"

namespace delta::store::answer_directory {

std::optional<AnswerSummary> find(policy::HeapId heap, const AnswerKey& key);
std::vector<AnswerSummary> list(policy::HeapId heap);
/// Missing once it has been written, and that has committed.
std::optional<AnswerContent> waiting_content(std::int64_t id);

/// Lists a new answer in the place of any older one, if the policy finds it worth its room at this
/// `yield`. False if it does not, or if too much waits to be written.
bool add(policy::HeapId heap, const AnswerSummary& answer, const AnswerContent& content,
         policy::Cost yield);
/// Records a use. Most take no exclusive lock.
void count_hit(policy::HeapId heap, const AnswerSummary& answer, policy::Cost yield);
/// Takes the date of `answer`, unless a later one is known.
void redate(policy::HeapId heap, const AnswerSummary& answer);
/// A tick has found a change. The answer is still right at its own date.
void outdate(policy::HeapId heap, const AnswerSummary& answer);
void drop(policy::HeapId heap, const AnswerSummary& answer);
/// Drops the answer that the policy names. False if the unit is no answer.
bool evict(const policy::Unit& unit);
/// For a table that is gone, with its extension or its database.
void forget(policy::HeapId heap);

// The rest is for the applier.

/// What the table lacks, and what it has too much.
struct Backlog {
  bool empty() const { return ids_to_write.empty() && ids_to_delete.empty(); }

  /// In ascending order. Those that have been dropped meanwhile are not among `to_write`.
  std::vector<std::int64_t> ids_to_write;
  std::vector<std::int64_t> ids_to_delete;
  std::vector<AnswerSummary> to_write;
};
/// Zero if nothing of this database's waits.
policy::HeapId heap_with_backlog();
Backlog backlog(policy::HeapId heap);
void clear(policy::HeapId heap, const Backlog& done);

/// Lists an answer that was found in the table, unless it is known. One that is not `wanted`, or
/// that a newer one has replaced, is to be deleted.
void adopt(policy::HeapId heap, const AnswerSummary& answer, bool wanted);
/// Tells the ledger and the policy of all the heap's answers.
void announce(policy::HeapId heap);

}  // namespace delta::store::answer_directory
