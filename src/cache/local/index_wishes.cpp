#include "delta/cache/local/index_wishes.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cfloat>
#include <unordered_map>

#include "delta/cache/planner/form_hash.h"
#include "delta/cache/store/index_registry.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/clock.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/shared.h"

extern "C" {
#include "catalog/pg_aggregate.h"
#include "common/hashfn.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::local {
namespace {

using planner::as_node;

/// About a scan of 10,000 rows, which takes a millisecond.
constexpr double default_dear_cost = 250;
double dear_cost = default_dear_cost;

const pg::Settings define_dear_cost([] {
  pg::call([] {
    DefineCustomRealVariable(
        "delta.index_above_cost",
        "Looks for an index that would help a query on cached rows, if it costs more than this.",
        "-1 builds no indexes.", &dear_cost, default_dear_cost, -1, DBL_MAX, PGC_USERSET, 0,
        nullptr, nullptr, nullptr);
  });
});

/// A new wish takes the place of the oldest.
struct WishSlots {
  struct Slot {
    policy::HeapId heap = 0;
    std::size_t size = 0;
    char bytes[512 * 1024];
  };
  std::array<Slot, 8> slots;
  std::size_t next = 0;
};

pg::Shared<WishSlots> wish_slots("delta index wishes");

/// Whether the query could do without some of its tables' rows.
bool could_skip_rows(const Query* query) {
  return planner::any_node(query, [](Node* node, int) {
    if (IsA(node, FromExpr)) return castNode(FromExpr, node)->quals != nullptr;
    if (IsA(node, Query)) return castNode(Query, node)->limitCount != nullptr;
    if (IsA(node, Aggref)) {
      // Such as min and max.
      return OidIsValid(GetSysCacheOid1(AGGFNOID, Anum_pg_aggregate_aggsortop,
                                        ObjectIdGetDatum(castNode(Aggref, node)->aggfnoid)));
    }
    return IsA(node, JoinExpr);
  });
}

/// A form that no index helps stays dear. It is judged at its first run, its second, its fourth and
/// so on, and at least once a minute, since other constants or a new index may change the verdict.
bool is_due(uint64 form) {
  constexpr std::size_t most_forms = 1000;
  constexpr coverage::Moment minute = 60'000'000;
  struct Runs {
    unsigned count = 0;
    coverage::Moment wished_at = 0;
  };
  static std::unordered_map<uint64, Runs> forms;
  if (forms.size() > most_forms) forms.clear();
  Runs& runs = forms[form];
  const coverage::Moment now = pg::monotonic_now();
  if (!std::has_single_bit(++runs.count) && now < runs.wished_at + minute) return false;
  runs.wished_at = now;
  return true;
}

const char* text_with_constants(Query* query, ParamListInfo parameters) {
  return nodeToString(planner::rewritten(query, [&](Node* node, int) -> Node* {
    const Param* parameter = planner::as_external_param(node);
    if (parameter == nullptr) return nullptr;
    const ParamExternData& given = parameters->params[parameter->paramid - 1];
    int16 length = 0;
    bool by_value = false;
    get_typlenbyval(parameter->paramtype, &length, &by_value);
    return as_node(makeConst(parameter->paramtype, parameter->paramtypmod, parameter->paramcollid,
                             length, given.value, given.isnull, by_value));
  }));
}

IndexWish::View wished_view(const store::TableView& view) {
  IndexWish::View wished{view.heap, view.heap_rows};
  for (const store::TableView::Scan& scan : view.scans) {
    wished.keys.push_back(scan.keys);
    wished.rows.push_back(scan.rows);
  }
  wished.keys.push_back(view.keys);
  wished.rows.push_back(view.rows);
  return wished;
}

}  // namespace

bool is_dear(const PlannedStmt* plan) {
  constexpr Cost least_cost_of_a_row = 0.1;
  const Plan* top = plan->planTree;
  return dear_cost >= 0 && top->total_cost > dear_cost &&
         top->total_cost > top->plan_rows * least_cost_of_a_row;
}

void wish_for_indexes(const planner::Part& part, ParamListInfo parameters,
                      std::span<const store::TableView> views) {
  if (!pg::call([&] { return could_skip_rows(part.query); })) return;
  uint64 form = pg::call([&] { return planner::hash_of_form(part.query); });
  for (const store::TableView& view : views) form = hash_combine64(form, view.heap);
  if (!is_due(hash_combine64(form, store::index_generation()))) return;

  IndexWish wish{GetUserId(), OidIsValid(part.user) ? part.user : GetUserId()};
  wish.query = pg::call([&] { return text_with_constants(part.query, parameters); });
  std::ranges::transform(views, std::back_inserter(wish.views), wished_view);
  std::string bytes;
  wire::flat::put(bytes, wish);
  if (bytes.size() > sizeof WishSlots::Slot::bytes) return;
  const policy::HeapId heap = store::heap_id(MyDatabaseId, views.front().heap);
  {
    const auto wishes = wish_slots.write();
    WishSlots::Slot& slot = wishes->slots[wishes->next++ % wishes->slots.size()];
    slot.heap = heap;
    slot.size = bytes.copy(slot.bytes, bytes.size());
  }
  store::enqueue({store::Job::Kind::index, heap});
}

std::optional<IndexWish> take_wish(policy::HeapId heap) {
  const auto wishes = wish_slots.write();
  const auto slot = std::ranges::find(wishes->slots, heap, &WishSlots::Slot::heap);
  if (slot == wishes->slots.end()) return std::nullopt;
  slot->heap = 0;
  std::string_view bytes(slot->bytes, slot->size);
  IndexWish wish;
  wire::flat::take(bytes, wish);
  return wish;
}

}  // namespace delta::local
