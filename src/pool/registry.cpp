#include "delta/pool/registry.h"

#include <algorithm>
#include <sstream>
#include <unordered_map>

#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/pg/table.h"
#include "delta/pool/client.h"
#include "delta/pool/counters.h"
#include "delta/pool/digest.h"

extern "C" {
#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_seclabel.h"
#include "commands/dbcommands.h"
#include "commands/extension.h"
#include "commands/seclabel.h"
#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/regproc.h"
#include "utils/syscache.h"
}

namespace delta::pool {
namespace {

constexpr const char* provider = "delta";

std::uint64_t epoch = 1;
object_access_hook_type previous_access_hook = nullptr;

/// A label reads "memoized 0 htm(ra, dec)", or "forgotten 1 none". Dumps hold these, so any other
/// format needs another first word.
std::optional<Registration> parse_label(const char* label) {
  if (label == nullptr) return std::nullopt;
  std::istringstream words(label);
  std::string state;
  Registration parsed;
  words >> state >> parsed.generation >> std::ws;
  if (!std::getline(words, parsed.partition_by, '\0')) return std::nullopt;
  parsed.memoized = state == "memoized";
  return parsed.memoized || state == "forgotten" ? std::optional(parsed) : std::nullopt;
}

/// Makes every session plan its calls of `function` again.
void announce_change(Oid function) {
  const pg::Table functions(ProcedureRelationId, AccessShareLock);
  pg::call([&] {
    HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
    if (row != nullptr) CacheInvalidateHeapTuple(functions.relation(), row, nullptr);
  });
}

/// For SECURITY LABEL, which is how a dump is restored.
void check_label(const ObjectAddress* object, const char* label) {
  pg::entry([&] {
    const std::optional<Registration> parsed = parse_label(label);
    if (object->classId != ProcedureRelationId || (label != nullptr && !parsed)) {
      throw pg::Error(ERRCODE_INVALID_NAME, "invalid security label for provider \"delta\"",
                      "Use delta.memoize() and delta.forget().");
    }
    announce_change(object->objectId);
  });
}

/// CREATE OR REPLACE counts as a creation.
void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int part, void* argument) {
  if (previous_access_hook != nullptr) {
    previous_access_hook(access, catalog, object, part, argument);
  }
  if (catalog != ProcedureRelationId || (access != OAT_POST_CREATE && access != OAT_DROP)) return;
  pg::entry([&] {
    std::optional<Registration> registration = registration_of(object);
    if (!registration || !registration->memoized) return;
    client::drop_function(tag_of(object));
    if (access == OAT_DROP) return counters::forget(object);
    ++registration->generation;
    record(object, *registration);
  });
}

const pg::AtLoad install_label_provider([] {
  pg::call([] { register_label_provider(provider, check_label); });
  if (!pg::preloaded()) return;
  previous_access_hook = std::exchange(object_access_hook, on_object_access);
  pg::call([] {
    for (const int cache : {PROCOID, TYPEOID}) {
      pg::watch_syscache(cache, [](Datum, int, uint32) { ++epoch; });
    }
  });
});

}  // namespace

bool is_memoized(Oid function) {
  static std::unordered_map<Oid, bool> known;
  static std::uint64_t known_at = 0;
  if (function < FirstNormalObjectId) return false;
  if (std::exchange(known_at, epoch) != epoch) known.clear();
  if (const auto found = known.find(function); found != known.end()) return found->second;

  const std::optional<Registration> registration = registration_of(function);
  return known[function] = registration && registration->memoized &&
                           OidIsValid(pg::call([] { return get_extension_oid("delta", true); }));
}

std::optional<Registration> registration_of(Oid function) {
  const ObjectAddress object{ProcedureRelationId, function, 0};
  return parse_label(pg::call([&] { return GetSecurityLabel(&object, provider); }));
}

void record(Oid function, const Registration& registration) {
  const std::string label = (registration.memoized ? "memoized " : "forgotten ") +
                            std::to_string(registration.generation) + ' ' +
                            registration.partition_by;
  const ObjectAddress object{ProcedureRelationId, function, 0};
  pg::call([&] { SetSecurityLabel(&object, provider, label.c_str()); });
  announce_change(function);
}

std::vector<Oid> memoized_functions() {
  const pg::Table labels(SecLabelRelationId, AccessShareLock);
  SysScanDesc scan = pg::call([&] {
    return systable_beginscan(labels.relation(), InvalidOid, false, nullptr, 0, nullptr);
  });
  std::vector<Oid> functions;
  while (HeapTuple row = pg::call([&] { return systable_getnext(scan); })) {
    const auto* label = reinterpret_cast<FormData_pg_seclabel*>(GETSTRUCT(row));
    if (label->classoid == ProcedureRelationId && is_memoized(label->objoid) &&
        std::ranges::count(functions, label->objoid) == 0) {
      functions.push_back(label->objoid);
    }
  }
  pg::call([&] { systable_endscan(scan); });
  return functions;
}

std::uint64_t catalog_epoch() { return epoch; }

std::uint64_t tag_of(Oid function) {
  DigestBuilder facts;
  facts.add_text(pg::call([] { return get_database_name(MyDatabaseId); }));
  facts.add_text(pg::call([&] { return format_procedure_qualified(function); }));
  return facts.digest().front();
}

}  // namespace delta::pool
