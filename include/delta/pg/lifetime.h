#pragma once

#include <new>
#include <utility>

#include "delta/pg/error.h"

extern "C" {
#include "utils/memutils.h"
}

namespace delta::pg {

/// Builds a T that is destroyed when `context` is reset or deleted, as happens after an error too.
/// Its destructor must neither throw nor ereport.
template <typename T, typename... Arguments>
T* make_in(MemoryContext context, Arguments&&... arguments) {
  static_assert(alignof(T) <= MAXIMUM_ALIGNOF);
  struct Holder {
    MemoryContextCallback callback;
    T value;
  };
  void* memory = call([&] { return MemoryContextAlloc(context, sizeof(Holder)); });
  auto* holder = new (memory) Holder{{}, T(std::forward<Arguments>(arguments)...)};
  holder->callback.func = [](void* value) { static_cast<T*>(value)->~T(); };
  holder->callback.arg = &holder->value;
  MemoryContextRegisterResetCallback(context, &holder->callback);
  return &holder->value;
}

/// Makes `context` the current one until the end of the scope.
class InContext {
 public:
  explicit InContext(MemoryContext context) : previous_(MemoryContextSwitchTo(context)) {}
  InContext(const InContext&) = delete;
  InContext& operator=(const InContext&) = delete;
  ~InContext() { MemoryContextSwitchTo(previous_); }

 private:
  MemoryContext previous_;
};

/// A child of the current context, for what one turn of a loop allocates.
class Scratch {
 public:
  Scratch()
      : context_(call([] {
          return AllocSetContextCreate(CurrentMemoryContext, "delta scratch",
                                       ALLOCSET_DEFAULT_SIZES);
        })) {}
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { MemoryContextDelete(context_); }

  /// Frees all that is in the context, and returns it.
  MemoryContext reset() {
    MemoryContextReset(context_);
    return context_;
  }

 private:
  MemoryContext context_;
};

}  // namespace delta::pg
