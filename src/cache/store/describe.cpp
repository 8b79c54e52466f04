#include "delta/cache/store/describe.h"

#include <array>
#include <map>

#include "delta/cache/store/handoff.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/changed_calls.h"
#include "delta/pg/clock.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/shared.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/fallback_tracking.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "miscadmin.h"
#include "storage/lmgr.h"
}

namespace delta::store {
namespace {

/// A table that has just been published is cached after this long at the latest.
constexpr coverage::Moment refusal_lifetime = 5'000'000;

struct Refusal {
  std::int64_t definition = 0;
  coverage::Moment until = 0;
  std::string reason;
};
/// By table and mapping.
std::map<std::pair<Oid, Oid>, Refusal> refusals;

/// A refusal, for the backends that were waiting for it. Any other asks anew.
struct Notice {
  std::uint64_t subject = 0;
  coverage::Moment posted = coverage::never;
  char reason[256] = "";
};
pg::Shared<std::array<Notice, 61>> notices("delta refusals");

coverage::Want description_of(Oid table, Oid mapping) {
  return coverage::Want::whole(coverage::Want::Kind::description, {MyDatabaseId, table, mapping});
}

void note_refusal(Oid table, Oid mapping, std::int64_t definition, const std::string& reason) {
  refusals[{table, mapping}] = {definition, pg::monotonic_now() + refusal_lifetime, reason};
}

void post_refusal(std::uint64_t subject, const std::string& reason) {
  Notice notice{subject, pg::monotonic_now()};
  if (reason.size() >= sizeof notice.reason) return;
  reason.copy(notice.reason, reason.size());
  const auto all = notices.write();
  all->at(subject % all->size()) = notice;
}

/// Empty if there is none.
std::string refusal_posted_since(coverage::Moment moment, std::uint64_t subject) {
  const auto all = notices.read();
  const Notice& notice = all->at(subject % all->size());
  return notice.subject == subject && notice.posted >= moment ? notice.reason : "";
}

bool changed_in_this_transaction(Oid table) { return pg::is_locked_exclusively(table); }

/// Null if there is no reason not to.
const char* reason_not_to_ask(Oid table) {
  if (remote::table_options(table).tracking == remote::Tracking::off) {
    return "the table's tracking is off";
  }
  if (changed_in_this_transaction(table)) return "the table's definition is not committed";
  return applier_responds() ? nullptr : "the cache's applier does not respond";
}

/// It has neither a heap nor a refusal if the repository must be asked.
HeapOrRefusal known_description(Oid table, Oid mapping) {
  if (HeapPointer heap = find_heap(table, mapping)) return {heap, {}};
  const auto refusal = refusals.find({table, mapping});
  if (refusal != refusals.end() && pg::monotonic_now() < refusal->second.until &&
      refusal->second.definition == definition_of(table, mapping)) {
    return {nullptr, refusal->second.reason};
  }
  const char* reason = reason_not_to_ask(table);
  return {nullptr, reason != nullptr ? reason : ""};
}

}  // namespace

HeapOrRefusal describe(source::Source& source, Oid table) {
  if (const char* reason = reason_not_to_ask(table)) return {nullptr, reason};

  const remote::TableOptions options = remote::table_options(table);
  const Oid mapping = mapping_for(table, source.user());
  const std::int64_t definition = definition_of(table, mapping);
  const auto describe_under = [&](remote::Tracking tracking) {
    return source.for_kind(source::kind_of(options.server, tracking))
        .describe(table, refusals.contains({table, mapping}));
  };
  source::DatedDescription dated = describe_under(options.tracking);
  if (remote::says_unpublished(dated.description)) {
    if (const auto fallback = remote::fallback_tracking(options)) dated = describe_under(*fallback);
  }
  auto& [description, at] = dated;
  if (remote::Link* link = source.link()) remote::reconcile_types(*link, table, description);
  std::string refusal = description.refusal;
  if (refusal.empty()) {
    const std::optional<pg::Error> failure =
        hand_over(Described{table, mapping, definition, wire::encode(description), at});
    if (HeapPointer heap = find_heap(table, mapping)) return {heap, {}};
    refusal = failure ? failure->message : "the table's store is busy";
  }
  note_refusal(table, mapping, definition, refusal);
  post_refusal(description_of(table, mapping).subject, refusal);
  return {nullptr, refusal};
}

void describe_soon(Oid table) {
  if (!has_catalog()) return;
  const pg::LatestSnapshot snapshot;
  for (const HeapRecord& record : Catalog(snapshot.get()).heaps()) {
    const policy::HeapId heap = heap_id(MyDatabaseId, record.heap);
    const Oid user = record.table == table ? ledger::last_user(heap) : InvalidOid;
    if (OidIsValid(user)) enqueue({Job::Kind::describe, heap, user});
  }
}

HeapOrRefusal ensure_heap(source::Source& source, Oid table, source::Turn& turn,
                          coverage::Moment deadline) {
  const Oid mapping = mapping_for(table, source.user());
  const coverage::Want want = description_of(table, mapping);
  const coverage::Moment start = pg::monotonic_now();
  HeapOrRefusal found;
  const auto is_lacking = [&] {
    found = known_description(table, mapping);
    if (found.heap || !found.refusal.empty()) return false;
    found.refusal = refusal_posted_since(start, want.subject);
    if (found.refusal.empty()) return true;
    note_refusal(table, mapping, definition_of(table, mapping), found.refusal);
    return false;
  };
  return turn.take_while(is_lacking, want, deadline) ? describe(source, table) : found;
}

}  // namespace delta::store
