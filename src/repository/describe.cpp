// delta.describe: what a cache must know of a table before it can hold any of it.

#include <algorithm>
#include <cstdlib>

#include "delta/core/space/curve_kind.h"
#include "delta/core/wire/format.h"
#include "delta/pg/text_encoding.h"
#include "delta/pg/type_codec.h"
#include "delta/pg/value_hash.h"
#include "delta/repository/sample.h"
#include "delta/repository/unique_keys.h"
#include "delta/repository/version.h"

extern "C" {
#include "catalog/namespace.h"
#include "mb/pg_wchar.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace delta::repository {
namespace {

/// InvalidOid if there is no such table.
Oid find_table(const std::string& schema, const std::string& name) {
  if (schema.size() >= NAMEDATALEN || name.size() >= NAMEDATALEN) return InvalidOid;
  return pg::call(
      [&] { return get_relname_relid(name.c_str(), get_namespace_oid(schema.c_str(), true)); });
}

/// The name may pass to another table during the wait for the lock.
Oid find_and_lock(const std::string& schema, const std::string& name) {
  while (true) {
    const Oid table = find_table(schema, name);
    lock_table(table);
    if (find_table(schema, name) == table) return table;
  }
}

std::string to_client(const std::string& text) {
  return std::string(pg::call([&] { return pg::to_client_encoding(text); }));
}

/// The newest that both ends know. A cache of the first release names none.
wire::Format agreed_format() {
  const char* named = pg::call([] { return GetConfigOption(wire::format_setting, true, false); });
  const long number = named == nullptr ? 0 : std::strtol(named, nullptr, 10);
  return static_cast<wire::Format>(std::clamp(number, 1L, static_cast<long>(wire::newest_format)));
}

std::string refusal_for(const PublishedTable& table, LogReader& log, wire::Format format) {
  if (!table.refusal.empty()) return table.refusal;
  const space::CurveKind& kind = table.curve.kind();
  if (kind.since_format > static_cast<unsigned>(format)) {
    return "the table is published by " + std::string(kind.name) +
           "(), which needs a later release of Delta at the cache";
  }
  // A cache talks to its repository in the encoding of its own database.
  const int theirs = pg::call([] { return pg_get_client_encoding(); });
  for (const int column : table.position_columns) {
    if (pg::call([&] {
          return pg::hashes_characters(table.columns[column].type.type) &&
                 !pg::characters_hash_alike(GetDatabaseEncoding(), theirs);
        })) {
      return "the key column \"" + table.columns[column].name +
             "\" may hash otherwise in the cache's encoding than in the repository's";
    }
  }
  return log.custody().doubt;
}

wire::Description describe(const PublishedTable& table, LogReader& log, Snapshot snapshot) {
  const wire::Format format = agreed_format();
  wire::Description description;
  description.refusal = to_client(refusal_for(table, log, format));
  if (!description.refusal.empty()) return description;
  description.publication = table.oid;
  description.identity = short_digest(table.identity);
  for (const PublishedTable::Column& column : table.columns) {
    description.columns.push_back({to_client(column.name),
                                   pg::portable_type_name(column.type.type, column.type.modifier),
                                   column.readable});
  }
  description.primary_key = table.primary_key;
  description.curve = table.curve;
  description.position_columns = table.position_columns;
  description.depth = table.depth;
  measure(table, snapshot, format, description);
  if (format >= wire::Format::v2) {
    description.finds_rows = true;
    description.unique_keys = unique_keys(table, snapshot);
    description.outline = outline_of(table, log);
  }
  description.version = current_version(
      table, log, format >= wire::Format::v2 ? Leniency::lenient : Leniency::strict);
  description.serial = log.now().serial();
  return description;
}

}  // namespace

DELTA_SQL_FUNCTION(delta_describe) {
  const Oid table = find_and_lock(std::string(pg::bytes_of(PG_GETARG_DATUM(0))),
                                  std::string(pg::bytes_of(PG_GETARG_DATUM(1))));
  const LogLock log_tables;
  const ServingSnapshot snapshot = take_snapshot();
  LogReader log(log_tables, snapshot.get());
  return pg::datum_of(
      wire::encode(describe(open_published(table, snapshot.get()), log, snapshot.get())));
}

}  // namespace delta::repository
