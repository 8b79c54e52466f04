#include "delta/pg/conversion.h"

#include <string>
#include <utility>

#include "delta/pg/text_encoding.h"
#include "delta/pg/translator.h"

extern "C" {
#include "catalog/pg_proc.h"
#include "pgtime.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
}

namespace delta::pg {
namespace {

bool is_point_in_time(Oid type) {
  return type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

Oid element_or_self(Oid type) {
  const Oid element = get_element_type(type);
  return OidIsValid(element) ? getBaseType(element) : type;
}

bool has_fixed_output(Oid type) {
  if (type_is_enum(type)) return true;
  // bytea's function is called immutable, but follows bytea_output.
  if (!is_built_in(type) || type == BYTEAOID) return false;
  Oid function = InvalidOid;
  bool is_varlena = false;
  getTypeOutputInfo(type, &function, &is_varlena);
  return func_volatile(function) == PROVOLATILE_IMMUTABLE;
}

bool has_fixed_input(Oid type) {
  Oid function = InvalidOid;
  Oid parameter = InvalidOid;
  getTypeInputInfo(type, &function, &parameter);
  return type_is_enum(type) ||
         (is_built_in(type) && func_volatile(function) == PROVOLATILE_IMMUTABLE);
}

/// Times are written in UTC, as postgres_fdw has them written, and NULL in an array is no string.
class ConversionSettings {
 public:
  explicit ConversionSettings(pg_tz* utc) : zone_(std::exchange(session_timezone, utc)) {}
  ConversionSettings(const ConversionSettings&) = delete;
  ConversionSettings& operator=(const ConversionSettings&) = delete;
  ~ConversionSettings() {
    session_timezone = zone_;
    Array_nulls = array_nulls_;
  }

 private:
  pg_tz* zone_;
  bool array_nulls_ = std::exchange(Array_nulls, true);
};

}  // namespace

bool is_fixed_conversion(Oid from, Oid to) {
  if (is_point_in_time(from)) return to == DATEOID || to == TIMESTAMPOID || has_fixed_input(to);
  return has_fixed_output(element_or_self(from)) && has_fixed_input(element_or_self(to));
}

Conversion::Conversion(Oid from, ColumnType to)
    : memory_(std::make_unique<LastingContext>("delta conversion")),
      from_(from, memory_->get()),
      modifier_(to.modifier) {
  call([&] {
    Oid function = InvalidOid;
    getTypeInputInfo(to.type, &function, &input_parameter_);
    fmgr_info_cxt(function, &input_, memory_->get());
  });
}

Datum Conversion::operator()(Datum value) {
  static pg_tz* const utc = call([] { return pg_tzset_offset(0); });
  const ConversionSettings settings(utc);
  const InDatabaseEncoding encoding;
  std::string text(from_.to_text(value));
  return call([&] { return InputFunctionCall(&input_, text.data(), input_parameter_, modifier_); });
}

}  // namespace delta::pg
