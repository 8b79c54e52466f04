#include "delta/cache/planner/origins.h"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "delta/pg/clock.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/source/remote/link.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/profile.h"

extern "C" {
#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
}

namespace delta::planner {
namespace {

/// The extensions in a server's option `extensions`.
struct Listed {
  std::vector<Oid> present;
  std::vector<Oid> unlike;
  /// The repository has just been asked.
  bool is_confirmed = false;
  /// No invalidation tells of ALTER EXTENSION UPDATE, at either end.
  std::int64_t until = 0;
};
constexpr std::int64_t listing_lifetime = 1'000'000;

/// It takes several catalog scans to find.
std::map<Oid, Listed> extensions_by_server;

const pg::AtLoad forget_on_change([] {
  for (const int cache : {FOREIGNSERVEROID, PROCOID, TYPEOID}) {
    pg::watch_syscache(cache, [](Datum, int, uint32) { extensions_by_server.clear(); });
  }
});

remote::RemoteExtension installed_here(Oid extension) {
  remote::RemoteExtension found;
  pg::call([&] {
    Relation catalog = table_open(ExtensionRelationId, AccessShareLock);
    HeapTuple row = get_catalog_object_by_oid(catalog, Anum_pg_extension_oid, extension);
    if (row == nullptr) elog(ERROR, "cache lookup failed for extension %u", extension);
    bool is_null = false;
    const char* version = TextDatumGetCString(
        heap_getattr(row, Anum_pg_extension_extversion, RelationGetDescr(catalog), &is_null));
    table_close(catalog, AccessShareLock);
    const auto* fixed = reinterpret_cast<Form_pg_extension>(GETSTRUCT(row));
    const char* schema = get_namespace_name(fixed->extnamespace);
    pg::entry([&] { found = {NameStr(fixed->extname), version, schema}; });
  });
  return found;
}

/// A third number counts fixes, which keep what the functions are meant to do.
std::string_view release_of(std::string_view version) {
  return version.substr(0, version.find('.', version.find('.') + 1));
}

/// The result lasts until the catalog is next read.
Listed& listed_for(Oid server) {
  const std::int64_t now = pg::monotonic_now();
  const auto known = extensions_by_server.find(server);
  if (known != extensions_by_server.end() && now < known->second.until) return known->second;

  const bool can_compare = remote::knows_extensions(server);
  Listed listed{.until = can_compare ? now + listing_lifetime : 0};
  for (const Oid extension : remote::server_options(server).extensions) {
    const remote::RemoteExtension own = installed_here(extension);
    const auto theirs = can_compare ? remote::known_extension(server, own.name) : own;
    const bool is_present = theirs && theirs->schema == own.schema;
    if (is_present) listed.present.push_back(extension);
    if (!is_present || release_of(theirs->version) != release_of(own.version)) {
      listed.unlike.push_back(extension);
    }
  }
  return extensions_by_server[server] = std::move(listed);
}

/// The function that `node` calls, if that is written in SQL and came after initdb. Otherwise
/// InvalidOid.
Oid called_sql_function(Node* node) {
  if (!IsA(node, FuncExpr)) return InvalidOid;
  const Oid function = castNode(FuncExpr, node)->funcid;
  if (function < FirstNormalObjectId) return InvalidOid;
  const Oid language = GetSysCacheOid1(PROCOID, Anum_pg_proc_prolang, ObjectIdGetDatum(function));
  return language == SQLlanguageId ? function : InvalidOid;
}

}  // namespace

Oid extension_of_function(Oid function) { return extension_of(ProcedureRelationId, function); }

bool lists_extension(Oid server, Oid user, Oid extension) {
  return pg::entry([&] {
    const Listed& listed = listed_for(server);
    if (std::ranges::count(listed.present, extension) > 0) return true;
    if (std::ranges::count(listed.unlike, extension) == 0 || listed.is_confirmed) return false;
    // It may just have been created there, and doing without it can cost the whole table.
    try {
      remote::Link(server, user).learn_extensions();
    } catch (const remote::Unreachable&) {
      // What is known stands, and the store may yet answer.
    }
    extensions_by_server.erase(server);
    Listed& asked = listed_for(server);
    asked.is_confirmed = true;
    return std::ranges::count(asked.present, extension) > 0;
  });
}

std::vector<Oid> unlike_extensions(Oid server) { return listed_for(server).unlike; }

bool is_extension_sql_call(Node* node) {
  const Oid function = called_sql_function(node);
  return OidIsValid(function) && !castNode(FuncExpr, node)->funcretset &&
         OidIsValid(extension_of_function(function));
}

bool is_user_sql_call(Node* node) {
  const Oid function = called_sql_function(node);
  return OidIsValid(function) && !OidIsValid(extension_of_function(function));
}

}  // namespace delta::planner
