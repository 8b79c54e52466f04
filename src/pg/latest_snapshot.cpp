#include "delta/pg/latest_snapshot.h"

#include <vector>

#include "delta/pg/error.h"

extern "C" {
#include "access/xact.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"
}

namespace delta::pg {
namespace {

std::vector<LatestSnapshot*> registered;
bool watching_transactions = false;

}  // namespace

LatestSnapshot::LatestSnapshot() {
  registered.reserve(registered.size() + 1);
  snapshot_ = call([] {
    if (!watching_transactions) {
      RegisterXactCallback([](XactEvent, void*) { release_all(); }, nullptr);
      watching_transactions = true;
    }
    return RegisterSnapshotOnOwner(GetLatestSnapshot(), TopTransactionResourceOwner);
  });
  registered.push_back(this);
}

LatestSnapshot::~LatestSnapshot() { release(); }

void LatestSnapshot::release() {
  if (snapshot_ == nullptr) return;
  UnregisterSnapshotFromOwner(snapshot_, TopTransactionResourceOwner);
  snapshot_ = nullptr;
  std::erase(registered, this);
}

void LatestSnapshot::release_all() {
  while (!registered.empty()) registered.back()->release();
}

}  // namespace delta::pg
