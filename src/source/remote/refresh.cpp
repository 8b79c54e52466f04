#include "delta/source/remote/refresh.h"

#include <algorithm>
#include <map>

#include "delta/pg/changed_calls.h"
#include "delta/pg/subtransaction.h"
#include "delta/pg/table.h"
#include "delta/repository/partitioning.h"
#include "delta/source/remote/definitions.h"
#include "delta/source/remote/remote_schema.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "parser/parse_coerce.h"
#include "parser/parse_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
}

namespace delta::remote {
namespace {

std::string in_quotes(const std::string& name) { return '"' + name + '"'; }

bool casts_implicitly(Oid from, Oid to) {
  return pg::call([&] { return can_coerce_type(1, &from, &to, COERCION_IMPLICIT); });
}

/// Whether a column that is declared as `own` can stay so, whoever chose that type.
bool holds_every_value(pg::ColumnType own, pg::ColumnType theirs) {
  if (own.type == theirs.type && own.modifier == theirs.modifier) return true;
  if (own.modifier >= 0) {
    return own.type == VARCHAROID && theirs.type == VARCHAROID && theirs.modifier >= 0 &&
           theirs.modifier < own.modifier;
  }
  return own.type == TEXTOID || own.type == VARCHAROID ||
         (OidIsValid(theirs.type) && casts_implicitly(theirs.type, own.type));
}

using EnumLabels = std::vector<std::string>;

std::map<std::string, EnumLabels> listed_by_type(const TextRows& rows) {
  std::map<std::string, EnumLabels> lists;
  for (const auto& row : rows) lists[row[0]].push_back(row[1]);
  return lists;
}

class Refresher {
 public:
  explicit Refresher(Oid table)
      : table_(table),
        options_(table_options(table)),
        link_(options_.server, InvalidOid),
        schema_(pg::call([&] { return get_namespace_name(get_rel_namespace(table)); })),
        name_(pg::call([&] { return get_rel_name(table); })) {}

  std::vector<std::string> run(bool is_cached) && {
    const std::vector<RemoteTable> found =
        remote_tables(link_, {options_.schema_name, {options_.table_name}, true});
    if (found.empty()) {
      refuse(ERRCODE_UNDEFINED_TABLE, "The repository has no " + name_at_repository(table_) + '.',
             "If it was renamed, set the foreign table's options schema_name and table_name.");
    }
    follow_columns(found.front().columns);
    follow_publication(found.front().partition_by, is_cached);
    follow_types();
    return std::move(done_);
  }

 private:
  [[noreturn]] void refuse(int sqlstate, const std::string& detail, const std::string& hint) const {
    throw pg::Error(sqlstate, "cannot refresh " + in_quotes(name_), hint, detail);
  }

  void alter(const std::string& action, std::string report) {
    ask_here("ALTER FOREIGN TABLE " + qualified(schema_, name_) + ' ' + action);
    done_.push_back(std::move(report));
  }

  /// For an action that the server refuses if a view or the like depends on the column.
  void alter_unless_needed(const std::string& action, std::string report, const std::string& change,
                           const std::string& hint) {
    const std::optional<pg::Error> failure =
        pg::try_subtransaction([&] { alter(action, std::move(report)); });
    if (!failure) return;
    refuse(failure->sqlstate,
           change + " at the repository, and here: " + failure->message +
               (failure->detail.empty() ? "." : ": " + failure->detail + '.'),
           hint);
  }

  void follow_columns(const std::vector<RemoteColumn>& theirs) {
    const std::vector<std::string>& own = options_.column_names;
    for (std::size_t i = 0; i < own.size(); ++i) {
      if (own[i].empty()) continue;
      const auto number = static_cast<AttrNumber>(i + 1);
      const std::string name = pg::call([&] { return get_attname(table_, number, false); });
      const auto column = std::ranges::find(theirs, own[i], &RemoteColumn::name);
      if (column == theirs.end()) {
        alter_unless_needed("DROP " + identifier(name), "dropped column " + in_quotes(name),
                            "Column " + in_quotes(own[i]) + " is gone",
                            "If it was renamed, set its option column_name. Otherwise drop what "
                            "depends on it, and refresh again.");
      } else {
        follow_type(number, name, *column);
        follow_not_null(number, name, *column);
      }
    }
    for (const RemoteColumn& column : theirs) {
      if (std::ranges::count(own, column.name) == 0) add_column(column);
    }
  }

  static pg::ColumnType type_named(const std::string& name) {
    pg::ColumnType type;
    pg::call([&] {
      type.type = pg::parse_type(name.c_str(), /*missing_ok=*/true);
      if (OidIsValid(type.type)) parseTypeString(name.c_str(), &type.type, &type.modifier, {});
    });
    return type;
  }

  void require_type(const RemoteColumn& column) {
    if (OidIsValid(type_named(column.type).type)) return;
    const std::string command = command_to_create(link_, column.type);
    refuse(ERRCODE_UNDEFINED_OBJECT,
           "Column " + in_quotes(column.name) + " has type " + column.type +
               ", which does not exist in this database.",
           "First create the type as it is at the repository" +
               (command.empty() ? "." : ": " + command + ';'));
  }

  std::string collate_clause(const RemoteColumn& column) {
    if (!column.collation) return {};
    const bool is_default = column.collation->name.empty();
    return " COLLATE " +
           matching_collation(is_default ? remote_default_collation(link_) : *column.collation,
                              schema_);
  }

