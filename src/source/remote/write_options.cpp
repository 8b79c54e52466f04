#include "delta/source/remote/write_options.h"

#include <climits>
#include <string_view>

#include "delta/pg/error.h"
#include "delta/source/remote/fallback_tracking.h"
#include "delta/source/remote/option_values.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "catalog/namespace.h"
#include "foreign/foreign.h"
#include "utils/lsyscache.h"
}

namespace delta::remote {
namespace {

std::optional<Option> own_or_servers_option(Oid foreign_table, std::string_view name) {
  const ForeignTable* table = pg::call([&] { return GetForeignTable(foreign_table); });
  const ForeignServer* server = pg::call([&] { return GetForeignServer(table->serverid); });
  for (List* options : {table->options, server->options}) {
    for (const Option& option : read_options(options)) {
      if (option.name == name) return option;
    }
  }
  return std::nullopt;
}

bool is_declared_immutable(Oid foreign_table) {
  const TableOptions options = table_options(foreign_table);
  return fallback_tracking(options).value_or(options.tracking) == Tracking::immutable;
}

/// The upgrade that makes this view also turns writes off on the servers of release 1.0.
bool catalog_knows_writes() {
  return OidIsValid(
      pg::call([] { return get_relname_relid("connections", get_namespace_oid("delta", false)); }));
}

bool is_not_turned_off(Oid foreign_table, std::string_view name) {
  if (!catalog_knows_writes()) return false;
  const std::optional<Option> option = own_or_servers_option(foreign_table, name);
  return (!option || as_boolean(*option)) && !is_declared_immutable(foreign_table);
}

}  // namespace

bool is_updatable(Oid foreign_table) { return is_not_turned_off(foreign_table, "updatable"); }
bool is_truncatable(Oid foreign_table) { return is_not_turned_off(foreign_table, "truncatable"); }

void refuse_if_immutable(Oid foreign_table) {
  if (!is_declared_immutable(foreign_table)) return;
  const std::string name = pg::call([&] { return get_rel_name(foreign_table); });
  throw pg::Error(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                  "foreign table \"" + name + "\" does not allow writes",
                  "Set its option tracking to log if it is published, or else to checksum or off.",
                  "Its tracking is immutable, so its cached rows would never show a change.");
}

std::optional<int> batch_size(Oid foreign_table) {
  const std::optional<Option> option = own_or_servers_option(foreign_table, "batch_size");
  return option ? std::optional(as_integer(*option, 1, INT_MAX)) : std::nullopt;
}

}  // namespace delta::remote
