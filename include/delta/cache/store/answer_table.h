#pragma once

// The table delta.store_answer, which has the contents of this database's remembered answers, and
// keeps them over a restart. It follows answer_directory.h, and only appliers write it.
//
// Each row has a checksum. So a row that anyone else has changed is taken to be missing.

#include <functional>
#include <optional>

#include "delta/cache/store/answer.h"

namespace delta::store::answer_table {

/// What the ledger, the policy and the directory call the table. Zero if there is none, as in the
/// catalog of 1.0.
policy::HeapId id();

/// Just after a start, waits for an applier to list what the table has.
void await_listing(policy::HeapId table);

/// Missing if the answer is gone, or the table is being rewritten.
std::optional<AnswerContent> read(policy::HeapId table, const AnswerSummary& answer);
/// Quicker, since it leaves out the rows.
std::optional<AnswerContent> read_without_rows(policy::HeapId table, const AnswerSummary& answer);

/// Drops the answers for which `is_unwanted` is true, and waits until their rows are deleted.
void discard(const std::function<bool(const AnswerSummary&)>& is_unwanted);
/// Drops those whose mapping or one of whose tables is gone or redefined.
void sweep();

// These two are for an applier, outside any transaction.

/// Lists what the table has, and tells the ledger and the policy. False if it must be tried again.
bool announce();
/// Makes room for the answers that wait, writes them, and deletes those that were dropped. Returns
/// whether there was anything to do.
bool catch_up();

}  // namespace delta::store::answer_table
