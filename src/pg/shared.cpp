#include "delta/pg/shared.h"

#include "delta/pg/module.h"

extern "C" {
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
}

namespace delta::pg {
namespace {

SharedArea* first_area = nullptr;
int64 exclusive_acquisitions = 0;
shmem_request_hook_type previous_request_hook = nullptr;
shmem_startup_hook_type previous_startup_hook = nullptr;

const AtLoad install_hooks([] {
  if (!preloaded()) return;
  previous_request_hook = shmem_request_hook;
  shmem_request_hook = SharedArea::request_all;
  previous_startup_hook = shmem_startup_hook;
  shmem_startup_hook = SharedArea::attach_all;
});

}  // namespace

SharedArea::SharedArea(const char* name, std::size_t size, void (*construct)(void*)) noexcept
    : name_(name), size_(size), construct_(construct), next_(first_area) {
  first_area = this;
}

void SharedArea::request_all() {
  if (previous_request_hook != nullptr) previous_request_hook();
  for (const SharedArea* area = first_area; area != nullptr; area = area->next_) {
    RequestAddinShmemSpace(area->size_);
    RequestNamedLWLockTranche(area->name_, 1);
  }
}

void SharedArea::attach_all() {
  if (previous_startup_hook != nullptr) previous_startup_hook();
  LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
  for (SharedArea* area = first_area; area != nullptr; area = area->next_) {
    bool found = false;
    area->memory_ = ShmemInitStruct(area->name_, area->size_, &found);
    area->lock_ = &GetNamedLWLockTranche(area->name_)->lock;
    if (!found) area->construct_(area->memory_);
  }
  LWLockRelease(AddinShmemInitLock);
}

void SharedArea::acquire(LWLockMode mode) const {
  require_preload();
  LWLockAcquire(lock_, mode);
  if (mode == LW_EXCLUSIVE) ++exclusive_acquisitions;
}

}  // namespace delta::pg

/// How often this process has locked any area exclusively. The extension does not declare it; the
/// tests of what a hit may lock do.
DELTA_SQL_FUNCTION(delta_exclusive_locks) { PG_RETURN_INT64(delta::pg::exclusive_acquisitions); }
