#include <string>
#include <vector>

#include "delta/cache/write/callbacks.h"
#include "delta/pg/error.h"
#include "delta/source/remote/link.h"
#include "delta/source/remote/session.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/remote/write_options.h"

extern "C" {
#include "foreign/foreign.h"
#include "utils/rel.h"
}

namespace delta::write {
namespace {

/// All of `tables` are on one server.
void truncate_tables(const List* tables, DropBehavior behavior, bool restarts_sequences) {
  std::vector<std::string> names;
  Oid server = InvalidOid;
  for (int i = 0; i < list_length(tables); ++i) {
    const auto table = static_cast<Relation>(list_nth(tables, i));
    remote::refuse_if_immutable(RelationGetRelid(table));
    if (!remote::is_truncatable(RelationGetRelid(table))) {
      throw pg::Error(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                      std::string("foreign table \"") + RelationGetRelationName(table) +
                          "\" does not allow truncates",
                      "Set the option truncatable to true, on the table or its server.");
    }
    names.push_back(remote::name_at_repository(RelationGetRelid(table)));
    server = pg::call([&] { return GetForeignServerIdByRelId(RelationGetRelid(table)); });
  }
  const std::string sql = "TRUNCATE " + remote::joined(names) +
                          (restarts_sequences ? " RESTART IDENTITY" : "") +
                          (behavior == DROP_CASCADE ? " CASCADE" : "");
  remote::Link(server, InvalidOid).write({{{sql}}, remote::standard_settings()});
}

}  // namespace

void add_truncate_callback(FdwRoutine* routine) noexcept {
  routine->ExecForeignTruncate = [](List* tables, DropBehavior behavior, bool restarts_sequences) {
    pg::entry([&] { truncate_tables(tables, behavior, restarts_sequences); });
  };
}

}  // namespace delta::write
