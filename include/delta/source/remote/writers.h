#pragma once

// The sessions in which the local transaction has written, one for each user mapping. They follow
// its subtransactions, and commit just before it does.

#include <memory>

#include "delta/source/remote/session.h"
#include "delta/source/transaction.h"

namespace delta::remote {

/// The session for a write or a locking read. Its transaction begins with its next request.
std::shared_ptr<Session> session_for_writing(const Login& login);

/// That session, if a statement with this viewpoint must read in it. Otherwise null.
std::shared_ptr<Session> writer_seen_from(Oid mapping, source::Viewpoint::Number viewpoint);

}  // namespace delta::remote
