#include "delta/source/remote/writers.h"

#include <algorithm>
#include <vector>

#include "delta/pg/hook.h"
#include "delta/source/remote/connection_pool.h"

extern "C" {
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/predicate.h"
}

namespace delta::remote {
namespace {

struct Writer {
  std::shared_ptr<Session> session;
  source::Viewpoint::Number first_to_see{};
};

/// Never destroyed, since the pool must outlive them.
std::vector<Writer>& writers() {
  static auto* const all = new std::vector<Writer>;
  return *all;
}

std::string name_of(const Writer& writer) {
  return "server \"" + writer.session->login().server_name + "\"";
}

void commit_one(const Writer& writer) {
  Session& session = *writer.session;
  try {
    session.commit();
  } catch (...) {
    source::note_commit(session.login().address);
    throw;
  }
  source::note_commit(session.login().address);
}

/// Without two-phase commit, a failure after the first commit cannot undo it. So whatever can be
/// found wrong beforehand is sought first.
void commit_writers() {
  if (IsolationIsSerializable()) pg::call(PreCommit_CheckForSerializationFailure);
  for (std::size_t later = 1; later < writers().size(); ++later) {
    writers()[later].session->check_deferred_constraints();
  }
  std::string committed;
  for (const Writer& writer : writers()) {
    try {
      commit_one(writer);
    } catch (pg::Error& error) {
      error.detail = committed + error.detail;
      throw;
    }
    committed += "Writes on " + name_of(writer) + " have already been committed. ";
  }
}

void end_writers() noexcept {
  // A statement's link may hold its session a little longer.
  for (const Writer& writer : writers()) writer.session->release();
  writers().clear();
  source::forget_writes();
}

void follow_transaction(XactEvent event, void* /*argument*/) {
  if (writers().empty()) return;
  pg::entry([&] {
    if (event == XACT_EVENT_PRE_COMMIT) return commit_writers();
    if (event != XACT_EVENT_PRE_PREPARE) return end_writers();
    throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot PREPARE a transaction that has written on " + name_of(writers()[0]),
                    "Use COMMIT, or make the remote writes in a transaction of their own.");
  });
}

void follow_subtransaction(SubXactEvent event, SubTransactionId /*own*/,
                           SubTransactionId /*parent*/, void* /*argument*/) {
  const int level = GetCurrentTransactionNestLevel();
  for (const Writer& writer : writers()) {
    if (event == SUBXACT_EVENT_COMMIT_SUB) writer.session->commit_subtransaction(level);
    if (event == SUBXACT_EVENT_ABORT_SUB) writer.session->abort_subtransaction(level);
  }
}

std::shared_ptr<Session> add_writer(const Login& login) {
  pg::watch_transactions<follow_transaction>();
  pg::watch_subtransactions<follow_subtransaction>();
  const bool has_snapshot = transaction_keeps_snapshot();
  std::shared_ptr<Session> session = has_snapshot ? borrow_for_transaction(login) : borrow(login);
  // A failure to log in leaves the transaction as it was.
  session->require_password(login.password_required);
  session->profile();
  writers().push_back(
      {session, has_snapshot ? source::Viewpoint::Number{} : source::Viewpoint::next()});
  session->begin_writing();
  source::note_write(login.server);
  return session;
}

}  // namespace

std::shared_ptr<Session> session_for_writing(const Login& login) {
  pg::call([] {
    PreventCommandIfReadOnly("a write to a foreign table");
    PreventCommandIfParallelMode("a write to a foreign table");
  });
  std::shared_ptr<Session> session =
      writer_seen_from(login.mapping, source::Viewpoint::Number::present);
  if (!session) session = add_writer(login);
  session->require_password(login.password_required);
  // Another mapping may yet need the snapshot, which cannot be exported under a savepoint.
  if (transaction_keeps_snapshot() && IsSubTransaction()) session->export_snapshot();
  return session;
}

std::shared_ptr<Session> writer_seen_from(Oid mapping, source::Viewpoint::Number viewpoint) {
  const auto found = std::ranges::find_if(writers(), [&](const Writer& writer) {
    return writer.session->login().mapping == mapping && writer.first_to_see <= viewpoint;
  });
  return found == writers().end() ? nullptr : found->session;
}

}  // namespace delta::remote
