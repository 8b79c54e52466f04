#pragma once

namespace delta::pg {

/// Lets any file add a function to those that run at some `Moment`: define a static instance.
template <typename Moment>
class Step {
 public:
  explicit Step(void (*function)()) noexcept : function_(function), next_(first) { first = this; }

  /// In no particular order.
  static void run_all() {
    for (const Step* step = first; step != nullptr; step = step->next_) step->function_();
  }

 private:
  static inline const Step* first = nullptr;
  void (*function_)();
  const Step* next_;
};

/// Run by _PG_init, to define settings or install hooks. The library may be loaded without being
/// preloaded, as a repository does.
using AtLoad = Step<struct Loading>;

/// Whether the library is in shared_preload_libraries.
bool preloaded();
/// Throws an error that says how to preload the library, unless it is.
void require_preload();

}  // namespace delta::pg
