#include "delta/cache/store/deferred_fills.h"

#include <algorithm>
#include <array>

#include "delta/cache/store/worker_slots.h"
#include "delta/core/wire/bytes.h"
#include "delta/core/wire/regions.h"
#include "delta/pg/clock.h"
#include "delta/pg/shared.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::store {
namespace {

/// Its job may have been lost, or its loader killed.
constexpr coverage::Moment deferral_lifetime = 60'000'000;

struct Deferral {
  bool is_live(coverage::Moment now) const { return now < expires_at; }

  coverage::Moment expires_at = coverage::never;
  policy::HeapId heap = 0;
  Oid user = InvalidOid;
  /// Zero until a loader has taken it.
  int loader = 0;
  std::size_t size = 0;
  char regions[16 << 10];
};

pg::Shared<std::array<Deferral, 64>> deferrals("delta deferred fills");

/// Ranges that are too many to name are merged, at the price of some rows.
std::string briefly(const Heap& heap, coverage::Regions regions) {
  for (int bits = 1; bits < 62; ++bits) {
    wire::Writer writer;
    wire::write_region_list(writer, regions, wire::newest_format);
    std::string bytes = std::move(writer).finish();
    if (bytes.size() <= sizeof Deferral::regions) return bytes;
    for (coverage::Region& region : regions) {
      region.keys = region.keys.rounded_out(bits) & heap.description.curve.all_keys();
    }
  }
  return {};
}

void add_regions(coverage::Regions& regions, const Deferral& deferral) {
  wire::Reader reader({deferral.regions, deferral.size});
  for (const coverage::Region& region : wire::read_region_list(reader, wire::newest_format)) {
    coverage::gather(regions, region);
  }
}

}  // namespace

void defer_fill(const Heap& heap, Oid user, const coverage::Regions& regions) {
  const std::string bytes = briefly(heap, regions);
  if (bytes.empty()) return;
  const coverage::Moment now = pg::monotonic_now();
  {
    const auto all = deferrals.write();
    Deferral& deferral = *std::ranges::min_element(*all, {}, &Deferral::expires_at);
    if (deferral.is_live(now)) return;
    deferral.expires_at = now + deferral_lifetime;
    deferral.heap = heap.id();
    deferral.user = user;
    deferral.loader = 0;
    deferral.size = bytes.copy(deferral.regions, bytes.size());
  }
  enqueue({Job::Kind::fill, heap.id(), user});
}

bool is_being_filled(const Heap& heap, const space::RangeSet& keys) {
  const coverage::Moment now = pg::monotonic_now();
  coverage::Regions regions;
  const auto all = deferrals.read();
  for (const Deferral& deferral : *all) {
    if (deferral.is_live(now) && deferral.heap == heap.id()) add_regions(regions, deferral);
  }
  return !regions.empty() && coverage::keys_of(regions).contains(keys);
}

DeferredFills::DeferredFills(policy::HeapId heap, Oid user) {
  const coverage::Moment now = pg::monotonic_now();
  const auto all = deferrals.write();
  for (Deferral& deferral : *all) {
    if (!deferral.is_live(now) || deferral.loader != 0) continue;
    if (deferral.heap != heap || deferral.user != user) continue;
    add_regions(regions_, deferral);
    deferral.loader = MyProcPid;
    deferral.expires_at = now + deferral_lifetime;
  }
}

DeferredFills::~DeferredFills() {
  const auto all = deferrals.write();
  for (Deferral& deferral : *all) {
    if (deferral.loader == MyProcPid) deferral.expires_at = coverage::never;
  }
}

}  // namespace delta::store
