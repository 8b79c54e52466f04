#include "delta/cache/store/fetch.h"

#include <algorithm>

#include "delta/cache/journal/progress.h"
#include "delta/cache/store/edit.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/hooks.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/request.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/wire/bytes.h"
#include "delta/core/wire/damaged.h"
#include "delta/pg/row_codec.h"

extern "C" {
#include "utils/datum.h"
#include "utils/lsyscache.h"
}

namespace delta::store {
namespace {

using Status = wire::TableReply::Status;

/// Rows that cannot be stored cross the link twice, so for this long none are fetched.
constexpr coverage::Moment rest_after_failure = 5'000'000;

/// What some orders ask of a source, and what the applier must know of that.
struct Errand {
  explicit Errand(std::span<const FetchOrder> orders) {
    for (const FetchOrder& order : orders) {
      Request request = request_for(order);
      call.request.tables.push_back(std::move(request.to_repository));
      const source::KeyValues& values =
          call.tables.emplace_back(order.probe->source_table()).values;
      for (Delivery::Stamp& stamp : request.to_applier.stamps) {
        if (values.contains(stamp.object)) stamp.value = values.at(stamp.object);
      }
      call.digests.push_back(std::move(request.digests));
      to_applier.push_back(std::move(request.to_applier));
    }
  }

