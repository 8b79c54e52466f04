#include "delta/pg/translator.h"

#include <algorithm>
#include <map>
#include <utility>

#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"

extern "C" {
#include "access/transam.h"
#include "catalog/dependency.h"
#include "commands/extension.h"
#include "utils/syscache.h"
}

namespace delta::pg {
namespace {

std::span<const Translator* const> all_translators;

struct Origin {
  Oid extension = InvalidOid;
  const Translator* translator = nullptr;
};
/// By catalog and object. Each takes two catalog scans to find.
std::map<std::pair<Oid, Oid>, Origin> known_origins;

const AtLoad forget_origins_on_change([] {
  const auto forget = [](Datum, int, uint32) { known_origins.clear(); };
  for (const int cache : {FOREIGNSERVEROID, PROCOID, TYPEOID}) {
    call([&] { watch_syscache(cache, forget); });
  }
});

const Translator* translator_named(const char* name) {
  if (name == nullptr) return nullptr;
  const auto found = std::ranges::find(all_translators, name, &Translator::extension);
  return found != all_translators.end() ? *found : nullptr;
}

Origin origin_of(Oid catalog, Oid object) {
  if (is_built_in(object)) return {};
  if (const auto known = known_origins.find({catalog, object}); known != known_origins.end()) {
    return known->second;
  }
  const Oid extension = getExtensionOfObject(catalog, object);
  const Origin origin{extension, translator_named(get_extension_name(extension))};
  entry([&] { known_origins[{catalog, object}] = origin; });
  return origin;
}

}  // namespace

void set_translators(std::span<const Translator* const> table) { all_translators = table; }
std::span<const Translator* const> translators() { return all_translators; }

bool is_built_in(Oid object) { return object < FirstGenbkiObjectId; }

Oid extension_of(Oid catalog, Oid object) { return origin_of(catalog, object).extension; }

const Translator* translator_of(Oid catalog, Oid object) {
  return origin_of(catalog, object).translator;
}

}  // namespace delta::pg
