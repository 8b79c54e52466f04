// Grants wishes for indexes, in a loader. The planner is the judge: it plans the query as if the
// heaps had all of the repository's indexes, and those that its plan needs are built if they at
// least halve the cost.

#include <algorithm>
#include <set>

#include "delta/cache/local/index_candidates.h"
#include "delta/cache/local/index_wishes.h"
#include "delta/cache/local/planning.h"
#include "delta/cache/local/repository_indexes.h"
#include "delta/cache/local/scan_plan.h"
#include "delta/cache/planner/plan_tree.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/cache/store/hooks.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/role.h"
#include "delta/pg/subtransaction.h"
#include "delta/pg/worker.h"

extern "C" {
#include "storage/lmgr.h"
}

namespace delta::local {
namespace {

constexpr double least_gain = 2;
/// Beside the others, an index must gain this much.
constexpr double least_added_gain = 1.2;
/// A guess, to tell whether the files have room.
constexpr double bytes_of_an_index_entry = 30;

struct IndexOrder {
  Oid heap;
  store::IndexDigest digest;
  const IndexStmt* statement;
  policy::Bytes bytes;
};

/// Empty if one of the heaps is gone or busy.
std::vector<store::TableView> views_for(const IndexWish& wish) {
  std::vector<store::TableView> views;
  for (const IndexWish::View& wished : wish.views) {
    const store::HeapPointer heap = store::open_heap(wished.heap, AccessShareLock);
    if (!heap) return {};
    const Oid table = heap->record.table;
    pg::call([&] { LockRelationOid(table, AccessShareLock); });
    // The table may have been altered just before that lock.
    if (!store::open_heap(wished.heap, AccessShareLock) ||
        store::mapping_for(table, wish.mapping_user) != heap->record.mapping) {
      return {};
    }
    store::TableView& view = views.emplace_back(store::empty_view_of(*heap));
    view.heap_rows = wished.heap_rows;
    view.keys = wished.keys.back();
    view.rows = wished.rows.back();
    for (std::size_t i = 0; i + 1 < wished.keys.size(); ++i) {
      view.scans.push_back({wished.keys[i], wished.rows[i]});
    }
  }
  return views;
}

std::vector<IndexCandidate*> candidates_for(const store::TableView& view, Oid user) {
  const store::HeapPointer heap = store::open_heap(view.heap, AccessShareLock);
  if (!heap) return {};
  std::vector<IndexCandidate*> candidates;
  for (const std::string& definition : repository_indexes(*heap, user)) {
    IndexCandidate* candidate = nullptr;
    // It may name what does not exist here.
    pg::try_subtransaction([&] { candidate = index_candidate(definition, view, user); });
    if (candidate != nullptr &&
        !store::index_registry::is_resting(heap->id(), candidate->shape.digest)) {
      candidates.push_back(candidate);
    }
  }
  return candidates;
}

/// Plans one query with and without indexes.
class Trial {
 public:
  Trial(const IndexWish& wish, std::span<const store::TableView> views)
      : query_(pg::call([&] { return static_cast<Query*>(stringToNode(wish.query.c_str())); })),
        views_(views) {}

  /// Those of `candidates` that are worth building.
  std::vector<IndexCandidate*> choose(std::vector<IndexCandidate*> candidates) const {
    if (candidates.empty()) return {};
    const PlannedStmt* best = plan_with(candidates);
    const Cost cost = best->planTree->total_cost;
    const auto used = indexes_in(best);
    std::erase_if(candidates, [&](const IndexCandidate* candidate) {
      return !used.contains({candidate->shape.heap, candidate->shape.digest});
    });
    if (candidates.empty() || cost_with({}) < cost * least_gain) return {};
    // One may be the twin of an index that exists, or serve a cheap corner of the plan.
    for (IndexCandidate* candidate : std::vector(candidates)) {
      std::vector<IndexCandidate*> others = candidates;
      std::erase(others, candidate);
      if (cost_with(others) < cost * least_added_gain) candidates = std::move(others);
    }
    return candidates;
  }

 private:
  PlannedStmt* plan_with(std::span<IndexCandidate* const> candidates) const {
    List* shapes = NIL;
    for (IndexCandidate* candidate : candidates) {
      shapes = pg::call([&] { return lappend(shapes, &candidate->shape); });
    }
    const SupposedIndexes supposed(shapes);
    return plan_over_store(query_, nullptr, views_, false);
  }

  Cost cost_with(std::span<IndexCandidate* const> candidates) const {
    return plan_with(candidates)->planTree->total_cost;
  }

  static List* add_store_scans(List* scans, Plan* plan) {
    if (plan == nullptr) return scans;
    if (IsA(plan, CustomScan)) return lappend(scans, plan);
    planner::for_each_child_plan(plan,
                                 [&](Plan** child) { scans = add_store_scans(scans, *child); });
    return scans;
  }

  static std::set<std::pair<Oid, store::IndexDigest>> indexes_in(const PlannedStmt* statement) {
    const List* scans = pg::call([&] {
      List* found = add_store_scans(NIL, statement->planTree);
      for (Plan* subplan : planner::each<Plan>(statement->subplans)) {
        found = add_store_scans(found, subplan);
      }
      return found;
    });
    std::set<std::pair<Oid, store::IndexDigest>> used;
    for (const CustomScan* scan : planner::each<CustomScan>(scans)) {
      const ScanPlan plan = ScanPlan::from_node(planner::as_node(linitial(scan->custom_private)));
      for (const store::IndexDigest digest : plan.copied_indexes) used.emplace(plan.heap, digest);
    }
    return used;
  }

  Query* query_;
  std::span<const store::TableView> views_;
};

/// The statements are made in `lasting`.
std::vector<IndexOrder> orders_for(const IndexWish& wish, MemoryContext lasting) {
  const std::vector<store::TableView> views = views_for(wish);
  // Reading and planning run the input functions of constants, and fold calls.
  const pg::RestrictedRole role(wish.user);
  std::vector<IndexCandidate*> candidates;
  for (const store::TableView& view : views) {
    std::ranges::copy(candidates_for(view, wish.mapping_user), std::back_inserter(candidates));
  }
  std::vector<IndexOrder> orders;
  for (const IndexCandidate* chosen : Trial(wish, views).choose(std::move(candidates))) {
    const IndexShape& shape = chosen->shape;
    const double rows = std::ranges::find(views, shape.heap, &store::TableView::heap)->heap_rows;
    const pg::InContext scope(lasting);
    orders.push_back({shape.heap, shape.digest,
                      pg::call([&] { return planner::copy_of(chosen->statement); }),
                      static_cast<policy::Bytes>(rows * bytes_of_an_index_entry)});
  }
  return orders;
}

void grant_wishes(policy::HeapId heap) {
  pg::Scratch scratch;
  while (const std::optional<IndexWish> wish = take_wish(heap)) {
    std::vector<IndexOrder> orders;
    const auto failure = pg::try_transaction([&] { orders = orders_for(*wish, scratch.reset()); });
    if (failure) pg::log_failure("choose indexes for cached rows", *failure);
    for (const IndexOrder& order : orders) {
      store::build_index(order.heap, order.digest, order.statement, order.bytes);
    }
  }
}

const pg::AtLoad offer_advice([] { store::hooks::grant_index_wishes = grant_wishes; });

}  // namespace
}  // namespace delta::local
