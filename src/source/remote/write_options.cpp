#include "delta/source/remote/write_options.h"

#include <climits>
#include <string_view>

#include "delta/pg/error.h"
#include "delta/source/remote/option_values.h"

extern "C" {
#include "foreign/foreign.h"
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

bool is_not_turned_off(Oid foreign_table, std::string_view name) {
  const std::optional<Option> option = own_or_servers_option(foreign_table, name);
  return !option || as_boolean(*option);
}

}  // namespace

bool is_updatable(Oid foreign_table) { return is_not_turned_off(foreign_table, "updatable"); }
bool is_truncatable(Oid foreign_table) { return is_not_turned_off(foreign_table, "truncatable"); }

std::optional<int> batch_size(Oid foreign_table) {
  const std::optional<Option> option = own_or_servers_option(foreign_table, "batch_size");
  return option ? std::optional(as_integer(*option, 1, INT_MAX)) : std::nullopt;
}

}  // namespace delta::remote
