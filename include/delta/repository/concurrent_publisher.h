#pragma once

// Publishes a table while its writers go on, in several transactions.
//
// Each table that holds rows gets its key index from CREATE INDEX CONCURRENTLY. Only the last
// transaction excludes writers, to make the trigger, and it reads no rows. Until that commits,
// caches see the table as it was before: unpublished, or published as it had been.

#include <functional>
#include <vector>

#include "delta/repository/publication.h"

namespace delta::repository {

/// Between its calls a transaction is open that has done nothing, and no snapshot is active.
class ConcurrentPublisher {
 public:
  /// Whether `call` is a CALL that the client sent outside any transaction block. In any other
  /// place, transactions cannot be ended as CREATE INDEX CONCURRENTLY ends them.
  static bool is_possible_in(FunctionCallInfo call);

  /// Commits the transaction in progress.
  ConcurrentPublisher();

  /// Runs `body` with a snapshot, and commits.
  void in_transaction(const std::function<void()>& body);

  /// If it fails, the indexes that it has made are left invalid, and writers do not maintain them.
  void publish(const PublicationPlan& plan);

 private:
  void commit();
  void run_alone(const std::string& command);
  void drop_spare_indexes(Oid leaf);
  Oid build_index(Oid leaf, const PublicationPlan& plan);
  void abandon(Oid table);

  /// It outlasts the transactions.
  MemoryContext context_ = CurrentMemoryContext;
};

}  // namespace delta::repository
