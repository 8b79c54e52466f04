// The part of a Session that only a transaction which writes has need of.

#include <algorithm>

#include "delta/source/remote/anchors.h"
#include "delta/source/remote/session.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/xact.h"
}

namespace delta::remote {

void Session::begin_writing() {
  if (!transaction_) pin({}, Isolation::read_committed);
  transaction_->savepoints.emplace();
}

std::vector<pg::Result> Session::write(Request request,
                                       std::span<const source::Viewpoint::Number> readers) {
  drop_spent_anchors();
  std::map<source::Viewpoint::Number, Cursor> anchors;
  for (const source::Viewpoint::Number reader : readers) {
    if (transaction_->anchors.contains(reader)) continue;
    const Cursor anchor{transaction_->cursors + static_cast<int>(anchors.size()) + 1};
    anchors.emplace(reader, anchor);
    request.statements.insert(
        request.statements.begin(),
        {"DECLARE " + name_of(anchor) + " NO SCROLL CURSOR FOR " + anchor_sql({})});
  }
  request.writes = true;
  std::vector<pg::Result> results;
  run(request, &results);
  results.erase(results.begin(), results.begin() + std::ssize(anchors));
  transaction_->cursors += static_cast<int>(anchors.size());
  for (const auto& [reader, anchor] : anchors) transaction_->open_cursors.insert(anchor);
  transaction_->anchors.merge(anchors);
  return results;
}

std::optional<Cursor> Session::anchor_for(source::Viewpoint::Number reader, bool shares_instant) {
  if (!is_writing() || reader == source::Viewpoint::Number::present) return std::nullopt;
  drop_spent_anchors();
  if (const auto found = transaction_->anchors.find(reader); found != transaction_->anchors.end()) {
    return found->second;
  }
  if (!shares_instant || transaction_->isolation != Isolation::read_committed) return std::nullopt;
  return transaction_->anchors[reader] = open_cursor({{{anchor_sql(to_read_)}}}, 0).first;
}

/// A rollback that closes an anchor also undoes the writes that it was to hide.
void Session::drop_spent_anchors() {
  std::erase_if(transaction_->anchors, [&](const auto& entry) {
    if (!source::Viewpoint::may_read(entry.first, login_.server)) close_cursor(entry.second);
    return !transaction_->open_cursors.contains(entry.second);
  });
}

void Session::commit_subtransaction(int level) noexcept {
  if (is_writing()) transaction_->savepoints->commit(level);
}

void Session::abort_subtransaction(int level) noexcept {
  if (!is_writing()) return;
  Transaction& transaction = *transaction_;
  const std::optional<Savepoints::Savepoint> savepoint = transaction.savepoints->abort(level);
  if (!savepoint) return;
  // Its locks should go at once. If this fails, so will all that follows, and the commit.
  char sql[64];
  snprintf(sql, sizeof sql, "ROLLBACK TO %s", savepoint->name.c_str());
  connection_.post(sql);
  note_failure();
  transaction.failed = false;
  transaction.needs_savepoint = true;
  transaction.unsaved_cursor = {};
  const auto is_closed = [&](Cursor cursor) { return cursor > Cursor{savepoint->cursors}; };
  std::erase_if(transaction.open_cursors, is_closed);
  std::erase_if(transaction.unwanted_cursors, is_closed);
}

void Session::check_deferred_constraints() {
  if (holds_snapshot()) write({{{"SET CONSTRAINTS ALL IMMEDIATE"}}});
}

void Session::commit() {
  if (!holds_snapshot()) return;
  if (!connection_.is_alive() || connection_.is_busy()) throw lost_transaction();
  check_not_aborted();
  std::vector<pg::Statement> statements{{"COMMIT"}};
  if (transaction_->failed) statements.insert(statements.begin(), {"ROLLBACK TO s"});

  const auto unknown_outcome = [&](const std::string& cause) {
    return pg::Error(
        ERRCODE_TRANSACTION_RESOLUTION_UNKNOWN,
        "the outcome of the commit on server \"" + login_.server_name + "\" is unknown",
        "Check whether the writes are there before making them again.",
        "The commit was sent, but no answer came (" + cause + "). Local changes are rolled back.");
  };
  std::string outcome;
  try {
    outcome = connection_.run(statements).back().tag();
  } catch (const pg::Unreachable& error) {
    throw unknown_outcome(error.message);
  } catch (const pg::ServerError& error) {
    error.reword(unknown_outcome(error.data->message));
    throw;
  }
  if (outcome != "COMMIT") throw aborted_transaction();
  transaction_.reset();
}

/// A failed write has no savepoint but that of its subtransaction, which must have been aborted.
void Session::check_not_aborted() const {
  if (is_writing() && transaction_->failed && transaction_->needs_savepoint) {
    throw aborted_transaction();
  }
}

pg::Error Session::aborted_transaction() const {
  return {
      ERRCODE_IN_FAILED_SQL_TRANSACTION,
      "the transaction on server \"" + login_.server_name + "\" was aborted by an earlier error",
      "Start the transaction again."};
}

pg::Unreachable Session::lost_transaction() const {
  if (!is_writing()) {
    return {ERRCODE_CONNECTION_FAILURE,
            "lost the snapshot held on server \"" + login_.server_name + "\"",
            "Start the transaction again.",
            "Its connection was closed by an earlier error or cancel."};
  }
  return {ERRCODE_CONNECTION_FAILURE,
          "lost the transaction on server \"" + login_.server_name + "\"",
          "Start the transaction again.",
          "Its connection was closed by an error, a cancel or hold_timeout. None of its writes "
          "was committed."};
}

/// Triggers and defaults should not act on the settings that some earlier query has left.
void Session::add_resets(const Settings& wanted, std::vector<pg::Statement>& statements) {
  const std::string reset = "$default";
  for (const std::string& name : transaction_->changed_settings) {
    if (wanted.contains(name) || standard_settings().contains(name)) continue;
    if (std::exchange(transaction_->settings[name], reset) == reset) continue;
    statements.push_back({"SET LOCAL " + identifier(name) + " TO DEFAULT"});
  }
}

void Session::add_mirrored_savepoint(std::vector<pg::Statement>& statements) {
  const auto name = transaction_->savepoints->add_for_write(GetCurrentTransactionNestLevel(),
                                                            transaction_->cursors);
  if (name) statements.push_back({"SAVEPOINT " + *name});
}

}  // namespace delta::remote
