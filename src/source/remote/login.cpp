#include "delta/source/remote/login.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/source/remote/option_values.h"

extern "C" {
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "utils/syscache.h"
}

namespace delta::remote {
namespace {

constexpr int default_hold_timeout_ms = 10 * 60 * 1000;

void apply(List* options, Login& login) {
  for (Option& option : read_options(options)) {
    if (option.name == "password_required") login.password_required &= as_boolean(option);
    if (option.name == "hold_timeout") login.hold_timeout_ms = as_milliseconds(option);
    if (option.name == "keep_connections") login.keep_connections = as_boolean(option);
    if (std::ranges::count(connection_keywords(), option.name) > 0) {
      login.options[option.name] = std::move(option.value);
    }
  }
}

bool has_password(const Login& login) {
  const auto password = login.options.find("password");
  return password != login.options.end() && !password->second.empty();
}

std::map<Oid, std::size_t> addresses;

/// The servers and users for which `find_login` has succeeded.
std::set<std::pair<Oid, Oid>> passed;
std::uint64_t catalog_changes = 0;

void forget_logins(Datum /*unused*/, int cache, uint32 /*hash*/) {
  if (cache == FOREIGNSERVEROID) addresses.clear();
  passed.clear();
  ++catalog_changes;
}

const pg::AtLoad forget_logins_on_change([] {
  for (const int cache : {FOREIGNSERVEROID, USERMAPPINGOID, AUTHOID}) {
    pg::watch_syscache(cache, forget_logins);
  }
});

}  // namespace

std::size_t address_of(Oid server) {
  if (const auto known = addresses.find(server); known != addresses.end()) return known->second;
  static constexpr std::string_view keywords[] = {"host", "hostaddr", "port", "dbname", "service"};
  std::size_t address = 0;
  for (const Option& option :
       read_options(pg::call([&] { return GetForeignServer(server)->options; }))) {
    if (std::ranges::count(keywords, option.name) == 0) continue;
    address += std::hash<std::string>()(option.name + "=" + option.value);
  }
  return addresses[server] = address;
}

Login find_login(Oid server, Oid user) {
  if (!OidIsValid(user)) user = GetUserId();
  const ForeignServer* foreign_server = pg::call([&] { return GetForeignServer(server); });
  const UserMapping* mapping = pg::call([&] { return GetUserMapping(user, server); });

  Login login;
  login.server = server;
  login.mapping = mapping->umid;
  login.server_name = foreign_server->servername;
  login.address = address_of(server);
  login.password_required = !pg::call([&] { return superuser_arg(user); });
  login.hold_timeout_ms = default_hold_timeout_ms;
  apply(foreign_server->options, login);
  apply(mapping->options, login);

  if (login.password_required && !has_password(login)) {
    throw pg::Error(
        ERRCODE_S_R_E_PROHIBITED_SQL_STATEMENT_ATTEMPTED, "password is required",
        "Add a password to the user mapping, or have a superuser set "
        "password_required 'false' in it.",
        "Only superusers may connect to server \"" + login.server_name + "\" without one.");
  }
  return login;
}

void check_login(Oid server, Oid user) {
  if (!OidIsValid(user)) user = GetUserId();
  if (passed.contains({server, user})) return;
  const std::uint64_t changes_before = catalog_changes;
  find_login(server, user);
  if (catalog_changes == changes_before) passed.emplace(server, user);
}

}  // namespace delta::remote
