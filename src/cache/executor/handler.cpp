// The foreign-data wrapper's callbacks.

#include "delta/cache/planner/scan.h"
#include "delta/cache/store/describe.h"
#include "delta/cache/write/callbacks.h"
#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/source/protocol.h"
#include "delta/source/remote/private_statistics.h"

extern "C" {
#include "foreign/fdwapi.h"
#include "foreign/foreign.h"
#include "utils/rel.h"
}

namespace delta::executor {
namespace {

List* import_schema(ImportForeignSchemaStmt* statement, Oid server) {
  const auto import = pg::entry([&] { return source::protocol_of(server).import_schema; });
  return import(statement, server);
}

bool begin_analyze(Relation table, AcquireSampleRowsFunc* acquire, BlockNumber* pages) {
  const Oid server = GetForeignServerIdByRelId(RelationGetRelid(table));
  pg::entry([&] { store::describe_soon(RelationGetRelid(table)); });
  const auto begin = pg::entry([&] { return source::protocol_of(server).begin_analyze; });
  return begin(table, acquire, pages);
}

FdwRoutine* make_routine() {
  // The planner asks for the routine before it reads any statistics of a table.
  remote::install_statistics_hook();
  FdwRoutine* routine = makeNode(FdwRoutine);
  planner::add_scan_callbacks(routine);
  routine->ImportForeignSchema = import_schema;
  routine->AnalyzeForeignTable = begin_analyze;
  write::add_modify_callbacks(routine);
  write::add_truncate_callback(routine);
  return routine;
}

}  // namespace
}  // namespace delta::executor

DELTA_SQL_FUNCTION(delta_handler) {
  delta::pg::require_preload();
  PG_RETURN_POINTER(delta::pg::call(delta::executor::make_routine));
}
