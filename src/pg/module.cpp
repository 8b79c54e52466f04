#include "delta/pg/module.h"

#include "delta/pg/error.h"

extern "C" {
#include "miscadmin.h"
#include "utils/guc.h"

PG_MODULE_MAGIC;
void _PG_init();
}

namespace delta::pg {
namespace {

bool was_preloaded = false;

}  // namespace

bool preloaded() { return was_preloaded; }

void require_preload() {
  if (was_preloaded) return;
  throw Error(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, "delta is not preloaded",
              "Add delta to shared_preload_libraries and restart the server.",
              "A cache needs shared memory. A repository does not.");
}

}  // namespace delta::pg

void _PG_init() {
  delta::pg::was_preloaded = process_shared_preload_libraries_in_progress;
  delta::pg::entry(delta::pg::AtLoad::run_all);
  MarkGUCPrefixReserved("delta");
}
