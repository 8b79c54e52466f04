#pragma once

// Brings ticks and rows from a repository into the store.

#include <optional>
#include <span>

#include "delta/cache/store/batch.h"
#include "delta/cache/store/probe.h"
#include "delta/source/source.h"

namespace delta::store {

/// A repository sends no more rows than this at once, whatever the limit.
inline constexpr double largest_reply = 256 << 20;

/// Asks for `columns` of the rows that have certain values of a unique key.
struct UniqueLookup {
  std::vector<int> by;
  /// Each has a value for each of `by`, of the type in which the heap stores that column.
  std::vector<std::vector<Datum>> values;
  /// With the heap's base columns.
  coverage::ColumnSet columns;
};

/// What to bring for one heap, besides a tick.
struct FetchOrder {
  /// Of all the objects that the order names.
  const Probe* probe = nullptr;
  /// Only what is not held of these crosses the link. They have the heap's base columns.
  coverage::Regions wanted;
  /// The stale objects under these keys are brought up to date, and none under them is evicted.
  space::RangeSet footprint;
  /// So are those that turn out to have changed, at the price of describing all their regions.
  bool pull_all = false;
  std::optional<wire::TableRequest::Top> top;
  std::uint64_t byte_limit = 0;
  /// These two need a description that `finds_rows`. A follow names its table by the place of its
  /// order.
  std::vector<UniqueLookup> lookups;
  std::vector<wire::TableRequest::Follow> follows;
  /// The query takes a row that has some values of a unique key to be the only one.
  bool relies_on_unique_keys = false;
  /// The caller would rather get the reply as `undelivered`, to fetch more while that is stored.
  bool delivers_itself = false;
};

/// What was moved to and from other caches, which the source's own traffic leaves out.
struct PeerTraffic {
  std::int64_t bytes = 0;
  policy::Cost cost = 0;

  PeerTraffic& operator+=(const PeerTraffic& other) {
    bytes += other.bytes;
    cost += other.cost;
    return *this;
  }
};

/// Values of a unique key that no row had, in the snapshot of a fetch. They last as long as the
/// order and the current memory context.
struct Absence {
  const Heap* heap = nullptr;
  std::vector<int> by;
  std::vector<std::vector<Datum>> values;
};

struct Receipt {
  /// Set if rows were refused or could not be stored.
  std::optional<pg::Error> failure;
  /// The store was not written: all that the probes found is valid at this tick too.
  bool unchanged = false;
  /// A held object in a footprint had changed, and was not known to have.
  bool surprised = false;
  coverage::Serial serial{};
  coverage::Moment at = coverage::never;
  PeerTraffic peers;
  std::vector<Absence> absent;
  /// Never a reply that reports changes. Until it is stored, the next would report them again.
  std::optional<Delivery> undelivered;
};

/// The failure of a fetch from a repository that no longer knows the version held.
pg::Error history_lost();
/// Whether a fetch failed because its rows would have passed the limit. None were sent then.
bool is_too_large(const pg::Error& failure);

/// Lets a heap rest, if the failure to store its rows is likely to recur.
void note_failed_delivery(const Heap& heap, const pg::Error& failure);

/// One round trip, and then the wait for the applier.
Receipt fetch(source::Source& source, std::span<const FetchOrder> orders);

}  // namespace delta::store
