#pragma once

// The operations that one run tries for the store, set against those that have failed before. A
// failure becomes an obstacle, so that the query ships, and is remembered as a setback.

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "delta/cache/routing/store_lookup.h"
#include "delta/cache/store/setbacks.h"

namespace delta::routing {

class Attempts {
 public:
  using Body = std::function<std::optional<pg::Error>()>;

  Attempts(const StoreLookup& lookup, source::Source& source) : lookup_(lookup), source_(source) {}

  /// The table's heap, which is made if need be.
  store::HeapOrRefusal ensure_heap(Oid table, source::Turn& turn, coverage::Moment deadline);

  /// Why a setback stands in the way of the operation, if one does, as of the lookup's last look.
  std::optional<std::string> setback(store::Operation operation);
  /// As in setbacks::Standing, of what `setback` found.
  double shipped_bytes() const { return shipped_bytes_; }
  /// Tries the operation. `byte_limit` is the one that it gives the repository.
  Obstacle make(store::Operation operation, const Body& body, double byte_limit = space::infinity);
  /// The operation has brought all that was wanted.
  void succeed(store::Operation operation);

  /// The query has been shipped. Only then is a failure recorded: where shipping fails too, as for
  /// a revoked table, the operation was not to blame.
  void charge(double shipped_bytes);

 private:
  std::vector<store::Attempt> attempts_for(store::Operation operation) const;
  std::optional<std::string> setback(store::Attempt attempt);

  const StoreLookup& lookup_;
  source::Source& source_;
  /// Those that have had setbacks before.
  std::vector<store::Attempt> troubled_;
  double shipped_bytes_ = 0;

  struct Failure {
    std::vector<store::Attempt> attempts;
    pg::Error error;
    double lost_bytes = 0;
    double byte_limit = space::infinity;
  };
  std::optional<Failure> failure_;
};

}  // namespace delta::routing
