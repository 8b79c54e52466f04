#pragma once

// Hooks that are installed on first need, so that a backend that reads no Delta table pays nothing
// for them. Later calls for the same function do nothing.

#include <utility>

#include "delta/pg/server.h"

extern "C" {
#include "access/xact.h"
}

namespace delta::pg {

/// Puts `Function` in `hook`, and what was there in `previous`, for it to call.
template <auto Function, typename Hook>
void install_once(Hook& hook, Hook& previous) {
  static bool installed = false;
  if (!std::exchange(installed, true)) previous = std::exchange(hook, Function);
}

/// Has `Callback` hear of every transaction's events. This may ereport.
template <XactCallback Callback>
void watch_transactions() {
  static bool watching = false;
  if (!watching) RegisterXactCallback(Callback, nullptr);
  watching = true;
}

}  // namespace delta::pg
