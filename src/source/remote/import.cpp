// IMPORT FOREIGN SCHEMA. The callback can only return CREATE FOREIGN TABLE commands, so a utility
// hook copies the statistics after the server has run them.

#include "delta/source/remote/import.h"

#include <algorithm>
#include <map>

#include "delta/pg/module.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/missing_types.h"
#include "delta/source/remote/option_values.h"
#include "delta/source/remote/remote_schema.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/remote/statistics.h"

extern "C" {
#include "catalog/namespace.h"
#include "foreign/foreign.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
}

namespace delta::remote {
namespace {

struct ImportOptions {
  bool collate = true;
  bool defaults = false;
  bool generated = true;
  bool not_null = true;
  bool statistics = true;
  bool types = false;
  /// For the tables that are not published. Empty if it is not given.
  std::string tracking;
};

ImportOptions import_options(List* definitions) {
  ImportOptions options;
  const std::map<std::string, bool*> flags = {
      {"import_collate", &options.collate},       {"import_default", &options.defaults},
      {"import_generated", &options.generated},   {"import_not_null", &options.not_null},
      {"import_statistics", &options.statistics}, {"import_types", &options.types}};
  for (const Option& option : read_options(definitions)) {
    if (option.name == "tracking") {
      as_tracking(option);
      options.tracking = option.value;
      continue;
    }
    const auto flag = flags.find(option.name);
    if (flag == flags.end()) {
      std::vector<std::string> names;
      for (const auto& known : flags) names.push_back(known.first);
      names.emplace_back("tracking");
      throw pg::Error(ERRCODE_FDW_INVALID_OPTION_NAME, "invalid option \"" + option.name + "\"",
                      "Valid options in this context are: " + joined(names) + ".");
    }
    *flag->second = as_boolean(option);
  }
  return options;
}

TableChoice choice_of(const ImportForeignSchemaStmt& statement) {
  TableChoice choice{
      statement.remote_schema, {}, statement.list_type == FDW_IMPORT_SCHEMA_LIMIT_TO};
  for (int i = 0; i < list_length(statement.table_list); ++i) {
    choice.names.emplace_back(list_nth_node(RangeVar, statement.table_list, i)->relname);
  }
  return choice;
}

void warn_of_missing(const TableChoice& choice, const std::vector<RemoteTable>& tables) {
  for (const std::string& name : choice.names) {
    if (std::ranges::count(tables, name, &RemoteTable::name) > 0) continue;
    pg::call([&] {
      ereport(WARNING, errcode(ERRCODE_UNDEFINED_TABLE),
              errmsg("table \"%s\" does not exist in schema \"%s\" at the repository", name.c_str(),
                     choice.schema.c_str()));
    });
  }
}

/// Writes CREATE FOREIGN TABLE commands.
class Definer {
 public:
  Definer(const ImportForeignSchemaStmt& statement, const ImportOptions& options, Link& link)
      : statement_(statement), options_(options) {
    if (!options.collate) return;
    remote_default_ = remote_default_collation(link);
    default_collation_ = differing_default_collation();
  }

  std::string command(const RemoteTable& table) {
    std::vector<std::string> columns;
    columns.reserve(table.columns.size());
    for (const RemoteColumn& column : table.columns) columns.push_back(definition(column));
    std::string options =
        "schema_name " + literal(statement_.remote_schema) + ", table_name " + literal(table.name);
    if (!table.partition_by.empty()) options += ", partition_by " + literal(table.partition_by);
    if (table.partition_by.empty() && !options_.tracking.empty()) {
      options += ", tracking " + literal(options_.tracking);
    }
    if (!default_collation_.empty()) {
      options += ", default_collation " + literal(default_collation_);
    }
    return "CREATE FOREIGN TABLE " + identifier(table.name) + " (\n  " + joined(columns, ",\n  ") +
           "\n) SERVER " + identifier(statement_.server_name) + " OPTIONS (" + options + ")";
  }

