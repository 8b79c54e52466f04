// Adaptive: keep what would have been shipped anyway. It holds regions, so a fill costs little more
// than the query's result, and is made if it costs at most (1 + slack) times shipping, plus the
// rent that shipping has already paid there. The slack follows how well fills have paid off
// (account.h). Held regions are pulled or shipped by VCover's vertex cover, evicted by recent yield
// per byte, and given up if they change faster than they are read.
//
// Rent and yield come from the bypass-yield paper (see online_by.cpp), and the cover from the Delta
// paper (see vcover.cpp).

#include <algorithm>
#include <cmath>

#include "delta/core/policy/account.h"
#include "delta/core/policy/history.h"
#include "delta/core/policy/interaction_graph.h"
#include "delta/core/policy/makers.h"
#include "delta/core/policy/ranking_policy.h"
#include "delta/core/policy/rent.h"

namespace delta::policy {
namespace {

/// A yield loses half its weight while fills of this share of the cache are wanted. Time measured
/// so suits a cache of any size.
constexpr double half_life = 0.5;
/// A fill may displace units whose recent yield is at most this many times its own.
constexpr double displacement = 2;
/// A unit is given up once its changes have cost this many refills more than its queries saved.
constexpr double patience = 2;
/// A shipped query that touches more units than this says little of any one, and leaves no record.
constexpr std::size_t max_units_remembered = 4096;
/// Nor does any query that touches more than this, or it alone could fill the policy's memory.
constexpr std::size_t max_units_at_once = 1 << 16;

struct UnitHistory {
  /// The base-2 logarithm of the yields, each weighted by 2^(the time it came). Ranks made from it
  /// keep their order as time passes.
  double log_yield = -space::infinity;
  float refill = 0;   // The cost of fetching the part that is in use.
  float part = 1;     // That part, as a share of the unit.
  float changes = 0;  // Their cost since the last query, up to a refill.
  float surplus = 0;  // Yields less changes.
  float price = 1;    // The mean `fill_price` of what is held. Borrowed rows are cheap to lose.

  Cost recent_yield(double now) const { return std::exp2(log_yield - now); }
  double rank(Bytes size) const {
    return log_yield + std::log2(price / static_cast<double>(std::max<Bytes>(size, 1)));
  }
  bool hopeless() const { return refill > 0 && surplus <= -patience * refill; }
};

/// Of fetching `size` bytes of the touched unit.
Cost cost_of_part(const Touch& touch, Bytes size) {
  return touch.load_cost * static_cast<double>(size) /
         static_cast<double>(std::max<Bytes>(touch.size, 1));
}

class Adaptive final : public RankingPolicy {
 public:
  Adaptive(Memory& memory, Bytes capacity, std::uint64_t /*seed*/)
      : RankingPolicy(memory, capacity),
        graph_(memory),
        rent_(memory),
        records_(memory),
        accounts_(&memory) {}

  Choice preview(const Demand& demand) const override {
    return demand.gaps.empty() ? graph_.preview(demand) : fill_or_ship(demand).choice;
  }

  void shipped(const Demand& demand, Cost cost) override {
    // Only what holding the rows would have saved is a reason to fetch them.
    const Cost saving = cost - demand.hit_cost;
    if (saving > 0 && !exceeds_cache(demand)) rent_.pay(demand.gaps, saving);
  }

  void answered(const Demand& demand, Cost spent, Cost yield) override {
    if (demand.touches.empty()) return;
    accounts_[payer(demand)].correct(spent - cost_of_keeping(demand), yield - demand.ship_cost);
  }

  bool credit_answer(const Unit& unit, Bytes size, Cost yield) override {
    if (size > held_units().capacity()) return false;
    UnitHistory& record = records_.recall(unit);
    const Cost recent = record.recent_yield(now_) + yield;
    record.log_yield = now_ + std::log2(recent);
    const HeldUnits::HeldUnit* holding = held_units().find(unit);
    const Bytes held = holding == nullptr ? 0 : holding->size;
    if (holding != nullptr) held_units().rerank(unit, record.rank(held));
    records_.trim(held_units());
    if (size <= held) return true;
    if (yield_displaced(size - held) > recent) return false;
    now_ +=
        static_cast<double>(size - held) / static_cast<double>(held_units().capacity()) / half_life;
    return true;
  }

  std::vector<Unit> updated(std::span<const Update> updates) override {
    for (const auto& [unit, cost] : updates) {
      UnitHistory* record = records_.find(unit);
      if (record == nullptr) continue;
      const Cost ours = held_units().holds(unit) ? cost : cost * record->part;
      record->changes = std::min(record->refill, record->changes + static_cast<float>(ours));
    }
    return {};
  }

