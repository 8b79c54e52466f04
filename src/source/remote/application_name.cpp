#include "delta/source/remote/application_name.h"

#include <string_view>

#include "delta/pg/module.h"

extern "C" {
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::remote {
namespace {

char* name_setting = nullptr;

const pg::Settings define_application_name([] {
  pg::call([] {
    DefineCustomStringVariable("delta.application_name",
                               "Sets the application name of new connections to repositories.",
                               "It overrides the server's option, and takes the same escapes.",
                               &name_setting, "", PGC_USERSET, 0, nullptr, nullptr, nullptr);
  });
});

std::string meaning_of_escape(char letter) {
  switch (letter) {
    case 'a':
      return application_name;
    case 'c': {
      char session_id[40];
      snprintf(session_id, sizeof session_id, "%lx.%x", static_cast<long>(MyStartTime), MyProcPid);
      return session_id;
    }
    case 'C':
      return pg::call([] { return GetConfigOption("cluster_name", false, false); });
    case 'd':
      return pg::call([] { return get_database_name(MyDatabaseId); });
    case 'p':
      return std::to_string(MyProcPid);
    case 'u':
      return pg::call([] { return GetUserNameFromId(GetAuthenticatedUserId(), /*noerr=*/false); });
    case '%':
      return "%";
    default:
      return {};
  }
}

std::string with_escapes_replaced(std::string_view pattern) {
  std::string name;
  for (std::size_t place = 0; place < pattern.size(); ++place) {
    if (pattern[place] != '%') {
      name += pattern[place];
    } else if (++place < pattern.size()) {
      name += meaning_of_escape(pattern[place]);
    }
  }
  return name;
}

}  // namespace

pg::ConnectionOptions with_application_name(pg::ConnectionOptions options) {
  const auto option = options.extract("application_name");
  std::string name = with_escapes_replaced(name_setting != nullptr ? name_setting : "");
  if (name.empty() && option) name = with_escapes_replaced(option.mapped());
  if (!name.empty()) options["application_name"] = name;
  return options;
}

}  // namespace delta::remote
