// The functions and procedures that publish and unpublish.

#include "delta/pg/ask_here.h"
#include "delta/pg/subtransaction.h"
#include "delta/pg/varlena.h"
#include "delta/repository/concurrent_publisher.h"
#include "delta/repository/fingerprint.h"
#include "delta/repository/publication.h"

extern "C" {
#include "tcop/utility.h"
#include "utils/lsyscache.h"
}

namespace delta::repository {
namespace {

/// Whatever IMPORT would bring, but for the tables of extensions.
constexpr const char* schema_tables_sql = R"(
SELECT oid FROM pg_class c
WHERE relnamespace = $1::oid AND relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition
  AND NOT EXISTS (SELECT FROM pg_depend
                  WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))
ORDER BY relname)";

/// The table is the first argument, and the depth is the last.
PublicationRequest request_of(FunctionCallInfo fcinfo) {
  if (PG_ARGISNULL(0)) {
    throw pg::Error(ERRCODE_NULL_VALUE_NOT_ALLOWED, "the table must not be null",
                    "Name the table to publish.");
  }
  PublicationRequest request{PG_GETARG_OID(0)};
  const int last = PG_NARGS() - 1;
  if (last > 1 && !PG_ARGISNULL(1)) {
    request.partitioning = parse_partitioning(pg::bytes_of(PG_GETARG_DATUM(1)));
  }
  if (!PG_ARGISNULL(last)) request.depth = PG_GETARG_INT32(last);
  return request;
}

PublicationPlan publish_at_once(const PublicationRequest& request) {
  PublicationPlan plan = plan_publication(request, ShareRowExclusiveLock);
  install_publication(plan);
  explain_choice(plan);
  return plan;
}

/// Nothing, after a notice that says why, if the table is to be passed over.
std::optional<PublicationPlan> plan_unless_passed_over(Oid table, LOCKMODE lock) {
  const char* name = pg::call([&] { return get_rel_name(table); });
  if (name == nullptr) return std::nullopt;
  std::optional<PublicationPlan> plan;
  const std::optional<pg::Error> failure = pg::try_subtransaction([&] {
    if (!LogTrigger::of(table, nullptr)) plan = plan_publication({table}, lock);
  });
  if (plan) return plan;
  const std::string own_prefix = std::string("cannot publish \"") + name + "\": ";
  std::string reason = failure ? failure->message : "it is already published";
  if (reason.starts_with(own_prefix)) reason.erase(0, own_prefix.size());
  pg::call([&] { ereport(NOTICE, errmsg("passed over \"%s\": %s", name, reason.c_str())); });
  return std::nullopt;
}

}  // namespace

DELTA_SQL_FUNCTION(delta_publish) {
  if (PG_ARGISNULL(0) || PG_ARGISNULL(1)) {
    throw pg::Error(ERRCODE_NULL_VALUE_NOT_ALLOWED, "the table and partition_by must not be null",
                    "Leave partition_by out, and it is chosen.");
  }
  publish_at_once(request_of(fcinfo));
  PG_RETURN_VOID();
}

DELTA_SQL_FUNCTION(delta_publish_as_chosen) {
  return pg::datum_of(to_string(publish_at_once(request_of(fcinfo)).partitioning));
}

DELTA_SQL_FUNCTION(delta_publish_concurrently) {
  const PublicationRequest request = request_of(fcinfo);
  if (!ConcurrentPublisher::is_possible_in(fcinfo)) {
    throw pg::Error(ERRCODE_ACTIVE_SQL_TRANSACTION,
                    "delta.publish_concurrently cannot run inside a transaction block or a routine",
                    "Send the CALL by itself, or use delta.publish, for which writers wait.");
  }
  pg::call([] { PreventCommandIfReadOnly("delta.publish_concurrently"); });
  ConcurrentPublisher publisher;
  PublicationPlan plan;
  publisher.in_transaction([&] { plan = plan_publication(request, AccessShareLock); });
  publisher.publish(plan);
  explain_choice(plan);
  PG_RETURN_VOID();
}

DELTA_SQL_FUNCTION(delta_publish_schema) {
  if (PG_ARGISNULL(0)) {
    throw pg::Error(ERRCODE_NULL_VALUE_NOT_ALLOWED, "the schema must not be null",
                    "Name the schema whose tables are to be published.");
  }
  pg::call([] { PreventCommandIfReadOnly("delta.publish_schema"); });
  std::optional<ConcurrentPublisher> publisher;
  const pg::TextRows tables = pg::ask_here(schema_tables_sql, {std::to_string(PG_GETARG_OID(0))});
  if (ConcurrentPublisher::is_possible_in(fcinfo)) publisher.emplace();
  for (const auto& row : tables) {
    const auto table = static_cast<Oid>(std::stoul(row[0]));
    std::optional<PublicationPlan> plan;
    if (publisher) {
      publisher->in_transaction([&] { plan = plan_unless_passed_over(table, AccessShareLock); });
      if (plan) publisher->publish(*plan);
    } else {
      plan = plan_unless_passed_over(table, ShareRowExclusiveLock);
      if (plan) install_publication(*plan);
    }
    if (plan) explain_choice(*plan);
  }
  PG_RETURN_VOID();
}

DELTA_SQL_FUNCTION(delta_unpublish) {
  const Oid table = PG_GETARG_OID(0);
  if (!drop_publication(table)) {
    throw pg::Error(ERRCODE_UNDEFINED_OBJECT,
                    "table " + quoted_name(open_relation(table).get()) + " is not published",
                    "The view delta.publications lists the tables that are.");
  }
  PG_RETURN_VOID();
}

}  // namespace delta::repository