  void pulled(const Unit& unit) override { graph_.forget(unit); }

  void evicted(const Unit& unit) override {
    if (UnitHistory* record = records_.find(unit)) record->price = 1;
    graph_.forget(unit);
    RankingPolicy::evicted(unit);
  }

  void dropped(HeapId heap) override {
    graph_.forget(heap);
    rent_.forget(heap);
    records_.forget(heap);
    accounts_.erase(heap);
    RankingPolicy::dropped(heap);
  }

 private:
  struct Verdict {
    Choice choice;
    bool affordable = false;  // Even if there is no room for it.
    double rent_spent = 0;    // As a share of the rent paid.
  };

  static Cost cost_of_keeping(const Demand& demand) {
    return demand.fill_cost + demand.pull_cost();
  }

  /// A join is booked to the table of its first touch, gains and losses alike.
  static HeapId payer(const Demand& demand) { return demand.touches.front().unit.heap; }

  /// Such a query ships whatever is held, so its cost is no reason to fill anything. It pays no
  /// rent, adds to no yield, and earns the account nothing to bet.
  bool exceeds_cache(const Demand& demand) const {
    return demand.fill_size > held_units().capacity();
  }

  Choice decide(const Demand& demand) override {
    if (demand.touches.empty() || exceeds_cache(demand)) return preview(demand);
    Choice choice = demand.gaps.empty() ? graph_.choose(demand) : decide_on_gaps(demand);
    const bool ships = choice.route == Route::ship;
    Account& account = accounts_[payer(demand)];
    if (choice.route == Route::pull) {
      // The cover chooses a pull once earlier queries have paid for what this one does not.
      choice.budget = std::max(demand.pull_cost(), demand.ship_cost);
      choice.backing = {choice.budget - demand.ship_cost};
    }
    if (choice.backing) choice.backing->credit = account.balance();
    account.book(choice.route, ships ? demand.ship_cost : cost_of_keeping(demand), demand.ship_cost,
                 held_units().used() > held_units().capacity() / 2);
    const bool may_give_up = ships && choice.evict.empty();
    const bool remember =
        demand.touches.size() <= (ships ? max_units_remembered : max_units_at_once);
    for (const Touch& touch : demand.touches) {
      if (!remember && !held_units().holds(touch.unit)) continue;
      if (choice.route == Route::fill && !touch.held) note_price(demand, touch);
      const UnitHistory& record = credit(demand, touch);
      if (may_give_up && touch.pull_cost > 0 && record.hopeless()) {
        choice.evict.push_back(touch.unit);
      }
    }
    records_.trim(held_units());
    return choice;
  }

  Choice decide_on_gaps(const Demand& demand) {
    Verdict verdict = fill_or_ship(demand);
    if (verdict.choice.route == Route::fill) verdict.choice.backing = {rent_.paid(demand.gaps)};
    if (!verdict.choice.evict.empty()) verdict.rent_spent = 1;
    if (verdict.rent_spent > 0) rent_.spend(demand.gaps, verdict.rent_spent);
    if (verdict.affordable && held_units().capacity() > 0) {
      now_ += static_cast<double>(demand.fill_size) / static_cast<double>(held_units().capacity()) /
              half_life;
    }
    return std::move(verdict.choice);
  }

  Verdict fill_or_ship(const Demand& demand) const {
    if (demand.touches.empty()) return {RankingPolicy::preview(demand)};
    const Past past = past_of(demand);
    if (past.held + demand.fill_size > held_units().capacity()) return {crowded_out(demand, past)};
    const auto found = accounts_.find(payer(demand));
    const Account account = found == accounts_.end() ? Account{} : found->second;
    const bool outpaced = past.surplus + demand.ship_cost < 0;
    const Cost cost = cost_of_keeping(demand);
    const Cost unaided =
        demand.ship_cost + account.slack(demand.ship_cost, outpaced ? 0 : past.familiarity);
    const Cost rent = account.in_debt() || outpaced ? 0 : rent_.paid(demand.gaps);
    if (cost > unaided + rent) {
      if (outpaced) return {{Route::ship, "the rows change faster than they are read"}};
      if (account.in_debt()) return {{Route::ship, "earlier fills have not paid off yet"}};
      return {{Route::ship, "a fill costs more than shipping has cost here"}};
    }
    if (yield_displaced(demand.fill_size) > displacement * (past.yield + demand.ship_cost)) {
      return {{Route::ship, "what a fill would displace yields more"}, true};
    }
    if (account.wants_check()) return {{Route::ship, "shipped to check what shipping costs"}};
    if (cost <= unaided) {
      return {{Route::fill, "a fill costs about as much as shipping", unaided + rent}, true};
    }
    return {{Route::fill, "shipping here has paid for a fill", unaided + rent},
            true,
            std::min(1.0, (cost - demand.ship_cost) / rent)};
  }

