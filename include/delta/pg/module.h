#pragma once

namespace delta::pg {

/// A static instance of this has its function run by _PG_init, to define settings or install hooks.
/// The library may be loaded without being preloaded, as a repository does.
class AtLoad {
 public:
  explicit AtLoad(void (*function)()) noexcept;
  static void run_all();

 private:
  void (*function_)();
  const AtLoad* next_;
};

/// Whether the library is in shared_preload_libraries.
bool preloaded();
/// Throws an error that says how to preload the library, unless it is.
void require_preload();

}  // namespace delta::pg
