#include "delta/source/remote/connection_pool.h"

#include <algorithm>
#include <list>

#include "delta/pg/hook.h"
#include "delta/pg/syscache_watch.h"

extern "C" {
#include "access/xact.h"
#include "utils/syscache.h"
}

namespace delta::remote {
namespace {

/// Nested statements can have many sessions out at once. Few are worth keeping afterwards.
constexpr int max_idle_for_each_mapping = 2;

struct Kept {
  explicit Kept(const Login& login) : session(login) {}
  Session session;
  uint32 server_hash = 0;
  uint32 mapping_hash = 0;
  bool lent = false;
  bool outdated = false;
};

struct Sessions {
  std::list<Kept> kept;
  std::vector<std::shared_ptr<Session>> of_transaction;
};

/// Never destroyed, since borrowers may outlive static objects at exit.
Sessions& sessions() {
  static auto* const all = new Sessions;
  return *all;
}

bool is_idle_for(const Kept& kept, Oid mapping) {
  return !kept.lent && kept.session.login().mapping == mapping;
}

void close_outdated() {
  sessions().kept.remove_if([](const Kept& kept) { return kept.outdated && !kept.lent; });
}

void take_back(Kept& kept) noexcept {
  kept.session.release();
  const Login& login = kept.session.login();
  const auto idle = std::ranges::count_if(
      sessions().kept, [&](const Kept& other) { return is_idle_for(other, login.mapping); });
  kept.outdated |=
      !kept.session.is_open() || !login.keep_connections || idle >= max_idle_for_each_mapping;
  kept.lent = false;
  close_outdated();
}

void on_catalog_change(Datum /*argument*/, int cache, uint32 hash) {
  for (Kept& kept : sessions().kept) {
    const uint32 own = cache == FOREIGNSERVEROID ? kept.server_hash : kept.mapping_hash;
    kept.outdated |= hash == 0 || hash == own;
  }
  close_outdated();
}

bool has_chosen_snapshot = false;

void on_transaction_event(XactEvent event, void* /*argument*/) {
  if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PARALLEL_PRE_COMMIT ||
      event == XACT_EVENT_PRE_PREPARE) {
    return;
  }
  sessions().of_transaction.clear();
  has_chosen_snapshot = false;
}

void register_callbacks_once() {
  static bool registered = false;
  if (std::exchange(registered, true)) return;
  pg::call([] {
    pg::watch_syscache(FOREIGNSERVEROID, on_catalog_change);
    pg::watch_syscache(USERMAPPINGOID, on_catalog_change);
  });
  pg::watch_transactions<on_transaction_event>();
}

uint32 hash_of(SysCacheIdentifier cache, Oid object) {
  return pg::call([&] { return GetSysCacheHashValue1(cache, ObjectIdGetDatum(object)); });
}

Kept& find_or_add(const Login& login) {
  const uint32 server_hash = hash_of(FOREIGNSERVEROID, login.server);
  const uint32 mapping_hash = hash_of(USERMAPPINGOID, login.mapping);
  for (Kept& kept : sessions().kept) {
    if (is_idle_for(kept, login.mapping) && kept.session.login().options == login.options) {
      return kept;
    }
  }
  Kept& kept = sessions().kept.emplace_back(login);
  kept.server_hash = server_hash;
  kept.mapping_hash = mapping_hash;
  return kept;
}

/// A write must come in the same remote transaction as the reads before it, for SERIALIZABLE to see
/// the conflicts of both. A subtransaction's READ ONLY ends with it.
Isolation isolation_of_transaction() {
  if (XactReadOnly && !IsSubTransaction()) return Isolation::read_only_snapshot;
  return IsolationIsSerializable() ? Isolation::serializable : Isolation::repeatable_read;
}

}  // namespace

std::shared_ptr<Session> borrow(const Login& login) {
  register_callbacks_once();
  Kept& kept = find_or_add(login);
  kept.lent = true;
  kept.session.require_password(login.password_required);
  return {&kept.session, [&kept](Session*) { take_back(kept); }};
}

bool is_connected(Oid server) {
  return std::ranges::any_of(sessions().kept, [&](const Kept& kept) {
    return kept.session.login().server == server && kept.session.is_open();
  });
}

std::vector<OpenSession> open_sessions() {
  std::vector<OpenSession> open;
  for (const Kept& kept : sessions().kept) {
    if (!kept.session.is_open()) continue;
    const Login& login = kept.session.login();
    open.push_back({login.server, login.mapping, login.server_name, !kept.outdated, kept.lent,
                    kept.session.remote_pid()});
  }
  return open;
}

bool close_idle_sessions(std::optional<Oid> server) {
  return sessions().kept.remove_if([&](const Kept& kept) {
    return !kept.lent && (!server || kept.session.login().server == *server);
  }) > 0;
}

bool transaction_keeps_snapshot() { return IsolationUsesXactSnapshot() || has_chosen_snapshot; }

void keep_snapshot_from_now() {
  register_callbacks_once();
  has_chosen_snapshot = true;
}

std::shared_ptr<Session> borrow_for_transaction(const Login& login) {
  std::shared_ptr<Session> leader;
  for (const std::shared_ptr<Session>& session : sessions().of_transaction) {
    if (session->login().mapping == login.mapping) return session;
    if (!leader && session->login().server == login.server) leader = session;
  }
  std::shared_ptr<Session> session = borrow(login);
  session->pin(leader ? leader->export_snapshot() : "", isolation_of_transaction());
  sessions().of_transaction.push_back(session);
  return session;
}

}  // namespace delta::remote
