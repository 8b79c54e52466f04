#pragma once

// Making and unmaking a publication, which is a key index and a trigger, and nothing else.
//
// The trigger comes last, and is made while no transaction is writing to the table. So a snapshot
// that sees the trigger also sees every write that was not logged, and a key index without the
// trigger is of no interest to any cache.

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "delta/repository/partitioning.h"
#include "delta/repository/table_access.h"

namespace delta::repository {

/// What is missing is chosen.
struct PublicationRequest {
  Oid table = InvalidOid;
  std::optional<Partitioning> partitioning;
  std::optional<int> depth;
};

struct PublicationPlan {
  Oid table = InvalidOid;
  Partitioning partitioning;
  space::Curve curve;
  int depth = 0;
  /// Why the partitioning was chosen. Empty if it was given.
  std::string reason;
};

/// Takes `lock` on the table and its partitions, and may read all their rows. Throws unless the
/// current role can publish the table so.
PublicationPlan plan_publication(const PublicationRequest& request, LOCKMODE lock);

/// Replaces any publication that the table has, and keeps its writers out until the transaction
/// ends. It uses the key indexes in `built`, which are valid, and builds those that are missing.
void install_publication(const PublicationPlan& plan, std::span<const Oid> built = {});

/// Whether there was anything to drop, of a publication or of an attempt at one.
bool drop_publication(Oid table, std::span<const Oid> kept = {});

/// A notice, unless the partitioning was given.
void explain_choice(const PublicationPlan& plan);

/// A key index that is yet to be made.
struct NewIndex {
  Oid schema = InvalidOid;
  std::string name;
  /// What follows CREATE INDEX.
  std::string definition;

  /// InvalidOid until it is made.
  Oid find() const;
};
/// `table` is the plan's, or one of its partitions.
NewIndex key_index_on(Oid table, const PublicationPlan& plan);

/// Makes DROP EXTENSION drop it.
void tie_to_extension(Oid index);

/// Those of an ordinary table that belong to no publication, and to no partitioned index.
std::vector<Oid> spare_key_indexes(Oid leaf);

/// Throws unless the current role owns it, or if it is published as a part of another.
OpenRelation open_as_owner(Oid table, LOCKMODE lock);
/// The table, and then its partitions at every level.
std::vector<Oid> family_of(Oid table, LOCKMODE lock);
/// Those of them that hold rows.
std::vector<Oid> leaves_of(Oid table);
/// With its schema.
std::string sql_name(Oid relation);

}  // namespace delta::repository
