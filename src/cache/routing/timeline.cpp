#include "delta/cache/routing/timeline.h"

#include <algorithm>
#include <climits>
#include <map>

#include "delta/cache/store/ledger.h"
#include "delta/pg/clock.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/source/transaction.h"

extern "C" {
#include "utils/guc.h"
}

namespace delta::routing::timeline {
namespace {

int staleness_milliseconds = 0;
bool forward_only = true;

const pg::Settings define_setting([] {
  pg::call([] {
    DefineCustomIntVariable(
        "delta.staleness", "Sets how old an answer from a Delta foreign table may be.",
        "At zero, it includes every commit that had finished at the repository.",
        &staleness_milliseconds, 0, 0, INT_MAX, PGC_USERSET, GUC_UNIT_MS, nullptr, nullptr,
        nullptr);
    DefineCustomBoolVariable("delta.forward_only",
                             "Keeps a connection from seeing an earlier instant than it has seen.",
                             "When off, a statement may show any instant within delta.staleness.",
                             &forward_only, true, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  });
});

/// What the connection has seen of one server.
struct Floor : coverage::Window {
  void raise_to(coverage::Moment moment, std::int64_t answer = 0) {
    if (moment <= not_before) return;
    not_before = moment;
    set_by = answer;
  }

  /// When it last saw stored rows.
  coverage::Moment raised_at = coverage::never;
  /// Any snapshot that was taken after this has a serial of `earliest` or more.
  coverage::Moment earliest_at = coverage::never;
  /// The answer whose own snapshot `not_before` stands for, if any. It may be shown again.
  std::int64_t set_by = 0;
};
std::map<Oid, Floor> floors;

coverage::Moment oldest_allowed(Oid server, coverage::Moment start) {
  return std::max({store::ledger::trusted_since(server), source::last_commit(server),
                   start - coverage::Moment{staleness_milliseconds} * 1000});
}

}  // namespace

coverage::Window window(Oid server, coverage::Moment start) {
  coverage::Window window;
  if (forward_only) window = floors[server];
  window.not_before = std::max(window.not_before, oldest_allowed(server, start));
  return window;
}

bool needs_the_present() { return staleness_milliseconds == 0; }

void saw_stored(Oid server, const coverage::Window& window, const coverage::Validity& rows) {
  Floor& floor = floors[server];
  floor.raised_at = pg::monotonic_now();
  floor.raise_to(window.not_before);
  const coverage::Serial seen = std::max(window.earliest, rows.from);
  if (seen <= floor.earliest) return;
  floor.earliest = seen;
  floor.earliest_at = floor.raised_at;
}

void saw_shipped(Oid server) { floors[server].raise_to(pg::monotonic_now()); }

void saw_shipped(Oid server, std::int64_t answer, coverage::Moment taken_by) {
  floors[server].raise_to(taken_by, answer);
}

bool admits_shipped(Oid server, coverage::Moment start, std::int64_t answer,
                    const coverage::Validity& bounds) {
  if (bounds.at < oldest_allowed(server, start)) return false;
  const Floor& floor = floors[server];
  return !forward_only || ((bounds.at >= floor.not_before || floor.set_by == answer) &&
                           (bounds.from >= floor.earliest || bounds.at >= floor.earliest_at));
}

void saw_present(Oid server, coverage::Serial serial, coverage::Moment at) {
  Floor& floor = floors[server];
  // An open cursor's snapshot may well be older than what later statements have seen.
  if (serial >= floor.earliest || at < floor.raised_at) return;
  floor.raise_to(at);
  floor.earliest = serial;
}

}  // namespace delta::routing::timeline
