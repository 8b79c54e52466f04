#include "delta/source/remote/options.h"

#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/source/remote/option_values.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_attribute.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_foreign_data_wrapper.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "commands/extension.h"
#include "foreign/foreign.h"
#include "mb/pg_wchar.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

Datum delta_handler(PG_FUNCTION_ARGS);
}

namespace delta::remote {
namespace {

std::vector<Oid> installed_extensions(const Option& option) {
  std::vector<Oid> extensions;
  for (const std::string& name : as_names(option)) {
    const Oid extension = pg::call([&] { return get_extension_oid(name.c_str(), true); });
    if (OidIsValid(extension)) extensions.push_back(extension);
  }
  return extensions;
}

/// The reader needs no rights on its schema, as for the collation of a column.
Oid named_collation(const Option& option) {
  const auto qualified_name = as_qualified_name(option);
  const std::string& schema_name = qualified_name.first;
  const std::string& name = qualified_name.second;
  const Oid schema = pg::call([&] { return get_namespace_oid(schema_name.c_str(), true); });
  for (const int encoding : {GetDatabaseEncoding(), -1}) {
    const Oid collation = pg::call([&] {
      return GetSysCacheOid3(COLLNAMEENCNSP, Anum_pg_collation_oid, CStringGetDatum(name.c_str()),
                             Int32GetDatum(encoding), ObjectIdGetDatum(schema));
    });
    if (OidIsValid(collation)) return collation;
  }
  reject(option, "Create that collation, or import the table again.");
}

std::vector<std::string> remote_column_names(Oid table) {
  std::vector<std::string> names;
  for (AttrNumber number = 1;; ++number) {
    HeapTuple tuple = pg::call([&] {
      return SearchSysCacheCopy2(ATTNUM, ObjectIdGetDatum(table), Int16GetDatum(number));
    });
    if (tuple == nullptr) return names;
    const auto* attribute = reinterpret_cast<Form_pg_attribute>(GETSTRUCT(tuple));
    names.emplace_back(attribute->attisdropped ? "" : NameStr(attribute->attname));
    heap_freetuple(tuple);
    if (names.back().empty()) continue;  // A dropped column may still have its options.
    List* options = pg::call([&] { return GetForeignColumnOptions(table, number); });
    for (Option& option : read_options(options)) {
      if (option.name == "column_name") names.back() = std::move(option.value);
    }
  }
}

/// InvalidOid if there is no such row. GetForeignServer and its kin would parse all the options.
Oid catalog_field(SysCacheIdentifier cache, Oid object, AttrNumber field) {
  return GetSysCacheOid1(cache, field, ObjectIdGetDatum(object));
}

/// Every query asks several times, and finding a function's address is slow.
Oid known_handler = InvalidOid;

const pg::AtLoad forget_handler_on_change([] {
  pg::watch_syscache(PROCOID, [](Datum, int, uint32) { known_handler = InvalidOid; });
});

/// A wrapper is known by its handler, since it may be renamed or declared a second time.
bool is_delta_server(Oid server) {
  const Oid wrapper = catalog_field(FOREIGNSERVEROID, server, Anum_pg_foreign_server_srvfdw);
  const Oid handler =
      catalog_field(FOREIGNDATAWRAPPEROID, wrapper, Anum_pg_foreign_data_wrapper_fdwhandler);
  if (!OidIsValid(handler)) return false;
  if (handler == known_handler) return true;
  FmgrInfo function;
  fmgr_info(handler, &function);
  if (function.fn_addr != delta_handler) return false;
  known_handler = handler;
  return true;
}

}  // namespace

ServerOptions server_options(Oid server) {
  ServerOptions result;
  List* options = pg::call([&] { return GetForeignServer(server)->options; });
  for (const Option& option : read_options(options)) {
    if (option.name == "byte_cost") result.byte_cost = as_cost(option);
    if (option.name == "extensions") result.extensions = installed_extensions(option);
  }
  return result;
}

TableOptions table_options(Oid foreign_table) {
  const ForeignTable* table = pg::call([&] { return GetForeignTable(foreign_table); });
  TableOptions result;
  result.server = table->serverid;
  result.schema_name =
      pg::call([&] { return get_namespace_name(get_rel_namespace(foreign_table)); });
  result.table_name = pg::call([&] { return get_rel_name(foreign_table); });
  for (const Option& option : read_options(table->options)) {
    if (option.name == "schema_name") result.schema_name = option.value;
    if (option.name == "table_name") result.table_name = option.value;
    if (option.name == "partition_by") result.partition_by = option.value;
    if (option.name == "default_collation") result.default_collation = named_collation(option);
    if (option.name == "depth") result.depth = as_depth(option);
    if (option.name == "columns") result.columns_apart = as_columns_apart(option);
    if (option.name == "tracking") result.tracking = as_tracking(option);
  }
  result.column_names = remote_column_names(foreign_table);
  return result;
}

Oid default_collation(Oid foreign_table) {
  List* options = pg::call([&] { return GetForeignTable(foreign_table)->options; });
  for (const Option& option : read_options(options)) {
    if (option.name == "default_collation") return named_collation(option);
  }
  return InvalidOid;
}

bool is_delta_table(Oid relation) {
  return pg::call([&] {
    const Oid server = catalog_field(FOREIGNTABLEREL, relation, Anum_pg_foreign_table_ftserver);
    return OidIsValid(server) && is_delta_server(server);
  });
}

}  // namespace delta::remote
