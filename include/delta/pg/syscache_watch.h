#pragma once

// A backend has only 64 slots for callbacks on the system caches, and ends if they run out. The
// server takes up to half of them as it goes, and other extensions need some too. So all of Delta's
// callbacks on one cache share a slot.

#include <array>
#include <cstddef>

#include "delta/pg/error.h"

extern "C" {
#include "utils/inval.h"
}

namespace delta::pg {

/// As CacheRegisterSyscacheCallback, with an argument of zero.
inline Ereports<void> watch_syscache(int cache, SyscacheCallbackFunction callback) {
  struct Watch {
    int cache;
    SyscacheCallbackFunction callback;
  };
  static std::array<Watch, 128> watches;
  static std::size_t count = 0;
  if (count == watches.size()) elog(FATAL, "too many watches on the system caches");

  bool has_slot = false;
  for (std::size_t i = 0; i < count; ++i) has_slot |= watches[i].cache == cache;
  watches[count++] = {cache, callback};
  if (has_slot) return;
  const auto tell_all = [](Datum argument, int changed, uint32 hash) {
    for (std::size_t i = 0; i < count; ++i) {
      if (watches[i].cache == changed) watches[i].callback(argument, changed, hash);
    }
  };
  CacheRegisterSyscacheCallback(cache, tell_all, 0);
}

}  // namespace delta::pg
