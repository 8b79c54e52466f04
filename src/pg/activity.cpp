#include "delta/pg/activity.h"

#include "delta/pg/server.h"

extern "C" {
#include "access/xact.h"
#include "utils/backend_status.h"
}

namespace delta::pg {

Activity::Activity(const char* description) {
  SetCurrentStatementStartTimestamp();
  pgstat_report_activity(STATE_RUNNING, description);
}

Activity::~Activity() { pgstat_report_activity(STATE_IDLE, nullptr); }

}  // namespace delta::pg
