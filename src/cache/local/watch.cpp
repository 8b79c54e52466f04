#include "delta/cache/local/watch.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "delta/cache/local/row_buffer.h"
#include "delta/cache/local/scan_plan.h"
#include "delta/pg/clock.h"
#include "delta/pg/subtransaction.h"
#include "delta/pg/walker.h"

extern "C" {
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/resowner.h"
}

namespace delta::local {
namespace {

using coverage::Moment;

/// As many as shipping would send unasked.
constexpr std::int64_t most_rows_ahead = 100;
/// The pace is taken over this many rows.
constexpr std::int64_t rows_in_lap = 256;

/// Looks at the clock come about this far apart, however long a step takes.
constexpr Moment between_looks = 500;
constexpr int most_steps_between_looks = 4096;

/// Lasts while a run can still be given up.
class Watcher {
 public:
  explicit Watcher(const Watch& watch) : watch_(watch) {
    current = this;
    detail::steps_left = 0;
  }
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher() {
    current = enclosing_;
    detail::steps_left = 0;
  }

  /// Throws to give the run up.
  void look() {
    const Moment now = pg::monotonic_now();
    const bool is_early = now - std::exchange(looked_at_, now) < between_looks;
    steps_ = is_early ? std::min(2 * steps_, most_steps_between_looks) : std::max(steps_ / 4, 1);
    detail::steps_left = steps_;
    if (now < deadline_) return;
    const std::optional<Moment> later = watch_.extend(rows_);
    gave_up_ = !later;
    if (gave_up_) throw pg::Error(ERRCODE_QUERY_CANCELED, "the local run was given up");
    deadline_ = *later;
  }

  /// Counts a row that is held back, and returns whether the next should be too.
  bool holds_back_another() {
    if (++rows_ >= most_rows_ahead && !watch_.to_the_end) return false;
    if (rows_ % rows_in_lap != 1) return true;
    const Moment now = pg::monotonic_now();
    const Moment began = std::exchange(lap_began_, now);
    return rows_ == 1 || static_cast<double>(now - began) > watch_.good_pace * rows_in_lap;
  }

  bool gave_up() const { return gave_up_; }

  static inline Watcher* current = nullptr;

 private:
  const Watch& watch_;
  Watcher* enclosing_ = current;
  Moment deadline_ = watch_.deadline;
  Moment looked_at_ = pg::monotonic_now();
  int steps_ = 4;
  std::int64_t rows_ = 0;
  Moment lap_began_ = 0;
  bool gave_up_ = false;
};

/// A run outlives the subtransaction in which it began. So, like a cursor, it has an owner of its
/// own for its pins and files.
class OwnedScope {
 public:
  explicit OwnedScope(ResourceOwner owner) : outer_(std::exchange(CurrentResourceOwner, owner)) {}
  OwnedScope(const OwnedScope&) = delete;
  OwnedScope& operator=(const OwnedScope&) = delete;
  ~OwnedScope() { CurrentResourceOwner = outer_; }

 private:
  ResourceOwner outer_;
};

/// Those that were held back, and then the rest.
class WatchedRows final : public pg::Rows {
 public:
  WatchedRows(const Query& query, Watcher& watcher,
              const std::function<std::unique_ptr<pg::Rows>()>& open)
      : owner_(pg::call([] { return ResourceOwnerCreate(CurrentResourceOwner, "delta run"); })) {
    const OwnedScope scope(owner_);
    run_ = open();
    held_back_.emplace(query);
    do {
      has_more_ = held_back_->take_row(*run_);
    } while (has_more_ && watcher.holds_back_another());
  }

  void hand_to(ResourceOwner parent) {
    pg::call([&] { ResourceOwnerNewParent(owner_, parent); });
  }

  bool next(Datum* values, bool* nulls) override {
    const OwnedScope scope(owner_);
    if (has_held_back_ && (has_held_back_ = held_back_->next(values, nulls))) return true;
    return has_more_ && run_->next(values, nulls);
  }

  void close() override {
    if (owner_ == nullptr) return;
    ResourceOwner owner = std::exchange(owner_, nullptr);
    has_held_back_ = has_more_ = false;
    {
      const OwnedScope scope(owner);
      held_back_->close();
      run_->close();
    }
    pg::call([&] {
      for (const ResourceReleasePhase phase :
           {RESOURCE_RELEASE_BEFORE_LOCKS, RESOURCE_RELEASE_LOCKS, RESOURCE_RELEASE_AFTER_LOCKS}) {
        ResourceOwnerRelease(owner, phase, /*isCommit=*/true, /*isTopLevel=*/false);
      }
      ResourceOwnerDelete(owner);
    });
  }

 private:
  ResourceOwner owner_;
  std::unique_ptr<pg::Rows> run_;
  std::optional<RowBuffer> held_back_;
  bool has_held_back_ = true;
  bool has_more_ = true;
};

TupleTableSlot* step_counted(PlanState* node) {
  count_step();
  return node->ExecProcNodeReal(node);
}

/// The server checks the stack at a node's first call, in the place that the count takes.
TupleTableSlot* first_step_counted(PlanState* node) {
  check_stack_depth();
  node->ExecProcNode = step_counted;
  return step_counted(node);
}

bool count_steps_of(Node* state, void* context) {
  auto* node = reinterpret_cast<PlanState*>(state);
  // A scan of the store counts for itself.
  const bool is_store_scan =
      IsA(node->plan, CustomScan) && castNode(CustomScan, node->plan)->methods == &scan_methods;
  if (!is_store_scan) node->ExecProcNode = first_step_counted;
  return planstate_tree_walker(node, pg::as_walker(count_steps_of), context);
}

}  // namespace

std::unique_ptr<pg::Rows> watched(const Query& query, const Watch& watch,
                                  const std::function<std::unique_ptr<pg::Rows>()>& open) {
  ResourceOwner outer = CurrentResourceOwner;
  Watcher watcher(watch);
  std::unique_ptr<WatchedRows> rows;
  pg::in_subtransaction(
      [&] {
        rows = std::make_unique<WatchedRows>(query, watcher, open);
        rows->hand_to(outer);
      },
      [&] { return watcher.gave_up(); });
  return rows;
}

void watch_nodes(PlanState* plan) {
  if (Watcher::current != nullptr) count_steps_of(reinterpret_cast<Node*>(plan), nullptr);
}

void detail::look_at_clock() {
  if (Watcher::current == nullptr) {
    steps_left = std::numeric_limits<int>::max();
    return;
  }
  pg::entry([] { Watcher::current->look(); });
}

}  // namespace delta::local
