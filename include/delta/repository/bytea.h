#pragma once

#include <string>
#include <string_view>

#include "delta/pg/error.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace delta::repository {

/// The contents of a value of any variable-length type, after any TOAST is undone.
inline std::string_view bytes_of(Datum value) {
  const bytea* plain = pg::call([&] { return DatumGetByteaPP(value); });
  return {VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain)};
}

inline Datum bytea_of(std::string_view bytes) {
  auto* value = static_cast<bytea*>(pg::call([&] { return palloc(VARHDRSZ + bytes.size()); }));
  SET_VARSIZE(value, VARHDRSZ + bytes.size());
  bytes.copy(VARDATA(value), bytes.size());
  return PointerGetDatum(value);
}

// Text inside a message is in the client's encoding, as it would be outside one.

inline std::string from_client(const std::string& text) {
  return pg::call([&] { return pg_client_to_server(text.c_str(), static_cast<int>(text.size())); });
}

inline std::string to_client(const std::string& text) {
  return pg::call([&] { return pg_server_to_client(text.c_str(), static_cast<int>(text.size())); });
}

}  // namespace delta::repository
