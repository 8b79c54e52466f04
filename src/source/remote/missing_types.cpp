#include "delta/source/remote/missing_types.h"

#include <algorithm>
#include <map>
#include <set>

#include "delta/pg/changed_calls.h"
#include "delta/pg/text_encoding.h"
#include "delta/pg/type_codec.h"
#include "delta/source/remote/ask_here.h"
#include "delta/source/remote/remote_schema.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/syscache.h"
}

namespace delta::remote {
namespace {

/// A row for each member of each type that the named ones are made of, at any depth. A member is
/// an enum's label, a composite's field, or the one type on which any other is built. An array has
/// the kind `a`. Multiranges came with PostgreSQL 14, so their column is read through to_jsonb.
constexpr const char* type_members_sql =
    R"(WITH RECURSIVE member(whole, place, label, part, modifier, coll) AS NOT MATERIALIZED (
 SELECT enumtypid, enumsortorder, enumlabel::text, 0::oid, -1, 0::oid FROM pg_enum
 UNION ALL SELECT t.oid, attnum, attname, atttypid, atttypmod, attcollation FROM pg_type t JOIN pg_attribute
  ON attrelid = typrelid AND attnum > 0 AND NOT attisdropped
 UNION ALL SELECT oid, 0, '', typbasetype, typtypmod, typcollation FROM pg_type WHERE typtype = 'd'
 UNION ALL SELECT typarray, 0, '', oid, -1, 0 FROM pg_type WHERE typarray <> 0
 UNION ALL SELECT rngtypid, 0, (SELECT typname FROM pg_type WHERE oid = (to_jsonb(r)->>'rngmultitypid')::oid),
  rngsubtype, -1, rngcollation FROM pg_range r
 UNION ALL SELECT (to_jsonb(r)->>'rngmultitypid')::oid, 0, '', rngtypid, -1, 0 FROM pg_range r),
needed(type) AS (
 SELECT t.oid FROM pg_type t WHERE t.oid > 16383 AND format_type(t.oid, NULL) = ANY ($1)
 UNION SELECT part FROM needed JOIN member ON whole = type WHERE part <> 0)
SELECT t.oid, nspname, typname, CASE WHEN t.oid IN (SELECT typarray FROM pg_type) THEN 'a' ELSE typtype END,
 (SELECT extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
  WHERE classid = 'pg_type'::regclass AND objid = t.oid AND deptype = 'e'),
 EXISTS (SELECT FROM pg_range JOIN pg_opclass o ON o.oid = rngsubopc
  WHERE rngtypid = t.oid AND (rngcanonical <> 0 OR NOT opcdefault)),
 place, label, part, modifier, nullif(coll, 0)
FROM needed JOIN pg_type t ON t.oid = type JOIN pg_namespace n ON n.oid = typnamespace
 LEFT JOIN member ON whole = type ORDER BY t.oid, place)";

enum MemberField {
  whole_number,
  whole_schema,
  whole_name,
  whole_kind,
  whole_extension,
  whole_needs_code,
  member_place,
  member_label,
  member_type,
  member_modifier,
  member_collation,
};

constexpr char array_kind = 'a';

struct MissingType {
  std::string schema;
  std::string name;
  /// Empty if no one command makes it.
  std::string command;
  /// Whether IMPORT may run that. It never creates an extension.
  bool can_be_created = false;
};

using MemberRow = std::vector<std::string>;

std::string plain_identifier(const std::string& name) {
  return pg::call([&] { return quote_identifier(name.c_str()); });
}

bool schema_exists(const std::string& schema) {
  return pg::call([&] { return OidIsValid(get_namespace_oid(schema.c_str(), true)); });
}

/// InvalidOid if there is none. The user needs no rights on the schema.
Oid type_named(const std::string& schema, const std::string& name) {
  if (name.size() >= NAMEDATALEN || schema.size() >= NAMEDATALEN) return InvalidOid;
  return pg::call([&] {
    return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum(name.c_str()),
                           ObjectIdGetDatum(get_namespace_oid(schema.c_str(), true)));
  });
}

