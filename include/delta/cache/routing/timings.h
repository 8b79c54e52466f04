#pragma once

// What the guard knows of each form of query and of each link, in shared memory. Any of it may be
// lost. Each form has a lock of its own, and a link none.

#include <cstdint>
#include <functional>

#include "delta/core/decision/time_account.h"
#include "delta/pg/error.h"

namespace delta::routing::timings {

/// Queries that differ only in their constants.
struct Form {
  std::uint64_t hash = 0;
  /// The first that they read.
  Oid table = InvalidOid;
};

decision::TimeAccount account_of(const Form& form);
/// `change` runs under a spinlock, so it must be short, and may not throw.
void change_account(const Form& form, const std::function<void(decision::TimeAccount&)>& change);
/// False if no form of the table has lately been strained. This spares most hits the work of
/// finding their form.
bool may_be_strained(Oid table);

decision::LinkSpeed speed_of(Oid server);
void note_request(Oid server, const decision::FetchWork& work, decision::Seconds waited);

}  // namespace delta::routing::timings
