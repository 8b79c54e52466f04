#pragma once

// The savepoints by which a remote transaction mirrors the local subtransactions. One is made only
// for a write, and stands for every level since the last that wrote. It is released with the next
// request, so a subtransaction costs no round trip.

#include <optional>
#include <string>
#include <vector>

namespace delta::remote {

class Savepoints {
 public:
  struct Savepoint {
    /// No name is used twice, so a rollback can never reach an older savepoint by mistake.
    std::string name;
    /// The local nesting level whose abort rolls back to it.
    int level = 0;
    /// How many cursors had been opened before it. A rollback closes the later ones.
    int cursors = 0;
  };

  /// The name of the savepoint to make before a write at `level`, if it needs one.
  std::optional<std::string> add_for_write(int level, int cursors);
  /// The name of one that is left over, and must be released with all that follow it.
  std::optional<std::string> take_surplus();

  /// The local subtransaction at `level` has ended. After an abort, roll back to the result.
  void commit(int level) noexcept;
  std::optional<Savepoint> abort(int level) noexcept;

 private:
  bool has_one_for(int level) const { return !open_.empty() && open_.back().level == level; }
  Savepoint pop() noexcept;

  std::vector<Savepoint> open_;
  std::optional<std::string> surplus_;
  long made_ = 0;
};

}  // namespace delta::remote
