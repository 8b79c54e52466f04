#include "delta/source/remote/savepoints.h"

#include <utility>

namespace delta::remote {
namespace {

constexpr int top_level = 1;

}  // namespace

std::optional<std::string> Savepoints::add_for_write(int level, int cursors) {
  if (level == top_level || has_one_for(level)) return std::nullopt;
  open_.push_back({"s" + std::to_string(++made_), level, cursors});
  return open_.back().name;
}

std::optional<std::string> Savepoints::take_surplus() { return std::exchange(surplus_, {}); }

void Savepoints::commit(int level) noexcept {
  if (!has_one_for(level)) return;
  const int parent = level - 1;
  const int covered = open_.size() > 1 ? open_[open_.size() - 2].level : top_level;
  if (parent == covered) {
    pop();
  } else {
    open_.back().level = parent;
  }
}

std::optional<Savepoints::Savepoint> Savepoints::abort(int level) noexcept {
  return has_one_for(level) ? std::optional(pop()) : std::nullopt;
}

Savepoints::Savepoint Savepoints::pop() noexcept {
  Savepoint last = std::move(open_.back());
  open_.pop_back();
  surplus_ = last.name;  // Short enough to need no memory.
  return last;
}

}  // namespace delta::remote
