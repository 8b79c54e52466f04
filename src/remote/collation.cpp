#include "delta/remote/collation.h"

#include <array>
#include <clocale>

#include "delta/pg/error.h"
#include "delta/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/pg_locale.h"
}

namespace delta::remote {
namespace {

/// Takes the provider, the two locales as `plain_locale` spells them, determinism, and the name to
/// prefer.
constexpr const char* search_sql = R"(
  SELECT format('%I.%I', n.nspname, c.collname)
  FROM pg_collation c
  JOIN pg_namespace n ON n.oid = c.collnamespace
  JOIN pg_database d ON d.datname = current_database(),
  LATERAL (SELECT c.collprovider, c.collcollate, c.collctype, c.colliculocale
           WHERE c.collprovider <> 'd'
           UNION ALL
           SELECT d.datlocprovider, d.datcollate, d.datctype, d.daticulocale
           WHERE c.collprovider = 'd') l
  WHERE l.collprovider::text = $1
    AND lower(translate(coalesce(l.colliculocale, l.collcollate), '-_', '')) = $2
    AND lower(translate(coalesce(l.colliculocale, l.collctype), '-_', '')) = $3
    AND c.collisdeterministic = $4::bool
    AND c.collencoding IN (-1, d.encoding)
    AND has_schema_privilege(n.oid, 'USAGE') AND NOT pg_is_other_temp_schema(n.oid)
  ORDER BY c.collname = $5 DESC, c.collprovider = 'd', c.oid
  LIMIT 1)";

/// en_US.UTF-8 and en_US.utf8 are one locale, and so are C and POSIX.
std::string plain_locale(const std::string& locale) {
  std::string plain;
  for (const char character : locale) {
    if (character != '-' && character != '_') {
      plain += static_cast<char>(pg_ascii_tolower(character));
    }
  }
  return plain == "posix" ? "c" : plain;
}

/// Returns the first value, if there is one.
template <std::size_t count>
const char* run_here(const std::string& sql, const std::array<std::string, count>& arguments) {
  return pg::call([&] {
    std::array<Oid, count> types{};
    std::array<Datum, count> values{};
    for (std::size_t i = 0; i < count; ++i) {
      types[i] = TEXTOID;
      values[i] = CStringGetTextDatum(arguments[i].c_str());
    }
    MemoryContext caller = CurrentMemoryContext;
    const int level = NewGUCNestLevel();
    set_config_option("search_path", "pg_catalog, pg_temp", PGC_USERSET, PGC_S_SESSION,
                      GUC_ACTION_SAVE, true, 0, false);
    SPI_connect();
    SPI_execute_with_args(sql.c_str(), count, types.data(), values.data(), nullptr, false, 0);
    const char* value = nullptr;
    if (SPI_processed > 0) {
      value = MemoryContextStrdup(caller,
                                  SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1));
    }
    SPI_finish();
    AtEOXact_GUC(true, level);
    return value;
  });
}

const char* find(const RemoteCollation& remote) {
  return run_here(search_sql, std::array<std::string, 5>{
                                  remote.icu ? "i" : "c", plain_locale(remote.collate),
                                  plain_locale(remote.ctype), remote.deterministic ? "t" : "f",
                                  remote.name.empty() ? "default" : remote.name});
}

bool has_locale(int category, const std::string& locale) {
  return pg::call([&] {
    if (!check_locale(category, locale.c_str(), nullptr)) return false;
    const int encoding = pg_get_encoding_from_locale(locale.c_str(), false);
    return encoding == GetDatabaseEncoding() || encoding == PG_SQL_ASCII || encoding == -1;
  });
}

bool can_create(const RemoteCollation& remote) {
  if (remote.icu) return is_encoding_supported_by_icu(GetDatabaseEncoding());
  return has_locale(LC_COLLATE, remote.collate) && has_locale(LC_CTYPE, remote.ctype);
}

/// For a locale that cannot be had here.
std::string substitute(const RemoteCollation& remote) {
  const std::string problem = "the repository's locale \"" + remote.collate +
                              "\" is not available here for encoding " + GetDatabaseEncodingName();
  const std::string locale = plain_locale(remote.collate);
  if (remote.icu || (locale != "c" && locale != "c.utf8")) {
    throw pg::Error(ERRCODE_UNDEFINED_OBJECT, problem,
                    "Install the locale and use the repository's encoding, or import with OPTIONS "
                    "(import_collate 'false') to let the order of text depend on the route.");
  }
  pg::call([&] {
    ereport(
        WARNING, errmsg("%s", problem.c_str()),
        errdetail("Collation \"C\" is used instead. Outside ASCII, it may treat text otherwise."));
  });
  return "pg_catalog.\"C\"";
}

std::string create(const RemoteCollation& remote, const std::string& schema) {
  std::string definition;
  if (remote.icu) {
    definition = "provider = icu, locale = " + literal(remote.collate) +
                 ", deterministic = " + (remote.deterministic ? "true" : "false");
  } else {
    definition =
        "lc_collate = " + literal(remote.collate) + ", lc_ctype = " + literal(remote.ctype);
  }
  std::string name = qualified(schema, remote.name.empty() ? remote.collate : remote.name);
  run_here("CREATE COLLATION " + name + " (" + definition + ")", std::array<std::string, 0>{});
  return name;
}

}  // namespace

std::string matching_collation(const RemoteCollation& remote, const std::string& schema) {
  if (const char* existing = find(remote)) return existing;
  return can_create(remote) ? create(remote, schema) : substitute(remote);
}

}  // namespace delta::remote
