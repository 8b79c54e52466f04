#include "delta/cache/write/value_codec.h"

#include "delta/pg/error.h"
#include "delta/pg/parameter_codec.h"
#include "delta/pg/translator.h"
#include "delta/pg/varlena.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace delta::write {

bool ValueCodec::is_money() const {
  return base_type() == MONEYOID || base_type() == MONEYARRAYOID;
}

std::optional<std::string_view> ValueCodec::text(Datum value) {
  if (is_money()) return std::nullopt;
  const std::string_view text = codec_.is_binary() ? codec_.to_text(value) : codec_.to_bytes(value);
  if (codec_.exactness() != pg::Exactness::unproven) return text;

  const Datum copy = codec_.from_text(text);
  const Oid type = base_type();
  const bool is_same =
      pg::call([&] { return datum_image_eq(value, copy, get_typbyval(type), get_typlen(type)); });
  if (!is_same && pg::to_parameter(type, value, /*is_null=*/false).binary) return std::nullopt;
  return text;
}

std::string ValueCodec::sql(Datum value, bool is_null, bool may_be_literal,
                            pg::Statement& statement) {
  const auto as_argument = [&](pg::Statement::Argument argument) {
    statement.arguments.push_back(std::move(argument));
    return "$" + std::to_string(statement.arguments.size());
  };
  if (is_null) return may_be_literal ? "NULL" : as_argument({});
  if (const std::optional<std::string_view> written = text(value)) {
    std::string copy(*written);
    return may_be_literal ? remote::literal(copy) : as_argument({std::move(copy)});
  }
  return as_argument({std::string(codec_.to_bytes(value)), pg::Format::binary}) +
         "::" + pg::portable_type_name(base_type());
}

Oid ValueCodec::packed_type() const {
  // The text of an xml is checked as it is read, and its packed form is not.
  return pg::is_built_in(base_type()) && base_type() != XMLOID ? base_type() : TEXTOID;
}

std::string ValueCodec::returning_sql(const std::string& column) const {
  if (base_type() == MONEYOID) return "cash_send(" + column + "::money)";
  if (base_type() == MONEYARRAYOID) return "array_send(" + column + "::money[])";
  return remote::exact_text_sql(base_type(), column).value_or(column);
}

Datum ValueCodec::read_returned(std::string_view text) {
  if (!is_money()) return codec_.is_binary() ? codec_.from_text(text) : codec_.from_bytes(text);
  std::string escaped(text);
  return codec_.from_bytes(pg::bytes_of(
      pg::call([&] { return OidInputFunctionCall(F_BYTEAIN, escaped.data(), BYTEAOID, -1); })));
}

}  // namespace delta::write
