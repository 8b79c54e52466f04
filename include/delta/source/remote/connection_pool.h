#pragma once

// This backend's kept sessions. A session is released and kept again when its last borrower lets
// go, and closed when its server or user mapping is altered or dropped.

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "delta/source/remote/session.h"

namespace delta::remote {

/// A session that nobody else is using.
std::shared_ptr<Session> borrow(const Login& login);

/// Whether this backend has an open session with the server, under any mapping.
bool is_connected(Oid server);

struct OpenSession {
  Oid server = InvalidOid;
  Oid mapping = InvalidOid;
  /// As it was at login.
  std::string server_name;
  bool is_valid = false;
  bool is_in_use = false;
  std::int32_t remote_pid = 0;
};
std::vector<OpenSession> open_sessions();

/// Those of one server, or of all. Returns whether there were any.
bool close_idle_sessions(std::optional<Oid> server);

/// Whether the local transaction must see one instant from its first statement to its last.
bool transaction_keeps_snapshot();
/// Makes that so for the rest of the transaction, which must not have written yet.
void keep_snapshot_from_now();

/// The pinned session that all statements of the local transaction share for this mapping. Those of
/// one server have one snapshot.
std::shared_ptr<Session> borrow_for_transaction(const Login& login);

}  // namespace delta::remote
