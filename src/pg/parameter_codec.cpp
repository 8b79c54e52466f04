#include "delta/pg/parameter_codec.h"

#include "delta/pg/text_encoding.h"
#include "delta/pg/type_codec.h"
#include "delta/wire/bytes.h"

namespace delta::pg {

wire::Query::Parameter to_parameter(Oid type, Datum value, bool is_null) {
  const InDatabaseEncoding encoding;
  TypeCodec codec(type, CurrentMemoryContext);
  wire::Query::Parameter parameter{.type = portable_type_name(codec.base_type()),
                                   .binary = codec.is_binary()};
  if (!is_null) parameter.value = codec.to_bytes(value);
  return parameter;
}

TypedValue from_parameter(const wire::Query::Parameter& parameter) {
  TypeCodec codec(type_by_name(parameter.type), CurrentMemoryContext);
  if (!parameter.value) return {.type = codec.base_type()};
  const std::string& bytes = *parameter.value;
  wire::require(codec.is_binary() || !parameter.binary, "A parameter should have been text.");
  return {.type = codec.base_type(),
          .value = parameter.binary ? codec.from_bytes(bytes) : codec.from_text(bytes),
          .is_null = false};
}

}  // namespace delta::pg
