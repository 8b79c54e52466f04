#include "delta/cache/routing/attempts.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/routing/cost_accounting.h"
#include "delta/cache/store/handoff.h"

extern "C" {
#include "common/hashfn.h"
#include "miscadmin.h"
}

namespace delta::routing {
namespace {

using store::Operation;

/// The keys for which rows must come.
space::RangeSet unmet_keys(const TableNeed& table) {
  std::vector<space::Range> ranges;
  for (const ScanNeed& scan : table.scans) {
    ranges.insert(ranges.end(), scan.missing.begin(), scan.missing.end());
    // Where the rows of a lookup lie is not known, so one key stands for them all.
    if (scan.lookup() != nullptr) ranges.push_back({space::stray_key, space::stray_key + 1});
  }
  const store::Heap& heap = *table.probe.heap;
  for (const store::ObjectRecord* object : table.probe.reached(table.keys())) {
    if (object->is_stale()) ranges.push_back(heap.tiling.keys_of(object->object));
  }
  return space::RangeSet(std::move(ranges));
}

}  // namespace

store::HeapOrRefusal Attempts::ensure_heap(Oid table, source::Turn& turn,
                                           coverage::Moment deadline) {
  const Oid mapping = store::mapping_for(table, source_.user());
  store::HeapOrRefusal found{store::find_heap(table, mapping)};
  if (found.heap) return found;

  // A table whose options have been mended is another subject.
  const store::Attempt attempt{
      Operation::describing,
      hash_combine64(store::heap_id(MyDatabaseId, table), store::definition_of(table, mapping))};
  if (const std::optional<std::string> reason = setback(attempt)) return {nullptr, *reason};
  const double before = total(source_.traffic());
  const std::optional<pg::Error> error = store::try_operation(Operation::describing, [&] {
    found = store::ensure_heap(source_, table, turn, deadline);
    return std::nullopt;
  });
  if (!error) {
    if (found.heap) succeed(Operation::describing);
    return found;
  }
  failure_ = {{attempt}, *error, total(source_.traffic()) - before};
  return {nullptr, error->message};
}

std::vector<store::Attempt> Attempts::attempts_for(Operation operation) const {
  std::vector<store::Attempt> attempts;
  for (const TableNeed& table : lookup_.tables()) {
    space::RangeSet keys = operation == Operation::fetching ? unmet_keys(table) : table.keys();
    if (!keys.empty()) attempts.push_back({operation, table.probe.heap->id(), std::move(keys)});
  }
  return attempts;
}

std::optional<std::string> Attempts::setback(Operation operation) {
  const auto is_troubled = [&](const TableNeed& table) {
    return store::setbacks::exist(operation, table.probe.heap->id());
  };
  if (std::ranges::none_of(lookup_.tables(), is_troubled)) return std::nullopt;
  std::optional<std::string> reason;
  for (store::Attempt& attempt : attempts_for(operation)) {
    if (auto own = setback(std::move(attempt))) reason = std::move(own);
  }
  return reason;
}

std::optional<std::string> Attempts::setback(store::Attempt attempt) {
  if (!store::setbacks::exist(attempt.operation, attempt.subject)) return std::nullopt;
  store::setbacks::Standing standing = store::setbacks::standing(attempt);
  if (attempt.operation == Operation::fetching) {
    shipped_bytes_ = std::max(shipped_bytes_, standing.shipped_bytes);
  }
  troubled_.push_back(std::move(attempt));
  return std::move(standing.reason_to_wait);
}

Obstacle Attempts::make(Operation operation, const Body& body, double byte_limit) {
  const double before = total(source_.traffic());
  const std::optional<pg::Error> error = store::try_operation(operation, body);
  if (!error) return std::nullopt;
  const double lost = total(source_.traffic()) - before;
  // A snapshot that the store has overtaken costs nothing, and says nothing of other statements.
  // Rows that the run would not wait for are stored all the same.
  if ((lost > 0 || error->sqlstate != ERRCODE_T_R_SERIALIZATION_FAILURE) &&
      !store::is_overdue(*error)) {
    failure_ = {attempts_for(operation), *error, lost, byte_limit};
  }
  return decision::Ship{decision::Cause::failed, error->message};
}

void Attempts::succeed(Operation operation) {
  std::erase_if(troubled_, [&](const store::Attempt& attempt) {
    if (attempt.operation == operation) store::setbacks::succeeded(attempt);
    return attempt.operation == operation;
  });
}

void Attempts::charge(double shipped_bytes) {
  if (failure_) {
    for (const store::Attempt& attempt : failure_->attempts) {
      if (store::is_too_large(failure_->error) && std::isfinite(failure_->byte_limit)) {
        store::setbacks::refused(attempt, failure_->byte_limit);
      } else {
        store::setbacks::failed(attempt, failure_->error, failure_->lost_bytes);
      }
    }
    troubled_ = std::move(failure_->attempts);
  }
  for (const store::Attempt& attempt : troubled_) store::setbacks::shipped(attempt, shipped_bytes);
}

}  // namespace delta::routing
