#include "delta/repository/concurrent_publisher.h"

#include <algorithm>
#include <chrono>
#include <exception>

#include "delta/pg/concurrent_index.h"
#include "delta/pg/subtransaction.h"
#include "delta/repository/fingerprint.h"
#include "delta/repository/key.h"

extern "C" {
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::repository {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds first_patience{50};
constexpr milliseconds most_patience{60'000};
/// Autovacuum gives way after deadlock_timeout, which is a second by default.
constexpr milliseconds patience_with_vacuum{1500};

/// Makes two attempts on one table take turns. A lock on the table itself, held for hours, would
/// stop the creation of a partition, and with it every writer that queued behind that.
LOCKTAG turn_to_publish(Oid table) {
  LOCKTAG tag;
  SET_LOCKTAG_OBJECT(tag, MyDatabaseId, TriggerRelationId, table, 0);
  return tag;
}

/// Keeps nobody else waiting.
void await_holders(const std::vector<Oid>& tables, LOCKMODE conflicting_with) {
  std::vector<LOCKTAG> tags(tables.size());
  pg::call([&] {
    List* list = NIL;
    for (std::size_t i = 0; i < tables.size(); ++i) {
      SET_LOCKTAG_RELATION(tags[i], MyDatabaseId, tables[i]);
      list = lappend(list, &tags[i]);
    }
    WaitForLockersMultiple(list, conflicting_with, false);
  });
}

/// Takes all the locks or none.
bool lock_within(milliseconds patience, const std::vector<Oid>& tables, LOCKMODE mode) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  const std::optional<pg::Error> failure = pg::try_subtransaction([&] {
    const int level = NewGUCNestLevel();
    for (const Oid table : tables) {
      const auto left =
          std::chrono::ceil<milliseconds>(deadline - std::chrono::steady_clock::now());
      const std::string timeout = std::to_string(std::max(left, milliseconds(1)).count());
      pg::call([&] {
        set_config_option("lock_timeout", timeout.c_str(), PGC_USERSET, PGC_S_SESSION,
                          GUC_ACTION_SAVE, true, 0, false);
        LockRelationOid(table, mode);
        CHECK_FOR_INTERRUPTS();  // The time may have run out just as the lock was granted.
      });
    }
    pg::call([&] { AtEOXact_GUC(true, level); });
  });
  if (failure && failure->sqlstate != ERRCODE_LOCK_NOT_AVAILABLE) throw pg::Error(*failure);
  return !failure;
}

/// Writers queue behind a request for such a lock. So the transactions that are open are waited
/// out first, and the request is soon withdrawn. It must last longer each time, or it would never
/// be granted on a table whose transactions overlap.
void lock_gently(Oid table, LOCKMODE mode) {
  // This lock admits writers, and its request makes autovacuum give way.
  const std::vector<Oid> family = family_of(table, ShareUpdateExclusiveLock);
  for (milliseconds patience = first_patience;; patience = std::min(2 * patience, most_patience)) {
    await_holders(family, mode);
    if (lock_within(patience, family, mode)) return;
  }
}

/// Dropping the parts of an earlier publication excludes readers too.
LOCKMODE lock_to_install(Oid table, const std::vector<Oid>& built) {
  const auto is_new = [&](Oid index) { return std::ranges::count(built, index) > 0; };
  const bool drops_nothing = !LogTrigger::of(table, nullptr) &&
                             std::ranges::all_of(key_indexes(open_relation(table).get()), is_new);
  return drops_nothing ? ShareRowExclusiveLock : AccessExclusiveLock;
}

}  // namespace

bool ConcurrentPublisher::is_possible_in(FunctionCallInfo call) {
  return call->context != nullptr && IsA(call->context, CallContext) &&
         !castNode(CallContext, call->context)->atomic && !SPI_inside_nonatomic_context() &&
         !IsSubTransaction();
}

ConcurrentPublisher::ConcurrentPublisher() { commit(); }

void ConcurrentPublisher::commit() {
  pg::call([] {
    while (ActiveSnapshotSet()) PopActiveSnapshot();
    CommitTransactionCommand();
    StartTransactionCommand();
  });
  MemoryContextSwitchTo(context_);
}

void ConcurrentPublisher::in_transaction(const std::function<void()>& body) {
  pg::call([] { PushActiveSnapshot(GetTransactionSnapshot()); });
  body();
  commit();
}

void ConcurrentPublisher::run_alone(const std::string& command) {
  in_transaction([&] {
    pg::call([&] {
      const char* text = pstrdup(command.c_str());
      PlannedStmt* planned = makeNode(PlannedStmt);
      planned->commandType = CMD_UTILITY;
      planned->utilityStmt = linitial_node(RawStmt, pg_parse_query(text))->stmt;
      ProcessUtility(planned, text, false, PROCESS_UTILITY_TOPLEVEL, nullptr, nullptr,
                     None_Receiver, nullptr);
    });
  });
}

void ConcurrentPublisher::drop_spare_indexes(Oid leaf) {
  std::vector<std::string> names;
  in_transaction([&] {
    for (const Oid index : spare_key_indexes(leaf)) names.push_back(sql_name(index));
  });
  for (const std::string& name : names) run_alone("DROP INDEX CONCURRENTLY IF EXISTS " + name);
}

Oid ConcurrentPublisher::build_index(Oid leaf, const PublicationPlan& plan) {
  NewIndex index;
  in_transaction([&] { index = key_index_on(leaf, plan); });
  run_alone("CREATE INDEX CONCURRENTLY " + index.definition);
  Oid built = InvalidOid;
  in_transaction([&] {
    const OpenRelation table = open_relation(leaf);
    built = index.find();
    if (OidIsValid(built)) tie_to_extension(built);
  });
  return built;
}

void ConcurrentPublisher::publish(const PublicationPlan& plan) {
  // No snapshot is held here, since the attempt that has the turn would wait for it.
  const LOCKTAG turn = turn_to_publish(plan.table);
  pg::call([&] { LockAcquire(&turn, ExclusiveLock, /*sessionLock=*/true, /*dontWait=*/false); });
  std::exception_ptr failure;
  try {
    // Partitions may come and go meanwhile. Any that appears later is indexed by the last step.
    std::vector<Oid> built;
    std::vector<Oid> done;
    while (true) {
      std::vector<Oid> leaves;
      in_transaction([&] { leaves = leaves_of(plan.table); });
      const auto leaf = std::ranges::find_if(
          leaves, [&](Oid each) { return std::ranges::count(done, each) == 0; });
      if (leaf == leaves.end()) break;
      drop_spare_indexes(*leaf);
      built.push_back(build_index(*leaf, plan));
      done.push_back(*leaf);
    }
    lock_gently(plan.table, lock_to_install(plan.table, built));
    in_transaction([&] { install_publication(plan, built); });
  } catch (...) {
    failure = std::current_exception();
  }
  if (failure) {
    abandon(plan.table);
    std::rethrow_exception(failure);
  }
  pg::call([&] { LockRelease(&turn, ExclusiveLock, /*sessionLock=*/true); });
}

// Dropping the indexes would wait for the table's transactions, which may be why the attempt was
// cancelled. Marking them does not.
void ConcurrentPublisher::abandon(Oid table) {
  pg::call([] {
    AbortCurrentTransaction();
    StartTransactionCommand();
  });
  MemoryContextSwitchTo(context_);
  const auto try_lock = [](Oid relation) {
    return pg::call([&] {
      return ConditionalLockRelationOid(relation, AccessShareLock) &&
             get_rel_relkind(relation) != '\0';
    });
  };
  in_transaction([&] {
    // An attempt that has taken the turn since the abort will drop them itself.
    const LOCKTAG turn = turn_to_publish(table);
    if (pg::call([&] { return LockAcquire(&turn, ExclusiveLock, false, true); }) ==
        LOCKACQUIRE_NOT_AVAIL) {
      return;
    }
    for (const Oid member : family_of(table, NoLock)) {
      if (!try_lock(member) || open_relation(member)->rd_rel->relkind != RELKIND_RELATION) continue;
      // A REINDEX CONCURRENTLY has this lock, and its new index would look like a spare one.
      if (spare_key_indexes(member).empty() ||
          !lock_within(patience_with_vacuum, {member}, ShareUpdateExclusiveLock)) {
        continue;
      }
      for (const Oid index : spare_key_indexes(member)) {
        pg::call([&] { pg::demote_index(index, pg::IndexState::unwritten); });
        tie_to_extension(index);
      }
    }
  });
}

}  // namespace delta::repository
