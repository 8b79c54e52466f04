#include "delta/planner/origins.h"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/remote/options.h"

extern "C" {
#include "access/transam.h"
#include "catalog/dependency.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "utils/inval.h"
#include "utils/syscache.h"
}

namespace delta::planner {
namespace {

/// Both take a catalog scan or more to find, so they are remembered.
std::map<std::pair<Oid, Oid>, Oid> extension_by_object;
std::map<Oid, std::vector<Oid>> extensions_by_server;

const pg::AtLoad forget_on_change([] {
  for (const int cache : {FOREIGNSERVEROID, PROCOID, TYPEOID}) {
    CacheRegisterSyscacheCallback(
        cache,
        [](Datum, int, uint32) {
          extension_by_object.clear();
          extensions_by_server.clear();
        },
        0);
  }
});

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

bool is_built_in(Oid object) { return object < FirstGenbkiObjectId; }

Oid extension_of(Oid catalog, Oid object) {
  if (is_built_in(object)) return InvalidOid;
  const auto known = extension_by_object.find({catalog, object});
  if (known != extension_by_object.end()) return known->second;
  const Oid extension = getExtensionOfObject(catalog, object);
  pg::entry([&] { extension_by_object[{catalog, object}] = extension; });
  return extension;
}

Oid extension_of_function(Oid function) { return extension_of(ProcedureRelationId, function); }

bool lists_extension(Oid server, Oid extension) {
  return pg::entry([&] {
    if (!extensions_by_server.contains(server)) {
      std::vector<Oid> listed = remote::server_options(server).extensions;
      extensions_by_server[server] = std::move(listed);
    }
    return std::ranges::count(extensions_by_server[server], extension) > 0;
  });
}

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