/// Turns the repository's rows into commands.
class TypeWriter {
 public:
  TypeWriter(Link& link, const TextRows& rows) {
    std::set<std::string> collations;
    for (const MemberRow& row : rows) {
      members_[row[whole_number]].push_back(row);
      collations.insert(row[member_collation]);
    }
    collations_ = numbered_collations(link, collations);
  }

  std::vector<MissingType> in_order() {
    for (const auto& type : members_) visit(type.first);
    return std::move(missing_);
  }

 private:
  const MemberRow& row_of(const std::string& type) const { return members_.at(type).front(); }

  void visit(const std::string& type) {
    pg::call([] { check_stack_depth(); });
    const MemberRow& row = row_of(type);
    const char kind = row[whole_kind][0];
    if (!visited_.insert(type).second) return;
    if (kind != array_kind && OidIsValid(type_named(row[whole_schema], row[whole_name]))) return;
    if (kind != array_kind && !row[whole_extension].empty()) {
      missing_.push_back(
          {row[whole_schema], name_of(type),
           "CREATE EXTENSION " + plain_identifier(row[whole_extension]) +
               (row[whole_schema] == "public" ? ""
                                              : " SCHEMA " + plain_identifier(row[whole_schema]))});
      return;
    }
    for (const MemberRow& member : members_.at(type)) {
      if (members_.contains(member[member_type])) visit(member[member_type]);
    }
    // These two come with the type that they are built on.
    if (kind == array_kind || kind == TYPTYPE_MULTIRANGE) return;
    std::string command = command_for(type);
    const bool can_be_created = !command.empty();
    missing_.push_back({row[whole_schema], name_of(type), std::move(command), can_be_created});
  }

  /// A type that has modifiers is here already, and writes them itself.
  std::string name_of(const std::string& type, int modifier = -1) const {
    pg::call([] { check_stack_depth(); });
    const MemberRow& row = row_of(type);
    if (row[whole_kind][0] == array_kind) return name_of(row[member_type], modifier) + "[]";
    if (const Oid own = type_named(row[whole_schema], row[whole_name]); OidIsValid(own)) {
      const pg::InDatabaseEncoding encoding;
      return pg::portable_type_name(own, modifier);
    }
    return plain_identifier(row[whole_schema]) + "." + plain_identifier(row[whole_name]);
  }

  std::string type_of(const MemberRow& member) const {
    return name_of(member[member_type], std::stoi(member[member_modifier]));
  }

  /// Empty for the default.
  std::string collation_of(const MemberRow& member, const std::string& introduction) const {
    const auto found = collations_.find(member[member_collation]);
    if (found == collations_.end()) return "";
    const std::string& name = found->second.name;
    const bool exists = !ask_here(
                             "SELECT 1 FROM pg_collation WHERE collname = $1"
                             " AND collnamespace = 'pg_catalog'::regnamespace",
                             {name})
                             .empty();
    return exists ? introduction + "pg_catalog." + identifier(name) : "";
  }

  std::string command_for(const std::string& type) const {
    const MemberRow& row = row_of(type);
    const std::string name = name_of(type);
    std::vector<std::string> members;
    switch (row[whole_kind][0]) {
      case TYPTYPE_ENUM:
        for (const MemberRow& member : members_.at(type)) {
          if (!member[member_place].empty()) members.push_back(literal(member[member_label]));
        }
        return "CREATE TYPE " + name + " AS ENUM (" + joined(members) + ")";
      case TYPTYPE_COMPOSITE:
        for (const MemberRow& member : members_.at(type)) {
          if (member[member_place].empty()) continue;
          members.push_back(plain_identifier(member[member_label]) + " " + type_of(member) +
                            collation_of(member, " COLLATE "));
        }
        return "CREATE TYPE " + name + " AS (" + joined(members) + ")";
      case TYPTYPE_DOMAIN:
        return "CREATE DOMAIN " + name + " AS " + type_of(row) + collation_of(row, " COLLATE ");
      case TYPTYPE_RANGE:
        if (row[whole_needs_code] == "t") return "";
        return "CREATE TYPE " + name + " AS RANGE (subtype = " + type_of(row) +
               collation_of(row, ", collation = ") +
               (row[member_label].empty() ? ""
                                          : ", multirange_type_name = " +
                                                qualified(row[whole_schema], row[member_label])) +
               ")";
      default:
        return "";
    }
  }

