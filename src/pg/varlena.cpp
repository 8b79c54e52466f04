#include "delta/pg/varlena.h"

#include "delta/pg/error.h"

namespace delta::pg {

std::string_view bytes_of(Datum value) {
  auto* bytes = reinterpret_cast<varlena*>(DatumGetPointer(value));
  if (VARATT_IS_COMPRESSED(bytes) || VARATT_IS_EXTERNAL(bytes)) {
    bytes = call([&] { return pg_detoast_datum_packed(bytes); });
  }
  return {VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)};
}

Datum datum_of(std::string_view bytes) {
  auto* value = static_cast<varlena*>(call([&] { return palloc(VARHDRSZ + bytes.size()); }));
  SET_VARSIZE(value, VARHDRSZ + bytes.size());
  bytes.copy(VARDATA(value), bytes.size());
  return PointerGetDatum(value);
}

}  // namespace delta::pg
