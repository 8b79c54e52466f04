#pragma once

// Lets many processes change something in shared memory without taking its lock, as in Ding, Jiang
// and Zhang, "BP-Wrapper" (ICDE 2009). Each posts a record of its change, and whoever next takes
// the lock first applies all that were posted, in their order. So nobody can see that a change was
// put off. The records are in shared memory, and outlast the process that posted them.

#include <atomic>
#include <functional>
#include <string_view>

#include "delta/pg/shared.h"

extern "C" {
#include "storage/latch.h"
}

namespace delta::pg {

/// Records on their way to something that has a lock of its own. Define it as a static variable.
class Inbox {
 public:
  /// `catch_up` takes that lock and calls `drain`.
  Inbox(const char* name, std::function<void()> catch_up) noexcept;

  /// False if there is no room, and the caller must take the lock after all. That is rare while a
  /// keeper runs, since it is woken long before, or at once if the record `is_urgent`.
  bool post(std::string_view record, bool is_urgent = false);
  /// Removes the records, and visits them, oldest first. The caller holds the other lock
  /// exclusively. Those who post do not wait for the visits.
  void drain(const std::function<void(std::string_view)>& visit);

  /// Makes the owner of `latch` the keeper of all inboxes. It calls `catch_up_all` when woken.
  static void appoint_keeper(Latch* latch);
  static void catch_up_all();

 private:
  static constexpr std::size_t tray_size = std::size_t{1} << 20;

  /// One tray is filled while the other is drained. Those who post share the lock, and claim their
  /// bytes atomically. It is taken exclusively only to swap the trays, which shows that every
  /// claimed record is complete.
  struct Trays {
    Latch* keeper = nullptr;
    int open = 0;
    mutable std::atomic<std::size_t> used = 0;
    mutable char bytes[2][tray_size];
  };

  static inline Inbox* first = nullptr;
  Shared<Trays> trays_;
  std::function<void()> catch_up_;
  Inbox* next_;
};

/// A T in shared memory with an inbox. `T::apply(record)` makes a posted change. It may run in any
/// process, of any database.
template <typename T>
class Buffered {
 public:
  class Locked {
   public:
    explicit Locked(Buffered& owner) : value_(owner.shared_.write()) {
      owner.inbox_.drain([&](std::string_view record) { value_->apply(record); });
    }
    T* operator->() const { return &*value_; }

   private:
    typename Shared<T>::template Locked<T> value_;
  };

  Buffered(const char* name, const char* inbox_name) noexcept
      : shared_(name), inbox_(inbox_name, [this] { lock(); }) {}

  void post(std::string_view record) {
    if (!inbox_.post(record)) lock()->apply(record);
  }
  /// For readers too, since they must first apply what was posted.
  Locked lock() { return Locked(*this); }

 private:
  Shared<T> shared_;
  Inbox inbox_;
};

}  // namespace delta::pg
