#include "delta/routing/timeline.h"

#include <algorithm>
#include <climits>
#include <map>

#include "delta/pg/clock.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/store/ledger.h"

extern "C" {
#include "utils/guc.h"
}

namespace delta::routing::timeline {
namespace {

int staleness_milliseconds = 0;

const pg::AtLoad define_setting([] {
  pg::call([] {
    DefineCustomIntVariable(
        "delta.staleness", "Sets how old an answer from a Delta foreign table may be.",
        "At zero, it includes every commit that had finished at the repository.",
        &staleness_milliseconds, 0, 0, INT_MAX, PGC_USERSET, GUC_UNIT_MS, nullptr, nullptr,
        nullptr);
  });
});

/// For each server, what the connection has seen.
std::map<Oid, coverage::Window> floors;

}  // namespace

coverage::Window window(Oid server, coverage::Moment start) {
  coverage::Window window = floors[server];
  window.not_before = std::max({window.not_before, store::ledger::trusted_since(server),
                                start - coverage::Moment{staleness_milliseconds} * 1000});
  return window;
}

void saw_stored(Oid server, const coverage::Window& window, const coverage::Validity& rows) {
  coverage::Window& floor = floors[server];
  floor.not_before = std::max(floor.not_before, window.not_before);
  floor.earliest = std::max({floor.earliest, window.earliest, rows.from});
}

void saw_shipped(Oid server) { floors[server].not_before = pg::monotonic_now(); }

void saw_present(Oid server, coverage::Position position, coverage::Moment at) {
  coverage::Window& floor = floors[server];
  if (position < floor.earliest) floor = {std::max(floor.not_before, at), position};
}

}  // namespace delta::routing::timeline
