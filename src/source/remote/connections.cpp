// delta.connections and delta.disconnect: this backend's connections to repositories.

#include "delta/pg/result_set.h"
#include "delta/source/remote/connection_pool.h"

extern "C" {
#include "foreign/foreign.h"
#include "utils/builtins.h"
}

namespace delta::remote {

DELTA_SQL_FUNCTION(delta_read_connections) {
  pg::ResultSet result(fcinfo);
  for (const OpenSession& session : open_sessions()) {
    const ForeignServer* server =
        pg::call([&] { return GetForeignServerExtended(session.server, FSV_MISSING_OK); });
    result.add({server != nullptr ? std::optional<std::string>(server->servername) : std::nullopt,
                session.is_valid, session.mapping, session.is_in_use, session.remote_pid});
  }
  return 0;
}

DELTA_SQL_FUNCTION(delta_disconnect) {
  std::optional<Oid> server;
  if (PG_NARGS() > 0) {
    server = pg::call([&] {
      return get_foreign_server_oid(text_to_cstring(PG_GETARG_TEXT_PP(0)), /*missing_ok=*/false);
    });
  }
  const bool has_closed = close_idle_sessions(server);
  for (const OpenSession& session : open_sessions()) {
    if (session.server != server.value_or(session.server)) continue;
    pg::call([&] {
      ereport(WARNING, errcode(ERRCODE_OBJECT_IN_USE),
              errmsg("cannot close connection for server \"%s\" because it is still in use",
                     session.server_name.c_str()),
              errhint("End the transaction first."));
    });
  }
  return BoolGetDatum(has_closed);
}

}  // namespace delta::remote
