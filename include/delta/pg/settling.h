#pragma once

namespace delta::pg {

/// A static instance of this has its function run by delta.settle(), once the store has settled.
/// The function waits for its part's background work, serving interrupts, and may throw.
class AtSettle {
 public:
  explicit AtSettle(void (*function)()) noexcept;
  static void run_all();

 private:
  void (*function_)();
  const AtSettle* next_;
};

}  // namespace delta::pg
