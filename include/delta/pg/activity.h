#pragma once

namespace delta::pg {

/// Shows a background worker as active in pg_stat_activity, until the end of the scope.
class Activity {
 public:
  explicit Activity(const char* description);
  Activity(const Activity&) = delete;
  Activity& operator=(const Activity&) = delete;
  ~Activity();
};

}  // namespace delta::pg
