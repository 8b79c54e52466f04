#pragma once

#include "delta/pg/error.h"

struct EState;
struct ResultRelInfo;

namespace delta::pg {

/// The role whose privileges let a statement write to `table`: a view's owner, or the current user.
/// A partition that rows are routed to is written as its root is.
Ereports<Oid> role_writing(ResultRelInfo* table, EState* statement);

}  // namespace delta::pg