 private:
  std::string definition(const RemoteColumn& column) {
    std::string text = identifier(column.name) + " " + column.type + " OPTIONS (column_name " +
                       literal(column.name) + ")";
    if (options_.collate && column.collation) text += " COLLATE " + collation(*column.collation);
    if (column.generated) {
      if (options_.generated) text += " GENERATED ALWAYS AS (" + column.expression + ") STORED";
    } else if (options_.defaults && !column.expression.empty()) {
      text += " DEFAULT " + column.expression;
    }
    if (options_.not_null && column.not_null) text += " NOT NULL";
    return text;
  }

  const std::string& collation(const Collation& remote) {
    const Collation& wanted = remote.name.empty() ? remote_default_ : remote;
    std::string& name = collations_[wanted];
    if (name.empty()) name = matching_collation(wanted, statement_.local_schema);
    return name;
  }

  /// Empty if the defaults agree. A locale that is missing here fails only a column that needs it.
  std::string differing_default_collation() {
    try {
      const std::string& name = collation(remote_default_);
      return name == "pg_catalog.\"default\"" ? "" : name;
    } catch (const pg::Error&) {
      return "";
    }
  }

  const ImportForeignSchemaStmt& statement_;
  const ImportOptions& options_;
  std::map<Collation, std::string> collations_;
  Collation remote_default_;
  std::string default_collation_;
};

/// The names of the tables that are being created. It points into the frame of the utility hook.
List** imported_names = nullptr;

List* commands_for(const ImportForeignSchemaStmt& statement, Oid server) {
  const ImportOptions options = import_options(statement.options);
  const TableChoice choice = choice_of(statement);
  Link link(server, InvalidOid);
  const std::vector<RemoteTable> tables = remote_tables(link, choice);
  if (choice.only) warn_of_missing(choice, tables);

  provide_types(link, tables, options.types);
  Definer definer(statement, options, link);
  List* commands = NIL;
  for (const RemoteTable& table : tables) {
    const std::string command = definer.command(table);
    pg::call([&] {
      commands = lappend(commands, pstrdup(command.c_str()));
      if (imported_names == nullptr) return;
      *imported_names = lappend(*imported_names, pstrdup(table.name.c_str()));
    });
  }
  return commands;
}

void finish_import(const ImportForeignSchemaStmt& statement, List* names) {
  std::vector<Oid> tables;
  const Oid schema = pg::call([&] { return LookupCreationNamespace(statement.local_schema); });
  for (int i = 0; i < list_length(names); ++i) {
    const auto* name = static_cast<const char*>(list_nth(names, i));
    const Oid table = pg::call([&] { return get_relname_relid(name, schema); });
    if (OidIsValid(table)) tables.push_back(table);
  }
  for (const Oid table : tables) note_alike_types(table);
  if (!tables.empty() && import_options(statement.options).statistics) import_statistics(tables);
}

ProcessUtility_hook_type next_utility_hook = nullptr;

void process_utility(PlannedStmt* planned, const char* text, bool read_only_tree,
                     ProcessUtilityContext context, ParamListInfo parameters,
                     QueryEnvironment* environment, DestReceiver* destination,
                     QueryCompletion* completion) {
  const auto run = [&] {
    (next_utility_hook != nullptr ? next_utility_hook : standard_ProcessUtility)(
        planned, text, read_only_tree, context, parameters, environment, destination, completion);
  };
  if (!IsA(planned->utilityStmt, ImportForeignSchemaStmt)) return run();

  const auto* statement = castNode(ImportForeignSchemaStmt, planned->utilityStmt);
  List* names = NIL;
  List** const outer = std::exchange(imported_names, &names);
  PG_TRY();
  { run(); }
  PG_FINALLY();
  { imported_names = outer; }
  PG_END_TRY();
  if (names != NIL) pg::entry([&] { finish_import(*statement, names); });
}

const pg::AtLoad install_hook([] {
  if (pg::preloaded()) next_utility_hook = std::exchange(ProcessUtility_hook, process_utility);
});

}  // namespace

List* import_schema(ImportForeignSchemaStmt* statement, Oid server) {
  return pg::entry([&] { return commands_for(*statement, server); });
}

}  // namespace delta::remote
