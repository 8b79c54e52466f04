// Watches the commands that say how a foreign table is to be cached, and tells at once what will
// come of it. A fault is a warning and no error, since the far end may be put right afterwards.

#include <algorithm>

#include "delta/pg/module.h"
#include "delta/pg/subtransaction.h"
#include "delta/source/archive/archive.h"
#include "delta/source/remote/ask_here.h"
#include "delta/source/remote/fallback_tracking.h"

extern "C" {
#include "access/xact.h"
#include "catalog/namespace.h"
#include "nodes/makefuncs.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::archive {
namespace {

using source::Tracking;

constexpr const char* server_tables_sql =
    "SELECT ftrelid FROM pg_foreign_table JOIN pg_foreign_server s ON s.oid = ftserver"
    " WHERE srvname = $1 ORDER BY 1";

Assessment assess_declaration(Oid table, const remote::TableOptions& options) {
  remote::Link link(options.server, InvalidOid);
  if (options.tracking == Tracking::automatic || options.tracking == Tracking::log) {
    const wire::Description description = link.describe(options.schema_name, options.table_name);
    if (!remote::says_unpublished(description) || !remote::fallback_tracking(options)) {
      return {description.refusal};
    }
  }
  return assess(link, table);
}

/// Such as a missing user mapping or password, or a server that is down.
bool is_failure_to_connect(int sqlstate) {
  const int category = ERRCODE_TO_CATEGORY(sqlstate);
  return sqlstate == ERRCODE_UNDEFINED_OBJECT || category == ERRCODE_CONNECTION_EXCEPTION ||
         category == ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION ||
         category == ERRCODE_SQL_ROUTINE_EXCEPTION;
}

/// False if the server could not be asked.
bool report_on(Oid table, const remote::TableOptions& options) {
  Assessment found;
  const std::optional<pg::Error> failure =
      pg::try_subtransaction([&] { found = assess_declaration(table, options); });
  const bool was_asked = !failure || !is_failure_to_connect(failure->sqlstate);
  if (failure) found.obstacle = failure->message;
  pg::call([&] {
    const char* name = get_rel_name(table);
    if (!was_asked) {
      // A server may well be declared while it is down, and that is no fault of the declaration.
      const bool is_down = ERRCODE_TO_CATEGORY(failure->sqlstate) == ERRCODE_CONNECTION_EXCEPTION;
      ereport(is_down ? DEBUG1 : NOTICE, errmsg("could not check whether \"%s\" can be cached: %s",
                                                name, found.obstacle.c_str()));
    } else if (!found.obstacle.empty()) {
      ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
              errmsg("cannot cache \"%s\": %s", name, found.obstacle.c_str()),
              errdetail("Queries on it will ship."),
              errhint("Put that right at the repository, or change the options tracking and "
                      "partition_by. With tracking 'off', the table is not checked."));
    } else if (found.choice) {
      ereport(NOTICE, errmsg("caching \"%s\" by %s, because %s", name,
                             found.choice->partition_by.c_str(), found.choice->reason.c_str()));
    }
  });
  return was_asked;
}

/// IMPORT gives `partition_by` only to tables that it has found published.
void check_table(Oid table, bool is_imported) {
  if (!remote::is_delta_table(table)) return;
  const remote::TableOptions options = remote::table_options(table);
  const bool is_meant_to_be_cached =
      options.tracking == Tracking::automatic
          ? remote::fallback_tracking(options) || (!options.partition_by.empty() && !is_imported)
          : options.tracking != Tracking::off;
  if (is_meant_to_be_cached) report_on(table, options);
}

void check_server(const char* server) {
  for (const auto& row : remote::ask_here(server_tables_sql, {server})) {
    const auto table = static_cast<Oid>(std::stoul(row[0]));
    if (!remote::is_delta_table(table)) return;
    const remote::TableOptions options = remote::table_options(table);
    if (remote::fallback_tracking(options) && !report_on(table, options)) return;
  }
}

/// The first of `options` with one of these names, or null.
const DefElem* option_among(const List* options, std::initializer_list<std::string_view> names) {
  for (int i = 0; i < list_length(options); ++i) {
    const auto* option = static_cast<const DefElem*>(list_nth(options, i));
    if (std::ranges::count(names, option->defname) > 0) return option;
  }
  return nullptr;
}

/// The first OPTIONS clause of an ALTER TABLE that has one of these names, or null.
AlterTableCmd* clause_with(Node* statement, std::initializer_list<std::string_view> names) {
  if (!IsA(statement, AlterTableStmt)) return nullptr;
  const List* commands = castNode(AlterTableStmt, statement)->cmds;
  for (int i = 0; i < list_length(commands); ++i) {
    auto* command = list_nth_node(AlterTableCmd, commands, i);
    if (command->subtype == AT_GenericOptions &&
        option_among(castNode(List, command->def), names) != nullptr) {
      return command;
    }
  }
  return nullptr;
}

Oid altered_table(Node* statement) {
  return pg::call([&] {
    return RangeVarGetRelid(castNode(AlterTableStmt, statement)->relation, NoLock, true);
  });
}

void check_declarations(Node* statement, bool is_subcommand) {
  if (IsA(statement, CreateForeignTableStmt)) {
    const RangeVar* name = castNode(CreateForeignTableStmt, statement)->base.relation;
    check_table(pg::call([&] {
                  return get_relname_relid(name->relname, RangeVarGetCreationNamespace(name));
                }),
                is_subcommand);
  } else if (IsA(statement, AlterForeignServerStmt)) {
    const auto* alter = castNode(AlterForeignServerStmt, statement);
    if (option_among(alter->options, {"tracking"}) != nullptr) check_server(alter->servername);
  } else if (clause_with(statement, {"tracking", "partition_by", "schema_name", "table_name"})) {
    check_table(altered_table(statement), false);
  }
}

/// Delta 1.0 gave every table that it imported a `depth`, so scripts SET or DROP one that they did
/// not add. Such a command is given an ADD to begin with.
PlannedStmt* with_depth_to_change(PlannedStmt* planned) {
  const AlterTableCmd* clause = clause_with(planned->utilityStmt, {"depth"});
  if (clause == nullptr) return planned;
  const DefElemAction action = option_among(castNode(List, clause->def), {"depth"})->defaction;
  const Oid table = altered_table(planned->utilityStmt);
  if ((action != DEFELEM_SET && action != DEFELEM_DROP) || !remote::is_delta_table(table) ||
      remote::table_options(table).depth) {
    return planned;
  }
  auto* copy = static_cast<PlannedStmt*>(pg::call([&] { return copyObjectImpl(planned); }));
  AlterTableCmd* changed = clause_with(copy->utilityStmt, {"depth"});
  pg::call([&] {
    auto* any_depth = reinterpret_cast<Node*>(makeString(pstrdup("0")));
    changed->def = reinterpret_cast<Node*>(
        lcons(makeDefElem(pstrdup("depth"), any_depth, -1), castNode(List, changed->def)));
  });
  return copy;
}

ProcessUtility_hook_type next_utility_hook = nullptr;

void process_utility(PlannedStmt* planned, const char* text, bool read_only_tree,
                     ProcessUtilityContext context, ParamListInfo parameters,
                     QueryEnvironment* environment, DestReceiver* destination,
                     QueryCompletion* completion) {
  Node* statement = planned->utilityStmt;
  const bool may_declare = IsA(statement, CreateForeignTableStmt) ||
                           IsA(statement, AlterForeignServerStmt) || IsA(statement, AlterTableStmt);
  if (may_declare) planned = pg::entry([&] { return with_depth_to_change(planned); });
  (next_utility_hook != nullptr ? next_utility_hook : standard_ProcessUtility)(
      planned, text, read_only_tree, context, parameters, environment, destination, completion);
  // A restore turns this setting off, and must not depend on the network.
  if (!may_declare || !check_function_bodies) return;
  CommandCounterIncrement();
  pg::entry([&] { check_declarations(statement, context == PROCESS_UTILITY_SUBCOMMAND); });
}

const pg::AtLoad watch_declarations([] {
  if (pg::preloaded()) next_utility_hook = std::exchange(ProcessUtility_hook, process_utility);
});

}  // namespace
}  // namespace delta::archive
