#pragma once

// A repository knows which of its changes its versions outlast, but not what the cache has
// declared.

#include "delta/source/remote/link.h"
#include "delta/source/source.h"

namespace delta::published {

/// Gives each reset in `result` its best reason, and makes one of each redefinition that the cache
/// cannot follow.
void judge_redefinitions(remote::Link& link, const source::SyncCall& call,
                         source::SyncResult& result);

}  // namespace delta::published
