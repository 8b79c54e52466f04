#include "delta/source/remote/conversions.h"

#include <algorithm>
#include <array>
#include <optional>
#include <span>

#include "delta/pg/conversion.h"
#include "delta/pg/module.h"
#include "delta/pg/shared.h"
#include "delta/pg/text_encoding.h"
#include "delta/pg/translator.h"
#include "delta/pg/type_name.h"
#include "delta/source/remote/definitions.h"
#include "delta/source/remote/session.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::remote {
namespace {

/// Each column's name, and the number, kind, schema and name of its base type.
constexpr const char* column_types_sql =
    "WITH RECURSIVE c(a,t)AS(SELECT attname,atttypid FROM pg_attribute,pg_class c,pg_namespace n"
    " WHERE(nspname,relname,relnamespace,attrelid)=($1,$2,n.oid,c.oid)AND attnum>0"
    " UNION SELECT a,typbasetype FROM c,pg_type y WHERE y.oid=t)"
    "SELECT a,t,typtype,nspname,typname FROM c,pg_type y,pg_namespace n"
    " WHERE(y.oid,n.oid)=(t,typnamespace)AND typtype<>'d'";

/// Adds a row without a column for each of the named types that exists.
constexpr const char* present_types_sql =
    " UNION ALL SELECT'',0,'-',nspname,typname FROM pg_type,pg_namespace n"
    " WHERE n.oid=typnamespace AND nspname||'.'||typname=ANY($3::text[])";

enum TypeField { typed_column, type_number, type_kind, type_schema, type_own_name };

/// What the repository says of a converted column.
struct ActualType {
  AttrNumber attribute;
  Conversion::Way way;
  bool is_enum;
  Oid type;
};

struct Verdict {
  Oid database = InvalidOid;
  Oid table = InvalidOid;
  std::size_t definitions = 0;
  /// Of the converted columns. They are listed only if all fit.
  std::size_t count = 0;
  std::array<ActualType, 16> columns;
};

/// The newest of a bucket comes first, and the oldest makes way.
using VerdictBucket = std::array<Verdict, 8>;
pg::Shared<std::array<VerdictBucket, 251>> verdicts("delta column types");

/// Of the tables that have too many for a verdict, with the digest of their definitions.
std::map<Oid, std::pair<std::size_t, Conversions>> long_lists;

bool is_about(const Verdict& verdict, Oid table) {
  return verdict.table == table && verdict.database == MyDatabaseId;
}

std::optional<Verdict> verdict_on(Oid table) {
  const std::size_t digest = definitions_of(table)->digest;
  const auto all = verdicts.read();
  for (const Verdict& verdict : all->at((table + MyDatabaseId) % all->size())) {
    if (is_about(verdict, table) && verdict.definitions == digest) return verdict;
  }
  return std::nullopt;
}

pg::ColumnType base_type_of_column(Oid table, int attribute) {
  pg::ColumnType column;
  pg::call([&] {
    Oid collation = InvalidOid;
    get_atttypetypmodcoll(table, static_cast<AttrNumber>(attribute), &column.type, &column.modifier,
                          &collation);
    column.type = getBaseTypeAndTypmod(column.type, &column.modifier);
  });
  return column;
}

void note_verdict(Oid table, const Conversions& conversions) {
  Verdict verdict{MyDatabaseId, table, definitions_of(table)->digest, conversions.size()};
  if (verdict.count > verdict.columns.size()) {
    long_lists[table] = {verdict.definitions, conversions};
  } else {
    std::ranges::transform(conversions, verdict.columns.begin(), [](const auto& column) {
      const Conversion& conversion = column.second;
      return ActualType{static_cast<AttrNumber>(column.first), conversion.way, conversion.is_enum,
                        conversion.actual};
    });
  }
  const auto all = verdicts.write();
  VerdictBucket& bucket = all->at((table + MyDatabaseId) % all->size());
  auto* replaced = std::find_if(bucket.begin(), bucket.end() - 1,
                                [&](const Verdict& old) { return is_about(old, table); });
  std::move_backward(bucket.begin(), replaced, replaced + 1);
  bucket.front() = verdict;
}

struct TypeIdentity {
  std::string schema;
  std::string name;
  char kind = 0;
};

TypeIdentity identity_of(Oid type) {
  const FormData_pg_type* row = pg::call([&] {
    return reinterpret_cast<Form_pg_type>(
        GETSTRUCT(SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(type))));
  });
  return {pg::call([&] { return get_namespace_name(row->typnamespace); }), NameStr(row->typname),
          row->typtype};
}