  source::SyncCall call;
  std::vector<Delivery::Table> to_applier;
};

Delivery delivery_of(Oid user, Errand errand, source::SyncResult result) {
  return {user, result.at, std::move(errand.to_applier), std::move(result.encoded_request),
          std::move(result.encoded_reply)};
}

std::optional<pg::Error> deliver(Delivery delivery, std::span<const FetchOrder> orders) {
  std::optional<pg::Error> failure = hand_over(std::move(delivery));
  for (const FetchOrder& order : orders) {
    if (failure) note_failed_delivery(*order.probe->heap, *failure);
  }
  return failure;
}

bool changes_nothing(const FetchOrder& order, const wire::TableRequest& request,
                     const wire::TableReply& reply) {
  return reply.status == Status::ok && reply.version.empty() && reply.changes.empty() &&
         !reply.all_changed && request.wanted.empty() && reply.groups.empty() &&
         reply.followed.empty() &&
         std::ranges::none_of(order.probe->reached(order.footprint), &ObjectRecord::is_stale);
}

bool is_surprise(const FetchOrder& order, const wire::TableReply& reply) {
  const coverage::Tiling& tiling = order.probe->heap->tiling;
  if (reply.all_changed || reply.redefinition.vacated.intersects(order.footprint)) {
    return std::ranges::any_of(order.probe->reached(order.footprint), &ObjectRecord::is_current);
  }
  return std::ranges::any_of(reply.changes, [&](const wire::TableReply::Change& change) {
    const ObjectRecord* held = order.probe->find(tiling.object_of_cell(change.object));
    return held != nullptr && held->is_current() &&
           order.footprint.intersects(tiling.keys_of(held->object));
  });
}

constexpr const char* too_large_message = "the rows are far larger than was estimated";

pg::Error too_large() {
  return {ERRCODE_PROGRAM_LIMIT_EXCEEDED, too_large_message,
          "Rows that share a position can come in pieces only if the table has a primary key, and "
          "a column of numbers or times."};
}

/// A repository with Delta 1.0 gives no reason.
pg::Error rows_dropped(const Heap& heap, const std::string& reason) {
  pg::Error error = history_lost();
  const char* name = pg::call([&] { return get_rel_name(heap.record.table); });
  if (name == nullptr) return error;
  error.message = std::string("cached rows of \"") + name + "\" were dropped because " +
                  (reason.empty() ? "the repository can no longer vouch for them" : reason);
  error.hint = "Try again.";
  return error;
}

/// Without a change log, even a check that finds nothing is written: it dates each object anew.
Receipt fetch_by_objects(source::Source& source, Errand errand,
                         std::span<const FetchOrder> orders) {
  source::SyncResult result = source.sync(errand.call);
  Receipt receipt{.serial = result.reply.serial, .at = result.at};
  for (std::size_t i = 0; i < orders.size(); ++i) {
    for (Delivery::Stamp& stamp : errand.to_applier[i].stamps) {
      stamp.digest = result.digests[i][stamp.object];
    }
    const Status status = result.reply.tables[i].status;
    if (status == Status::too_large) receipt.failure = too_large();
    if (status == Status::ok && orders[i].relies_on_unique_keys) {
      ledger::confirm_unique_keys(orders[i].probe->heap->id(),
                                  {coverage::Serial::least, receipt.serial, receipt.at});
    }
  }
  if (receipt.failure) return receipt;
  const auto reset = static_cast<std::size_t>(
      std::ranges::find(result.reply.tables, Status::reset, &wire::TableReply::status) -
      result.reply.tables.begin());
  receipt.failure =
      deliver(delivery_of(source.user(), std::move(errand), std::move(result)), orders);
  if (reset < orders.size()) {
    ledger::distrust(source.server());
    receipt.failure =
        rows_dropped(*orders[reset].probe->heap, "a unique key was dropped at the repository");
  }
  return receipt;
}

/// The heap was described while one of the two ends had Delta 1.0, which it may have no longer.
void describe_anew(const Heap& heap, Oid user) {
  constexpr coverage::Moment an_hour = 3'600'000'000;
  if (ledger::is_put_off(heap.id(), ledger::Work::describing)) return;
  ledger::put_off(heap.id(), ledger::Work::describing, an_hour);
  enqueue({Job::Kind::describe, heap.id(), user});
}

std::vector<std::vector<Datum>> values_in(std::string_view block, const Heap& heap,
                                          const std::vector<int>& columns) {
  std::vector<pg::ColumnType> types;
  types.reserve(columns.size());
  for (const int column : columns) types.push_back(heap.types[column]);
  pg::RowUnpacker unpacker(types);
  unpacker.open(block);
  std::vector<std::vector<Datum>> tuples;
  const auto nulls = std::make_unique<bool[]>(types.size());
  for (std::vector<Datum> tuple(types.size()); unpacker.next(tuple.data(), nulls.get());) {
    for (std::size_t i = 0; i < types.size(); ++i) {
      if (nulls[i]) throw wire::Damaged("A value that no row has is NULL.");
      const Oid type = types[i].type;
      tuple[i] =
          pg::call([&] { return datumCopy(tuple[i], get_typbyval(type), get_typlen(type)); });
    }
    tuples.push_back(tuple);
  }
  return tuples;
}

void add_absences(std::vector<Absence>& absent, const FetchOrder& order,
                  const wire::TableRequest& request, const wire::TableReply& reply) {
  const Heap& heap = *order.probe->heap;
  wire::require(reply.absent.size() <= order.lookups.size() &&
                    reply.unmatched.size() <= request.follows.size(),
                "The reply is for other lookups.");
  for (std::size_t i = 0; i < reply.absent.size(); ++i) {
    const UniqueLookup& lookup = order.lookups[i];
    Absence& absence = absent.emplace_back(Absence{&heap, lookup.by});
    for (const std::uint32_t place : reply.absent[i]) {
      wire::require(place < lookup.values.size(), "The reply is for other lookups.");
      absence.values.push_back(lookup.values[place]);
    }
  }
  for (std::size_t i = 0; i < reply.unmatched.size(); ++i) {
    if (reply.unmatched[i].empty()) continue;
    const std::vector<int>& by = request.follows[i].by;
    absent.push_back({&heap, by, values_in(reply.unmatched[i], heap, by)});
  }
}

Receipt fetch_by_log(source::Source& source, std::span<const FetchOrder> orders) {
  const std::optional<coverage::Serial> fixed = source.fixed_serial();
  for (const FetchOrder& order : orders) {
    if (fixed && *fixed < order.probe->checked.serial) {
      return {pg::Error(ERRCODE_T_R_SERIALIZATION_FAILURE,
                        "the store is newer than this statement's snapshot")};
    }
  }
  Errand errand(orders);
  Receipt receipt{.unchanged = true};
  source::SyncResult result =
      hooks::sync_with_peers != nullptr
          ? hooks::sync_with_peers(source, errand.call, orders, receipt.peers)
          : source.sync(errand.call);
  receipt.serial = result.reply.serial;
  receipt.at = result.at;

  for (std::size_t i = 0; i < orders.size(); ++i) {
    const wire::TableReply& table = result.reply.tables[i];
    const Probe& probe = *orders[i].probe;
    const bool quiet = changes_nothing(orders[i], errand.call.request.tables[i], table);
    // An empty span still tells the ledger who can reach the heap.
    ledger::confirm(probe.heap->id(),
                    quiet ? coverage::Validity{probe.checked.serial, receipt.serial, receipt.at}
                          : coverage::Validity{{}, {}, coverage::never},
                    source.user());
    if (!probe.heap->description.finds_rows) describe_anew(*probe.heap, source.user());
    add_absences(receipt.absent, orders[i], errand.call.request.tables[i], table);
    receipt.unchanged &= quiet;
    receipt.surprised |= is_surprise(orders[i], table);
    if (table.status == Status::too_large) {
      receipt.failure = too_large();
    } else if (table.status == Status::reset) {
      ledger::distrust(source.server());
      receipt.failure = rows_dropped(*probe.heap, table.redefinition.reason);
    }
  }
  if (receipt.unchanged) return receipt;
  const bool reports_changes = std::ranges::any_of(result.reply.tables, [](const auto& table) {
    return table.all_changed || !table.changes.empty() || !table.redefinition.vacated.empty();
  });
  Delivery delivery = delivery_of(source.user(), std::move(errand), std::move(result));
  if (orders[0].delivers_itself && !receipt.failure && !reports_changes) {
    receipt.undelivered = std::move(delivery);
    return receipt;
  }
  std::optional<pg::Error> failure = deliver(std::move(delivery), orders);
  if (!receipt.failure) receipt.failure = std::move(failure);
  return receipt;
}

/// Requests of their own show one instant only if the source is pinned.
Receipt fetch_one_by_one(source::Source& source, std::span<const FetchOrder> orders) {
  if (source.abilities().snapshots && !source.pinned()) source.pin(nullptr);
  Receipt receipt;
  for (std::size_t i = 0; i < orders.size() && !receipt.failure; ++i) {
    FetchOrder alone = orders[i];
    alone.follows.clear();
    Receipt earlier = std::exchange(receipt, fetch(source, {&alone, 1}));
    receipt.peers += earlier.peers;
    receipt.absent.insert(receipt.absent.begin(), earlier.absent.begin(), earlier.absent.end());
  }
  receipt.unchanged = false;
  return receipt;
}

}  // namespace

pg::Error history_lost() {
  return {ERRCODE_T_R_SERIALIZATION_FAILURE,
          "the repository can no longer vouch for the cached rows",
          "They have been dropped. Try again."};
}

bool is_too_large(const pg::Error& failure) { return failure.message == too_large_message; }

void note_failed_delivery(const Heap& heap, const pg::Error& failure) {
  // Unlike a full disk, these two say nothing about the next batch.
  if (failure.sqlstate == no_room || failure.sqlstate == ERRCODE_LOCK_NOT_AVAILABLE) return;
  ledger::put_off(heap.id(), ledger::Work::writing, rest_after_failure);
}

Receipt fetch(source::Source& source, std::span<const FetchOrder> orders) {
  journal::Progress::enter(journal::Load::Phase::fetching);
  if (!orders[0].wanted.empty()) expect_batch();
  const source::Kind& kind = *orders[0].probe->heap->kind;
  const auto is_of_kind = [&](const FetchOrder& order) { return order.probe->heap->kind == &kind; };
  if (!std::ranges::all_of(orders, is_of_kind)) return fetch_one_by_one(source, orders);
  if (kind.abilities.change_log) return fetch_by_log(source.for_kind(kind), orders);
  Errand errand(orders);
  const auto wants_rows = [](const wire::TableRequest& table) { return !table.wanted.empty(); };
  if (std::ranges::count_if(errand.call.request.tables, wants_rows) > 1) {
    return fetch_one_by_one(source, orders);
  }
  return fetch_by_objects(source.for_kind(kind), std::move(errand), orders);
}

}  // namespace delta::store
