#pragma once

#include "delta/pg/server.h"

extern "C" {
#include "miscadmin.h"
#include "utils/guc.h"
}

namespace delta::pg {

/// Acts as `role` until the end of the scope, and lets its code leave nothing in the session.
class RestrictedRole {
 public:
  explicit RestrictedRole(Oid role) : settings_level_(NewGUCNestLevel()) {
    GetUserIdAndSecContext(&previous_role_, &previous_context_);
    SetUserIdAndSecContext(role, previous_context_ | SECURITY_RESTRICTED_OPERATION);
  }
  RestrictedRole(const RestrictedRole&) = delete;
  RestrictedRole& operator=(const RestrictedRole&) = delete;
  ~RestrictedRole() {
    AtEOXact_GUC(false, settings_level_);
    SetUserIdAndSecContext(previous_role_, previous_context_);
  }

 private:
  int settings_level_;
  Oid previous_role_ = InvalidOid;
  int previous_context_ = 0;
};

}  // namespace delta::pg