bool is_plain_text(Oid type) { return type == TEXTOID || type == VARCHAROID; }

bool are_interchangeable(Oid one, Oid other) {
  return one == other || (is_plain_text(one) && is_plain_text(other));
}

/// Nothing if the column's type is the one in `row`, which is among `answer`.
std::optional<Conversion> conversion_from(const std::vector<std::string>& row,
                                          pg::ColumnType declared, const TextRows& answer) {
  const auto number = static_cast<Oid>(std::stoul(row[type_number]));
  const Oid actual = pg::is_built_in(number) ? number : InvalidOid;
  if (are_interchangeable(actual, declared.type)) return std::nullopt;
  const TypeIdentity own = identity_of(declared.type);
  const auto names_own = [&](const std::vector<std::string>& other) {
    return other[type_schema] == own.schema && other[type_own_name] == own.name;
  };
  // An extension may have another schema at each end.
  const bool is_extensions = own.kind == TYPTYPE_BASE && row[type_kind][0] == TYPTYPE_BASE &&
                             row[type_own_name] == own.name;
  if (names_own(row) || is_extensions) return std::nullopt;

  using enum Conversion::Way;
  const bool is_there = pg::is_built_in(declared.type) || std::ranges::any_of(answer, names_own);
  const Conversion::Way by_text = is_there ? at_repository : at_cache;
  return Conversion{pg::is_widening(actual, declared.type) ? widened : by_text, declared, actual,
                    row[type_kind][0] == TYPTYPE_ENUM};
}

/// What the type's output function gives, which a cast to text need not. JSON has dates in ISO
/// style, whatever settings a query carries.
std::string text_sql(Oid type, const std::string& column) {
  const auto iso = [](const std::string& value) {
    return "replace(to_json(" + value + ")#>>'{}','T',' ')";
  };
  if (is_plain_text(type)) return column;
  if (type == DATEOID || type == TIMESTAMPOID) return iso(column);
  if (type == TIMESTAMPTZOID) {
    return "regexp_replace(" + iso("timezone('UTC'," + column + ")") +
           R"(,'([0-9])( BC)?$',E'\\1+00\\2'))";
  }
  return "(CASE num_nulls(" + column + ")WHEN 0 THEN concat(" + column + ")END)";
}

}  // namespace

std::string Conversion::sql(const std::string& column) const {
  const pg::InDatabaseEncoding encoding;
  if (way == Way::widened) return column + "::" + pg::portable_type_name(declared.type);
  // The planner knows this cast to be strict, and an index may be on it.
  std::string text = is_enum || actual == UUIDOID ? column + "::text" : text_sql(actual, column);
  if (way == Way::at_cache) return text;
  if (declared.modifier >= 0 && (declared.type == VARCHAROID || declared.type == BPCHAROID)) {
    // A cast would cut off what is too long.
    const std::string type = declared.type == VARCHAROID ? "pg_catalog.varchar" : "bpchar";
    return type + "(" + text + "::" + type + "," + std::to_string(declared.modifier) + ",false)";
  }
  return text + "::" + pg::portable_type_name(declared.type, declared.modifier);
}

bool Conversion::can_fail() const {
  return way != Way::widened && !(is_plain_text(declared.type) && declared.modifier < 0);
}

bool Conversion::reads_times() const {
  return way == Way::at_repository && pg::call([&] {
           const Oid element = get_element_type(declared.type);
           char category = 0;
           bool is_preferred = false;
           get_type_category_preferred(OidIsValid(element) ? element : declared.type, &category,
                                       &is_preferred);
           return category == TYPCATEGORY_DATETIME || category == TYPCATEGORY_RANGE;
         });
}

Conversions conversions_of(Link& link, Oid foreign_table) {
  return knows_column_types(foreign_table) ? expected_conversions(link, foreign_table)
                                           : TypeQuestion(link, foreign_table).finish();
}