  /// What is known of the units that a query touches.
  struct Past {
    double familiarity = 0;  // The share of the query that falls in units with a record.
    Cost yield = 0;          // Recent, of the units that are not held.
    Cost surplus = 0;
    Bytes held = 0;
    Cost refill = 0;
  };

  Past past_of(const Demand& demand) const {
    Past past;
    for (const Touch& touch : demand.touches) {
      const UnitHistory* record = records_.find(touch.unit);
      if (record == nullptr) continue;
      past.familiarity += touch.share;
      past.surplus += record->surplus - record->changes;
      if (!touch.held) past.yield += record->recent_yield(now_);
      if (const HeldUnits::HeldUnit* holding = held_units().find(touch.unit)) {
        past.held += holding->size;
        past.refill += cost_of_part(touch, holding->size);
      }
    }
    return past;
  }

  /// Units are evicted whole, so a fill must fit beside all else that its units hold. If that is
  /// what is in the way, they start afresh once shipping has cost as much as they did.
  Choice crowded_out(const Demand& demand, const Past& past) const {
    Choice choice{Route::ship, "the footprint does not fit in the cache"};
    const bool partly_held = std::ranges::any_of(demand.touches, &Touch::held);
    if (partly_held || exceeds_cache(demand)) return choice;
    if (rent_.paid(demand.gaps) < past.refill) return choice;
    for (const Touch& touch : demand.touches) {
      if (held_units().holds(touch.unit)) choice.evict.push_back(touch.unit);
    }
    return choice;
  }

  Cost yield_displaced(Bytes growth) const {
    Bytes lacking = held_units().used() + growth - held_units().capacity();
    Cost yield = 0;
    for (const Unit& unit : held_units().lowest(lacking, [](const Unit&) { return true; })) {
      // The last victim leaves room for later fills too, so only its part counts.
      const Bytes size = held_units().find(unit)->size;
      const double part = static_cast<double>(std::min(lacking, size)) / static_cast<double>(size);
      const UnitHistory& record = *records_.find(unit);
      yield += part * record.price * record.recent_yield(now_);
      lacking -= size;
    }
    return yield;
  }

  void note_price(const Demand& demand, const Touch& touch) {
    const HeldUnits::HeldUnit* holding = held_units().find(touch.unit);
    const double held = holding == nullptr ? 0 : static_cast<double>(holding->size);
    const double added = touch.share * static_cast<double>(demand.fill_size) + 1;
    float& price = records_.recall(touch.unit).price;
    price = static_cast<float>((held * price + added * demand.fill_price) / (held + added));
  }

  const UnitHistory& credit(const Demand& demand, const Touch& touch) {
    UnitHistory& record = records_.recall(touch.unit);
    const Cost yield = touch.share * demand.ship_cost;
    record.log_yield = now_ + std::log2(record.recent_yield(now_) + yield);

    Cost refill = touch.held ? 0 : touch.share * demand.fill_cost;
    if (const HeldUnits::HeldUnit* holding = held_units().find(touch.unit)) {
      refill += cost_of_part(touch, holding->size);
      held_units().rerank(touch.unit, record.rank(holding->size));
    }
    record.refill = static_cast<float>(refill);
    record.part = refill < touch.load_cost ? static_cast<float>(refill / touch.load_cost) : 1;
    const auto limit = static_cast<float>(patience * record.refill);
    const float gain = static_cast<float>(yield) - std::exchange(record.changes, 0.0F);
    record.surplus = std::clamp(record.surplus + gain, -limit, limit);
    return record;
  }

  double rank_stored(const Unit& unit, Bytes size) override {
    UnitHistory& record = records_.recall(unit);
    // Loaded by hand, or held before this policy began: as if it had been read once.
    if (std::isinf(record.log_yield)) record.log_yield = now_ + std::log2(size + 1);
    return record.rank(size);
  }

  InteractionGraph graph_;
  Rent rent_;
  History<UnitHistory> records_;
  Map<HeapId, Account> accounts_;
  double now_ = 0;  // In half-lives.
};

}  // namespace

Policy* make_adaptive(Memory& memory, Bytes capacity, std::uint64_t seed) {
  return construct<Adaptive>(memory, capacity, seed);
}

}  // namespace delta::policy
