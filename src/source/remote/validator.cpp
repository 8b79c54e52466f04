// Checks the options of CREATE and ALTER for servers, user mappings, foreign tables and columns.

#include "delta/pg/error.h"
#include "delta/repository/partitioning.h"
#include "delta/source/remote/option_values.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/reloptions.h"
#include "catalog/pg_attribute.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "catalog/pg_user_mapping.h"
}

namespace delta::remote {
namespace {

void check_name(const Option& option) {
  if (option.value.empty()) reject(option, "Give the name that it has at the repository.");
}

void check_partitioning(const Option& option) { repository::parse_partitioning(option.value); }

void check_byte_cost(const Option& option) {
  if (as_cost(option) == 0) reject(option, "Use a number above zero.");
}

/// The options that mean the same for every source.
OptionRules common_rules(Oid catalog) {
  switch (catalog) {
    case ForeignServerRelationId:
      return {{"byte_cost", check_byte_cost}, {"tracking", as_tracking}};
    case ForeignTableRelationId:
      return {{"schema_name", check_name},          {"table_name", check_name},
              {"partition_by", check_partitioning}, {"depth", as_depth},
              {"columns", as_columns_apart},        {"tracking", as_tracking}};
    case AttributeRelationId:
      return {{"column_name", check_name}};
    default:
      return {};
  }
}

OptionRules rules_for(Oid catalog) {
  OptionRules rules = common_rules(catalog);
  rules.merge(source::protocols_option_rules(catalog));
  return rules;
}

std::string hint_for_unknown(const std::string& name, const OptionRules& rules) {
  const std::pair<Oid, std::string> homes[] = {{UserMappingRelationId, "user mapping"},
                                               {ForeignServerRelationId, "server"},
                                               {ForeignTableRelationId, "foreign table"},
                                               {AttributeRelationId, "column"}};
  std::string hint;
  for (const auto& [catalog, home] : homes) {
    if (hint.empty() && rules_for(catalog).contains(name)) hint = "It belongs to a " + home + ". ";
  }
  std::vector<std::string> names;
  for (const auto& rule : rules) names.push_back(rule.first);
  if (names.empty()) return hint + "There are no valid options in this context.";
  return hint + "Valid options in this context are: " + joined(names) + ".";
}

void validate(List* options, Oid catalog) {
  const OptionRules rules = rules_for(catalog);
  for (const Option& option : read_options(options)) {
    const auto rule = rules.find(option.name);
    if (rule == rules.end()) {
      throw pg::Error(ERRCODE_FDW_INVALID_OPTION_NAME, "invalid option \"" + option.name + "\"",
                      hint_for_unknown(option.name, rules));
    }
    rule->second(option);
  }
}

}  // namespace
}  // namespace delta::remote

DELTA_SQL_FUNCTION(delta_validator) {
  List* options = delta::pg::call([&] { return untransformRelOptions(PG_GETARG_DATUM(0)); });
  delta::remote::validate(options, PG_GETARG_OID(1));
  PG_RETURN_VOID();
}
