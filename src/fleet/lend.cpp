// delta.lend: gives a peer what this database's store has of what the peer lacks. It never asks the
// repository for anything, so the rows may be of any age.

#include <algorithm>

#include "delta/cache/store/probe.h"
#include "delta/cluster/settings.h"
#include "delta/core/coverage/loose.h"
#include "delta/fleet/listing.h"
#include "delta/fleet/loan.h"
#include "delta/fleet/packing.h"
#include "delta/fleet/peers.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/module.h"

extern "C" {
#include "access/xlog.h"
}

namespace delta::fleet {
namespace {

/// The columns whose values are here as the borrower would have stored them.
coverage::ColumnSet columns_alike(const store::Heap& heap, const LoanRequest& request) {
  coverage::ColumnSet alike;
  for (const int column : heap.all_columns.members()) {
    // One of the two may have been described before a column was added.
    if (column >= std::ssize(request.type_modifiers)) break;
    if (heap.types[column].modifier == request.type_modifiers[column]) alike.add(column);
  }
  return alike;
}

/// Null if the object's rows are of two instants, or could not be brought forward.
const store::Tick* tick_to_lend_at(const store::ObjectRecord& object, const store::Probe& probe) {
  const auto* behind = std::get_if<store::Behind>(&object.freshness);
  if (behind != nullptr && !probe.heap->has_primary_key()) return nullptr;
  const store::Tick& tick = behind != nullptr ? behind->since : probe.checked;
  return object.valid_from <= tick.serial ? &tick : nullptr;
}

/// One loan for each version, without rows. Takes those that it promises off the request's limit.
std::vector<Loan> plan_loans(const store::Probe& probe, LoanRequest& request) {
  const store::Heap& heap = *probe.heap;
  const coverage::ColumnSet alike = columns_alike(heap, request);
  std::vector<Loan> loans;
  for (const store::ObjectRecord& object : probe.objects) {
    pg::check_for_interrupts();
    const store::Tick* tick = tick_to_lend_at(object, probe);
    if (tick == nullptr) continue;
    coverage::Regions offered = coverage::complete_regions(object.regions);
    for (coverage::Region& region : offered) region.columns = region.columns & alike;
    const coverage::Regions supplied = request.lack.supplied_by(offered, heap);
    const auto rows = static_cast<std::uint64_t>(
        std::min(static_cast<double>(object.rows), likely_rows(heap, coverage::keys_of(supplied))));
    if (supplied.empty() || rows > request.row_limit) continue;
    request.row_limit -= rows;

    auto loan = std::ranges::find(loans, tick->version, &Loan::version);
    if (loan == loans.end()) loan = loans.insert(loan, Loan{tick->version});
    loan->valid_from = std::max(loan->valid_from, object.valid_from);
    for (const coverage::Region& region : supplied) coverage::gather(loan->regions, region);
  }
  return loans;
}

void read_rows(Loan& loan, const store::Heap& heap, Snapshot snapshot) {
  pg::Table table(heap.record.heap, AccessShareLock);
  store::Row row(heap);
  Packing packing(heap, wire::RowGroup::Kind::added);
  pg::Scratch scratch;
  for (const space::Range& range : coverage::keys_of(loan.regions)) {
    const ScanKeyData bounds[] = {pg::bigint_key(1, BTGreaterEqualStrategyNumber, range.begin),
                                  pg::bigint_key(1, BTLessStrategyNumber, range.end)};
    table.scan(heap.record.key_index, bounds, snapshot, [&](HeapTuple tuple) {
      const pg::InContext per_row(scratch.reset());
      row.read(tuple, table.descriptor());
      const std::optional<coverage::ColumnSet> columns = row.held_columns(loan.regions);
      if (!columns) return;
      row.keep(*columns);
      packing.add(row);
    });
  }
  packing.deliver(loan.groups);
}

std::vector<Loan> lend(LoanRequest& request) {
  std::vector<Loan> loans;
  if (!cluster::settings::has_etcd() || RecoveryInProgress()) return loans;
  const pg::LatestSnapshot snapshot;
  for (const store::HeapRecord& record : store::Catalog(snapshot.get()).heaps()) {
    const store::HeapPointer heap = store::open_heap(record.heap, AccessShareLock);
    if (!heap || heap->description.identity != request.identity || !is_shared(*heap)) continue;
    const space::RangeSet keys =
        coverage::keys_of(request.lack.wanted) & heap->description.curve.all_keys();
    const std::optional<store::Probe> probe = store::Probe::take(heap, keys, snapshot.get());
    if (!probe) continue;
    for (Loan& loan : plan_loans(*probe, request)) {
      read_rows(loan, *heap, snapshot.get());
      request.lack.reduce(loan.regions);
      loans.push_back(std::move(loan));
    }
  }
  return loans;
}

}  // namespace
}  // namespace delta::fleet

using namespace delta;

DELTA_SQL_FUNCTION(delta_lend) {
  pg::require_preload();
  fleet::LoanRequest request = fleet::decode_loan_request(pg::bytes_of(PG_GETARG_DATUM(0)));
  const std::string reply = fleet::encode(fleet::lend(request));
  fleet::peers::count_lent(request.borrower, static_cast<std::int64_t>(reply.size()));
  return pg::datum_of(reply);
}
