#include "delta/cache/store/column_types.h"

#include <algorithm>

#include "delta/pg/conversion.h"
#include "delta/pg/error.h"
#include "delta/pg/type_name.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
}

namespace delta::store {
namespace {

bool same_values(Oid declared, Oid actual) {
  const auto is_text = [](Oid type) { return type == TEXTOID || type == VARCHAROID; };
  return declared == actual || (is_text(declared) && is_text(actual)) ||
         pg::is_widening(actual, declared);
}

}  // namespace

pg::ColumnType declared_type(Oid table, std::size_t column) {
  Oid type = InvalidOid;
  int32 modifier = -1;
  Oid collation = InvalidOid;
  pg::call([&] {
    get_atttypetypmodcoll(table, static_cast<AttrNumber>(column + 1), &type, &modifier, &collation);
    if (OidIsValid(type)) type = getBaseTypeAndTypmod(type, &modifier);
  });
  return OidIsValid(type) ? pg::ColumnType{type, modifier} : pg::ColumnType{};
}

bool can_be_converted(Oid stored, Oid declared) {
  return OidIsValid(stored) && OidIsValid(declared) &&
         pg::call([&] { return pg::is_fixed_conversion(stored, declared); });
}

pg::ColumnType type_on_link(const wire::Description::Column& column, pg::ColumnType stored) {
  if (column.type == remote::any_enum) return pg::enum_labels;
  if (stored.type != INT4OID && stored.type != INT8OID) return stored;
  const pg::ColumnType actual = pg::base_type_named(column.type);
  return pg::is_widening(actual.type, stored.type) ? actual : stored;
}

std::vector<pg::ColumnType> storable_types(Oid table, const wire::Description& description) {
  const std::vector<std::string> names = remote::table_options(table).column_names;
  const coverage::ColumnSet required = coverage::ColumnSet(description.primary_key) |
                                       coverage::ColumnSet(description.position_columns);
  std::vector<pg::ColumnType> types;
  for (const wire::Description::Column& column : description.columns) {
    const bool is_required = required.contains(static_cast<int>(types.size()));
    const auto name = std::ranges::find(names, column.name);
    const bool is_labels = column.type == remote::any_enum;
    const pg::ColumnType actual =
        is_labels ? pg::ColumnType{TEXTOID} : pg::base_type_named(column.type);
    if (is_required && !OidIsValid(actual.type)) {
      throw pg::Error(ERRCODE_UNDEFINED_OBJECT,
                      "type " + column.type + " of column \"" + column.name + "\" does not exist",
                      "Create the type in this database, and import the table again.");
    }
    types.push_back(is_required ? actual : pg::ColumnType{});
    if (name == names.end() || !column.readable) continue;
    const pg::ColumnType declared = declared_type(table, name - names.begin());
    // Labels must be tried against the length of a varchar, as any other converted value is.
    if (!is_labels && same_values(declared.type, actual.type)) {
      types.back() = declared;
    } else if (can_be_converted(actual.type, declared.type)) {
      types.back() = actual;
    }
  }
  return types;
}

}  // namespace delta::store
