#pragma once

#include "delta/pg/error.h"

extern "C" {
#include "utils/memutils.h"
}

namespace delta::pg {

/// A memory context that outlasts transactions, and goes with this object.
class LastingContext {
 public:
  /// `name` is a string literal.
  explicit LastingContext(const char* name)
      : context_(call([&] {
          return AllocSetContextCreateInternal(TopMemoryContext, name, ALLOCSET_SMALL_SIZES);
        })) {}
  LastingContext(const LastingContext&) = delete;
  LastingContext& operator=(const LastingContext&) = delete;
  ~LastingContext() { MemoryContextDelete(context_); }

  MemoryContext get() const { return context_; }
  std::size_t bytes() const {
    return call([&] { return MemoryContextMemAllocated(context_, true); });
  }

  template <typename T>
  T* copy_of(const T* tree) const {
    return call([&] {
      MemoryContext caller = MemoryContextSwitchTo(context_);
      auto* copy = static_cast<T*>(copyObjectImpl(tree));
      MemoryContextSwitchTo(caller);
      return copy;
    });
  }

 private:
  MemoryContext context_;
};

}  // namespace delta::pg