  /// By the repository's numbers.
  std::map<std::string, std::vector<MemberRow>> members_;
  std::map<std::string, Collation> collations_;
  std::set<std::string> visited_;
  std::vector<MissingType> missing_;
};

std::vector<std::string> commands_in_order(const std::vector<MissingType>& types) {
  std::vector<std::string> commands;
  const auto add = [&](const std::string& command) {
    if (std::ranges::count(commands, command) == 0) commands.push_back(command);
  };
  for (const MissingType& type : types) {
    if (type.command.empty()) continue;
    if (!schema_exists(type.schema)) add("CREATE SCHEMA " + plain_identifier(type.schema));
    add(type.command);
  }
  return commands;
}

/// For each type that is not here, as the repository names it, a sentence on a column that has it.
using TypeUses = std::map<std::string, std::string>;

TypeUses unknown_types(const std::vector<RemoteTable>& tables) {
  TypeUses uses;
  for (const RemoteTable& table : tables) {
    for (const RemoteColumn& column : table.columns) {
      const std::string& type = column.bare_type.empty() ? column.type : column.bare_type;
      if (pg::call([&] { return OidIsValid(pg::parse_type(type.c_str(), /*missing_ok=*/true)); })) {
        continue;
      }
      uses.try_emplace(type, "Column \"" + column.name + "\" of table \"" + table.name +
                                 "\" has type " + type + ".");
    }
  }
  return uses;
}

pg::Error missing_error(const TypeUses& uses, const std::vector<MissingType>& missing,
                        bool may_create) {
  std::vector<std::string> names;
  std::vector<std::string> sentences;
  for (const auto& [type, sentence] : uses) {
    names.push_back("\"" + type + "\"");
    sentences.push_back(sentence);
  }
  const bool is_one = names.size() == 1;
  const bool option_helps =
      !may_create && std::ranges::any_of(missing, &MissingType::can_be_created);
  const std::vector<std::string> commands = commands_in_order(missing);
  return {ERRCODE_UNDEFINED_OBJECT,
          (is_one ? "type " : "types ") + joined(names) + (is_one ? " does" : " do") +
              " not exist in this database",
          (option_helps ? "Add OPTIONS (import_types 'true'), leave" : "Leave") +
              std::string(" the tables out with EXCEPT, or first create the types as they are at "
                          "the repository") +
              (commands.empty() ? "." : ": " + joined(commands, "; ") + ";"),
          joined(sentences, "\n")};
}

}  // namespace

void provide_types(Link& link, const std::vector<RemoteTable>& tables, bool may_create) {
  const TypeUses uses = unknown_types(tables);
  if (uses.empty()) return;
  std::vector<std::string> names;
  for (const auto& use : uses) names.push_back(use.first);
  const std::vector<MissingType> missing =
      TypeWriter(link, rows_of(link.ask({type_members_sql, {{array_text(names)}}}))).in_order();
  if (!may_create || !std::ranges::all_of(missing, &MissingType::can_be_created)) {
    throw missing_error(uses, missing, may_create);
  }
  for (const std::string& command : commands_in_order(missing)) {
    pg::call([&] {
      SPI_connect();
      SPI_execute(command.c_str(), /*read_only=*/false, 0);
      SPI_finish();
    });
  }
  // A built-in type of a later version of PostgreSQL is still missing.
  if (const TypeUses left = unknown_types(tables); !left.empty())
    throw missing_error(left, {}, true);
}

}  // namespace delta::remote
