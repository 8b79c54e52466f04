#include "delta/cache/routing/cost_accounting.h"

#include <algorithm>

#include "delta/cache/journal/trace.h"
#include "delta/cache/routing/demand.h"
#include "delta/cache/routing/expenses.h"
#include "delta/cache/routing/timeline.h"
#include "delta/cache/store/settings.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/source/remote/options.h"

namespace delta::routing {
namespace {

/// The first table whose checks are dear, which pays for those of a join. Null if there is none, or
/// under the papers' policies, which take no account of checks.
const store::Heap* payer_of_checks(const StoreLookup& lookup) {
  for (const TableNeed& table : lookup.tables()) {
    const store::Heap& heap = *table.probe.heap;
    if (!heap.has_digests()) continue;
    return store::settings::policy_kind().regions ? &heap : nullptr;
  }
  return nullptr;
}

}  // namespace

CostAccounting::CostAccounting(const StoreLookup& lookup) : lookup_(lookup) {
  decision_.tables = lookup.foreign_tables();
}

void CostAccounting::decide(policy::Route route, std::string_view reason) {
  decision_.route = route;
  tried_store_ |= route != policy::Route::ship;
  decision_.reason = reason;
}

void CostAccounting::name_unbounded_filter() {
  decision_.reason += unlisted_extension_clause(lookup_.part());
  if (const std::string condition = lookup_.unbounded_by(); !condition.empty()) {
    decision_.reason += "; this filter gave no bound: " + condition;
  }
}

const policy::Demand& CostAccounting::weigh(const planner::Part& part, bool held,
                                            bool needs_changes) {
  const std::vector<TableNeed>& tables = lookup_.tables();
  ship_estimate_ = {*part.query, lookup_.footprint(), tables};
  demand_ = demand_of({lookup_, held, needs_changes, ship_estimate_.bytes()});
  decision_.byte_cost = tables.front().probe.heap->byte_cost;
  if (const store::Heap* heap = payer_of_checks(lookup_); heap && timeline::needs_the_present()) {
    demand_->hit_cost = decision_.byte_cost * check_allowance(*heap).check_bytes();
  }
  journal::Figures& figures = decision_.figures;
  figures.objects = lookup_.objects();
  figures.ship_cost = demand_->ship_cost;
  figures.fill_cost = demand_->fill_cost;
  figures.pull_cost = demand_->pull_cost();
  figures.ship_bytes = ship_estimate_.bytes();
  return *demand_;
}

bool CostAccounting::can_afford_tick(const planner::Part& part) {
  const store::Heap* heap = payer_of_checks(lookup_);
  if (heap == nullptr) return true;
  const policy::CheckAllowance allowance = check_allowance(*heap);
  return allowance.has_credit() ||
         allowance.check_bytes() * heap->byte_cost <= weigh(part, true, true).ship_cost;
}

void CostAccounting::count(pg::Traffic link) {
  decision_.figures.traffic += {link.sent - counted_.sent, link.received - counted_.received};
  counted_ = link;
}

void CostAccounting::count_set_up(pg::Traffic link) {
  count(link);
  set_up_bytes_ = total(decision_.figures.traffic);
}

void CostAccounting::count_borrowed(store::PeerTraffic peers) {
  cost_elsewhere_ += peers.cost;
  if (peers.bytes == 0) return;
  decision_.reason += "; " + std::to_string(peers.bytes) + " bytes were exchanged with peers";
}

void CostAccounting::begin_stream(const planner::Part& part, pg::Traffic link) {
  if (!demand_) decision_.byte_cost = remote::server_options(part.server).byte_cost;
  count(link);
  counted_ = streamed_;
}

void CostAccounting::count_recall(const planner::Part& part, double ship_bytes, pg::Traffic link) {
  decision_.byte_cost = remote::server_options(part.server).byte_cost;
  decision_.figures.ship_bytes = ship_bytes;
  decision_.figures.ship_cost = decision_.byte_cost * ship_bytes;
  count(link);
}

void CostAccounting::finish(std::int64_t rows, bool all) {
  const bool shipped = decision_.route == policy::Route::ship;
  if (shipped) count(streamed_);
  const pg::Traffic shipment{std::max<std::int64_t>(streamed_.sent - enclosed_.sent, 0),
                             std::max<std::int64_t>(streamed_.received - enclosed_.received, 0)};
  journal::Figures& figures = decision_.figures;
  const auto read = static_cast<double>(rows);
  figures.ship_bytes = shipped ? total(shipment) : ship_estimate_.bytes_for(read);
  if (decision_.route != policy::Route::local) {
    // The repository's extensions may have come with this very run.
    const std::string clause = unlisted_extension_clause(lookup_.part());
    if (decision_.reason.find(clause) == clause.npos) decision_.reason += clause;
    note_expenses(lookup_, decision_);
  }
  if (!demand_) return;

  if (all) ship_estimate_.learn_rows(read);
  if (all && shipped) ship_estimate_.learn_traffic(read, shipment);
  if (const store::Heap* heap = payer_of_checks(lookup_); heap && demand_->gaps.empty()) {
    book_check(*heap, tick_bytes_, figures.ship_bytes, shipped);
  }
  const policy::Cost yield = decision_.byte_cost * figures.ship_bytes;
  const policy::Cost spent = decision_.byte_cost * (total(figures.traffic) - set_up_bytes_);
  if (shipped) store::with_policy([&](policy::Policy& policy) { policy.shipped(*demand_, yield); });
  // A fill that failed is a loss too, or the policy would keep choosing it.
  if (tried_store_) store::tell_of_answer(*demand_, spent + cost_elsewhere_, yield);
  trace();
}

void CostAccounting::trace() const {
  policy::trace::Query query{decision_.figures.ship_bytes, {}};
  for (const TableNeed& table : lookup_.tables()) {
    for (const ScanNeed& scan : table.scans) {
      if (scan.region.keys.empty()) continue;
      query.scans.push_back({table.probe.heap->id(), scan.wanted(), scan.wanted_share});
    }
  }
  if (!query.scans.empty()) journal::trace_query(query);
}

}  // namespace delta::routing
