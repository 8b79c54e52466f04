#include "delta/source/archive/value_sql.h"

#include <algorithm>
#include <array>

#include "delta/pg/text_encoding.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/sql_text.h"

namespace delta::archive {
namespace {

struct ValuesByColumn {
  std::vector<space::Object> objects;
  /// Empty for a column in which they are NULL.
  std::array<std::vector<std::string>, space::max_dimensions> texts;
};

/// By the set of columns that are NULL.
std::map<unsigned, ValuesByColumn> grouped_values(const source::Table& table,
                                                  std::span<const space::Object> objects) {
  std::map<unsigned, ValuesByColumn> groups;
  for (const space::Object object : objects) {
    const auto value = table.values.find(object);
    if (value == table.values.end()) {
      throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED, "an archive can only be asked by value",
                      "Compare each column of the table's key with values.");
    }
    std::vector<std::optional<std::string>> texts = source::texts_of(value->second);
    unsigned nulls = 0;
    for (const auto& text : texts) nulls = nulls << 1 | (text ? 0 : 1);
    ValuesByColumn& group = groups[nulls];
    group.objects.push_back(object);
    for (std::size_t i = 0; i < texts.size(); ++i) {
      if (texts[i]) group.texts[i].push_back(std::move(*texts[i]));
    }
  }
  return groups;
}

}  // namespace

ValueLists::ValueLists(const source::Table& table, std::span<const space::Object> objects,
                       std::vector<wire::Query::Parameter>& parameters)
    : description_(table.description) {
  const pg::InDatabaseEncoding encoding;
  const auto add_parameter = [&](std::string type, std::string text) {
    parameters.push_back({std::move(type), std::move(text)});
    return "$" + std::to_string(parameters.size());
  };
  for (const auto& [nulls, group] : grouped_values(table, objects)) {
    Search search{static_cast<int>(numbers_.size()) + 1};
    for (const space::Object object : group.objects) {
      numbers_.emplace(object, static_cast<int>(numbers_.size()) + 1);
    }
    std::vector<std::string> conditions;
    std::vector<std::string> arrays;
    std::string names;
    for (const int column : table.description.position_columns) {
      const std::vector<std::string>& texts = group.texts[conditions.size()];
      const std::string type = pg::portable_type_name(table.types[column].type);
      std::string condition = remote::column_sql(table.description.columns[column]);
      condition += remote::cast_to_stored(table.description.columns[column]);
      // A domain over an enum has no equality of its own.
      if (!pg::is_built_in(table.types[column].type)) condition += "::" + type;
      if (texts.empty()) {
        condition += " ISNULL";
      } else if (texts.size() == 1) {
        // The planner would read the whole table for a value that it knew to be common.
        condition += "=(SELECT " + add_parameter(type, texts[0]) + ")";
      } else {
        const std::string name(1, static_cast<char>('a' + arrays.size()));
        arrays.push_back(add_parameter(type + "[]", remote::array_text(texts)));
        names += name + ",";
        condition += "=u." + name;
      }
      conditions.push_back(std::move(condition));
    }
    if (!arrays.empty()) {
      search.list = "unnest(" + remote::joined(arrays, ",") + ")WITH ORDINALITY u(" + names + "n)";
    }
    search.condition = remote::joined(conditions, " AND ");
    searches_.push_back(std::move(search));
  }
}

/// OFFSET leaves the planner no join but a search for each value.
std::string ValueLists::rows_sql(const std::string& table, const std::string& outputs) const {
  const std::string from = outputs + " FROM " + table + " t WHERE ";
  if (searches_.empty()) return R"((SELECT 0"#",)" + from + "false)t";
  std::vector<std::string> branches;
  for (const auto& [number, list, condition] : searches_) {
    branches.push_back(list.empty()
                           ? "SELECT " + std::to_string(number) + R"("#",)" + from + condition
                           : "SELECT u.n::int+" + std::to_string(number - 1) + R"("#",t.*FROM )" +
                                 list + ",LATERAL(SELECT " + from + condition + " OFFSET 0)t");
  }
  return "(" + remote::joined(branches, " UNION ALL ") + ")t";
}

std::string ValueLists::among_sql(std::span<const space::Object> objects,
                                  std::vector<wire::Query::Parameter>& parameters) const {
  return objects.size() == numbers_.size() ? "true " : Numbering::among_sql(objects, parameters);
}

/// Settings would be a fifth of a check's bytes.
std::vector<wire::Query::Setting> ValueLists::settings() const {
  const auto may_have_a_zone = [](const wire::Description::Column& column) {
    return column.type.starts_with("timestamp with ") || column.type.starts_with("tstz") ||
           column.type.find('.') != std::string::npos;
  };
  if (std::ranges::none_of(description_.columns, may_have_a_zone)) return {};
  return Numbering::settings();
}

}  // namespace delta::archive