Conversions expected_conversions(Link& link, Oid foreign_table) {
  const std::optional<Verdict> verdict = verdict_on(foreign_table);
  if (!verdict) return {};
  if (verdict->count > verdict->columns.size()) {
    const auto known = long_lists.find(foreign_table);
    return known != long_lists.end() && known->second.first == verdict->definitions
               ? known->second.second
               : TypeQuestion(link, foreign_table).finish();
  }
  Conversions conversions;
  for (const ActualType& column : std::span(verdict->columns).first(verdict->count)) {
    conversions[column.attribute] = {column.way,
                                     base_type_of_column(foreign_table, column.attribute),
                                     column.type, column.is_enum};
  }
  return conversions;
}

bool knows_column_types(Oid foreign_table) { return verdict_on(foreign_table).has_value(); }

void note_alike_types(Oid foreign_table) { note_verdict(foreign_table, {}); }

TypeQuestion::TypeQuestion(Link& link, Oid foreign_table)
    : link_(&link), table_(foreign_table), question_(std::make_shared<Enclosure>()) {
  const TableOptions options = table_options(foreign_table);
  std::vector<std::string> own_types;
  for (int attribute = 1; attribute <= std::ssize(options.column_names); ++attribute) {
    if (options.column_names[attribute - 1].empty()) continue;
    const Oid type = base_type_of_column(foreign_table, attribute).type;
    if (pg::is_built_in(type)) continue;
    const TypeIdentity own = identity_of(type);
    own_types.push_back(own.schema + "." + own.name);
  }
  question_->statement = {column_types_sql, {{options.schema_name}, {options.table_name}}};
  if (own_types.empty()) return;
  question_->statement.sql += present_types_sql;
  question_->statement.arguments.push_back({array_text(own_types)});
}

void TypeQuestion::enclose() { link_->enclose(question_); }

Conversions TypeQuestion::finish() {
  link_->deliver(question_);
  const TextRows answer = rows_of(question_->result);
  const std::shared_ptr<const Definitions> own = definitions_of(table_);
  Conversions conversions;
  int attribute = 0;
  for (const std::string& name : own->options.column_names) {
    ++attribute;
    const auto row =
        std::ranges::find_if(answer, [&](const auto& each) { return each[typed_column] == name; });
    if (name.empty() || row == answer.end()) continue;
    if (auto conversion = conversion_from(*row, base_type_of_column(table_, attribute), answer)) {
      conversions[attribute] = std::move(*conversion);
    }
  }
  // A table that is not there yet may come with any types.
  if (!answer.empty()) note_verdict(table_, conversions);
  return conversions;
}

const char* cast_to_stored(const wire::Description::Column& column) {
  return column.type == any_enum ? "::text" : "";
}

bool shows_alike_types(Oid foreign_table, const wire::Description& description) {
  int attribute = 0;
  for (const std::string& name : table_options(foreign_table).column_names) {
    ++attribute;
    const auto column =
        std::ranges::find(description.columns, name, &wire::Description::Column::name);
    if (column != description.columns.end() &&
        !are_interchangeable(pg::base_type_named(column->type).type,
                             base_type_of_column(foreign_table, attribute).type)) {
      return false;
    }
  }
  return true;
}

void reconcile_types(Link& link, Oid foreign_table, wire::Description& description) {
  if (!description.refusal.empty()) return;
  if (shows_alike_types(foreign_table, description)) return note_alike_types(foreign_table);
  const std::vector<std::string> names = table_options(foreign_table).column_names;
  for (const auto& [attribute, conversion] : TypeQuestion(link, foreign_table).finish()) {
    const auto column = std::ranges::find(description.columns, names[attribute - 1],
                                          &wire::Description::Column::name);
    if (conversion.is_enum && column != description.columns.end()) column->type = any_enum;
  }
}

std::string column_in_words(Oid foreign_table, int attribute) {
  return pg::call([&] {
    return psprintf(R"(column "%s" of foreign table "%s")",
                    get_attname(foreign_table, static_cast<AttrNumber>(attribute), false),
                    get_rel_name(foreign_table));
  });
}

}  // namespace delta::remote
