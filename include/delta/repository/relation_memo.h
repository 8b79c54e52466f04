#pragma once

// What a writer works out from the catalogs costs more than a one-row insert, so it is kept between
// transactions. All of it is forgotten when any relation's definition changes, which is rare, and
// spares asking what each value depends on.

#include <cstdint>
#include <map>
#include <memory>
#include <utility>

#include "delta/pg/error.h"

extern "C" {
#include "utils/inval.h"
#include "utils/syscache.h"
}

namespace delta::repository {

/// Rises whenever this process hears that some relation, column or index has changed. It listens
/// to the catalog caches, since a process dies if over ten callbacks listen to the relation cache.
inline std::uint64_t relation_changes() {
  static std::uint64_t changes = 0;
  if (changes == 0) {
    changes = 1;
    for (const int cache : {RELOID, ATTNUM, INDEXRELID}) {
      pg::call([&] {
        CacheRegisterSyscacheCallback(
            cache, [](Datum, int, uint32) { ++changes; }, 0);
      });
    }
  }
  return changes;
}

template <typename Key, typename Value>
class RelationMemo {
 public:
  using Pointer = std::shared_ptr<const Value>;

  /// `make` gives a Pointer, which is kept unless it is null. The caller must have locked what that
  /// reads, or it would not have heard of a change.
  template <typename Make>
  Pointer get(const Key& key, const Make& make) {
    const std::uint64_t changes = relation_changes();
    if (std::exchange(changes_, changes) != changes || values_.size() >= most_values) {
      values_.clear();
    }
    if (const auto known = values_.find(key); known != values_.end()) return known->second;
    Pointer made = make();
    if (made) values_.emplace(key, made);
    return made;
  }

 private:
  static constexpr std::size_t most_values = 1024;

  std::map<Key, Pointer> values_;
  std::uint64_t changes_ = 0;
};

}  // namespace delta::repository
