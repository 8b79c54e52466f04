#pragma once

// Reads the text of a value as another type. A foreign column needs that if it is declared
// otherwise than the repository's.

#include <memory>

#include "delta/pg/error.h"
#include "delta/pg/lasting_context.h"
#include "delta/pg/row_codec.h"
#include "delta/pg/type_codec.h"

extern "C" {
#include "catalog/pg_type.h"
}

namespace delta::pg {

/// Stands for an enum that this database need not have. Its values are the labels, as text, and
/// cross the link as an enum's do.
inline constexpr ColumnType enum_labels{TEXTOID, -2};

constexpr bool is_enum_labels(ColumnType column) {
  return column.type == enum_labels.type && column.modifier == enum_labels.modifier;
}

/// Whether both are integers and `to` is the wider. A Datum of `from` is then one of `to` as it is.
constexpr bool is_widening(Oid from, Oid to) {
  return (from == INT2OID && to == INT4OID) ||
         ((from == INT2OID || from == INT4OID) && to == INT8OID);
}

/// Whether the result depends on the value alone, and so is the same on every server and in every
/// session. Both are base types.
Ereports<bool> is_fixed_conversion(Oid from, Oid to);

class Conversion {
 public:
  Conversion(Oid from, ColumnType to);

  /// Allocates in the current memory context.
  Datum operator()(Datum value);

 private:
  /// For what the types' functions cache.
  std::unique_ptr<LastingContext> memory_;
  TypeCodec from_;
  FmgrInfo input_{};
  Oid input_parameter_ = InvalidOid;
  int32 modifier_;
};

}  // namespace delta::pg
