#pragma once

// How the values of a written column go to a repository, and come back in RETURNING. The column may
// have another type there, so a value is converted by way of its text, which is written under fixed
// settings. The few values that their text would change cross in binary.

#include <optional>
#include <string>
#include <string_view>

#include "delta/pg/connection_messages.h"
#include "delta/pg/type_codec.h"

namespace delta::write {

/// Call its methods in the database's encoding (pg::InDatabaseEncoding). They allocate in the
/// current memory context.
class ValueCodec {
 public:
  /// `context` must outlive the codec.
  ValueCodec(Oid type, MemoryContext context) : codec_(type, context) {}

  Oid base_type() const { return codec_.base_type(); }

  /// Nothing if the value must cross in binary. Throws if it cannot cross exactly at all.
  std::optional<std::string_view> text(Datum value);
  /// SQL for a value of `statement`, which gains an argument unless the SQL is a literal.
  std::string sql(Datum value, bool is_null, bool may_be_literal, pg::Statement& statement);
  /// Its own type if every server knows that, and otherwise text.
  Oid packed_type() const;

  /// What RETURNING should name for `column`, and the value of what it then returns as text.
  std::string returning_sql(const std::string& column) const;
  Datum read_returned(std::string_view text);

 private:
  /// Its text follows lc_monetary, and a locale that one end has the other may lack.
  bool is_money() const;

  pg::TypeCodec codec_;
};

}  // namespace delta::write