  void add_column(const RemoteColumn& column) {
    if (pg::call([&] { return get_attnum(table_, column.name.c_str()); }) != InvalidAttrNumber) {
      refuse(ERRCODE_DUPLICATE_COLUMN,
             "The repository has a new column " + in_quotes(column.name) +
                 ", and the foreign table has that name for another.",
             "Rename the foreign table's column, and refresh again.");
    }
    require_type(column);
    std::string action = "ADD " + identifier(column.name) + ' ' + column.type +
                         " OPTIONS (column_name " + literal(column.name) + ')' +
                         collate_clause(column);
    if (column.generated) action += " GENERATED ALWAYS AS (" + column.expression + ") STORED";
    if (column.not_null) action += " NOT NULL";
    alter(action, "added column " + in_quotes(column.name) + " of type " + column.type);
  }

  void follow_type(AttrNumber number, const std::string& name, const RemoteColumn& column) {
    pg::ColumnType own;
    Oid collation = InvalidOid;
    pg::call([&] { get_atttypetypmodcoll(table_, number, &own.type, &own.modifier, &collation); });
    const pg::ColumnType theirs = type_named(column.type);
    if (holds_every_value(own, theirs)) return;
    require_type(column);
    const std::string change = "Column " + in_quotes(column.name) + " has type " + column.type;
    if (!casts_implicitly(own.type, theirs.type)) {
      refuse(ERRCODE_DATATYPE_MISMATCH, change + " at the repository, and " + pg::call([&] {
                                          return format_type_with_typemod(own.type, own.modifier);
                                        }) + " here.",
             "Queries may rely on the old type, so change it by hand with ALTER FOREIGN TABLE.");
    }
    alter_unless_needed(
        "ALTER " + identifier(name) + " TYPE " + column.type + collate_clause(column),
        "changed column " + in_quotes(name) + " to type " + column.type, change,
        "Drop what depends on the column, refresh again, and then create that anew.");
  }

  void follow_not_null(AttrNumber number, const std::string& name, const RemoteColumn& column) {
    const bool not_null =
        TupleDescAttr(pg::Table(table_, AccessShareLock).descriptor(), number - 1)->attnotnull;
    if (not_null == column.not_null) return;
    alter("ALTER " + identifier(name) + (not_null ? " DROP" : " SET") + " NOT NULL",
          (not_null ? "dropped" : "set") + (" NOT NULL on column " + in_quotes(name)));
  }

  void follow_publication(const std::string& partition_by, bool is_cached) {
    if (partition_by.empty() || options_.tracking != Tracking::automatic) return;
    const std::string& own = options_.partition_by;
    if (own.empty() ? is_cached : to_string(repository::parse_partitioning(own)) == partition_by) {
      return;
    }
    // A depth that suited another curve says nothing of this one.
    alter(std::string("OPTIONS (") + (own.empty() ? "ADD" : "SET") + " partition_by " +
              literal(partition_by) + (options_.depth && !own.empty() ? ", DROP depth)" : ")"),
          "set partition_by to " + partition_by);
  }

  void follow_types() {
    const std::shared_ptr<const Definitions> definitions = definitions_of(table_);
    if (definitions->types.empty()) return;
    const pg::Statement question = definitions->types_question();
    auto own = listed_by_type(ask_here(question.sql, {question.arguments[0].value.value()}));
    auto theirs = listed_by_type(rows_of(link_.ask(question)));
    for (const auto& [key, oid] : definitions->types) {
      const Oid type = oid;
      // The column may have been given another type than the repository's on purpose.
      if (theirs[key].empty() || theirs[key] == own[key]) continue;
      const std::string name = pg::call([&] { return format_type_be_qualified(type); });
      const char kind = pg::call([&] { return get_typtype(type); });
      if (kind == TYPTYPE_ENUM) {
        follow_labels(name, own[key], theirs[key]);
      } else if (kind != TYPTYPE_DOMAIN) {
        refuse(ERRCODE_DATATYPE_MISMATCH,
               "Type " + name + " is defined otherwise at the repository.",
               "Alter the type to match, and refresh again.");
      }
    }
  }

  void follow_labels(const std::string& type, const EnumLabels& own, const EnumLabels& theirs) {
    const auto place_here = [&](const std::string& label) { return std::ranges::find(own, label); };
    EnumLabels shared = theirs;
    std::erase_if(shared, [&](const std::string& label) { return place_here(label) == own.end(); });
    if (!std::ranges::is_sorted(shared, {}, place_here)) {
      refuse(ERRCODE_DATATYPE_MISMATCH,
             "The labels of type " + type +
                 " are in another order at the repository: " + joined(theirs) + '.',
             "Rename the labels to match, or create the type anew and import the table again.");
    }
    auto next = shared.begin();
    for (const std::string& label : theirs) {
      if (next != shared.end() && label == *next) {
        ++next;
        continue;
      }
      ask_here("ALTER TYPE " + type + " ADD VALUE " + literal(label) +
               (next == shared.end() ? "" : " BEFORE " + literal(*next)));
      done_.push_back("added label " + in_quotes(label) + " to type " + type);
    }
  }

  Oid table_;
  TableOptions options_;
  Link link_;
  std::string schema_;
  std::string name_;
  std::vector<std::string> done_;
};

}  // namespace

std::vector<std::string> refresh_definition(Oid foreign_table, bool is_cached) {
  return Refresher(foreign_table).run(is_cached);
}

}  // namespace delta::remote
