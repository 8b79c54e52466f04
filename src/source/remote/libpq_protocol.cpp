// The protocol of PostgreSQL servers, and the options that only they have.

#include <algorithm>
#include <climits>

#include "delta/pg/error.h"
#include "delta/source/remote/import.h"
#include "delta/source/remote/linked_source.h"
#include "delta/source/remote/option_values.h"
#include "delta/source/remote/statistics.h"

extern "C" {
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_foreign_table.h"
#include "catalog/pg_user_mapping.h"
#include "commands/extension.h"
#include "miscadmin.h"
}

namespace delta::remote {
namespace {

void anything(const Option&) {}

void check_size(const Option& option) { as_integer(option, 1, INT_MAX); }
void check_count(const Option& option) { as_integer(option, 0, INT_MAX); }

void check_ports(const Option& option) {
  std::string_view rest = option.value;
  while (!rest.empty()) {
    const std::string_view port = rest.substr(0, rest.find(','));
    if (!port.empty()) as_integer({option.name, std::string(port)}, 1, UINT16_MAX);
    rest.remove_prefix(std::min(port.size() + 1, rest.size()));
  }
}

/// Only a warning, since a dump may be restored in any order.
void check_extensions(const Option& option) {
  for (const std::string& name : as_names(option)) {
    pg::call([&] {
      if (OidIsValid(get_extension_oid(name.c_str(), true))) return;
      ereport(WARNING, errcode(ERRCODE_UNDEFINED_OBJECT),
              errmsg("extension \"%s\" is not installed", name.c_str()),
              errhint("Its functions will ship once CREATE EXTENSION has been run here."));
    });
  }
}

void check_superuser(const Option& option) {
  if (pg::call(superuser)) return;
  throw pg::Error(ERRCODE_INSUFFICIENT_PRIVILEGE,
                  "only a superuser may set \"" + option.name + "\" to \"" + option.value +
                      "\" in a user mapping",
                  "Give a password instead, or have a superuser create or alter the mapping.");
}

void check_password_required(const Option& option) {
  if (!as_boolean(option)) check_superuser(option);
}

/// Only those of write_options.h have an effect. The rest let postgres_fdw's DDL port by changing
/// one word.
OptionRules postgres_fdw_table_rules() {
  return {{"use_remote_estimate", as_boolean}, {"updatable", as_boolean},
          {"truncatable", as_boolean},         {"async_capable", as_boolean},
          {"fetch_size", check_size},          {"batch_size", check_size},
          {"analyze_sampling", anything}};
}

OptionRules mapping_rules() {
  return {{"user", anything},           {"password", anything},
          {"sslpassword", anything},    {"password_required", check_password_required},
          {"sslcert", check_superuser}, {"sslkey", check_superuser}};
}

OptionRules server_rules() {
  OptionRules rules = {{"extensions", check_extensions},
                       {"hold_timeout", as_milliseconds},
                       {"port", check_ports},
                       {"connect_timeout", check_count},
                       {"fdw_startup_cost", as_cost},
                       {"fdw_tuple_cost", as_cost},
                       {"keep_connections", as_boolean},
                       {"parallel_commit", as_boolean},
                       {"parallel_abort", as_boolean}};
  rules.merge(postgres_fdw_table_rules());
  for (const std::string& keyword : connection_keywords()) rules.emplace(keyword, anything);
  // Anyone can read a server's options.
  for (const char* secret : {"user", "password", "sslpassword"}) rules.erase(secret);
  return rules;
}

OptionRules libpq_rules(Oid catalog) {
  if (catalog == ForeignServerRelationId) return server_rules();
  if (catalog == UserMappingRelationId) return mapping_rules();
  if (catalog != ForeignTableRelationId) return {};
  OptionRules rules = postgres_fdw_table_rules();
  rules.emplace("default_collation", as_qualified_name);
  return rules;
}

}  // namespace

constinit const source::Protocol libpq_protocol{.option_rules = libpq_rules,
                                                .import_schema = import_schema,
                                                .begin_analyze = begin_analyze,
                                                .dialect = &source::postgresql_dialect};

}  // namespace delta::remote
