#pragma once

// A foreign column may be declared with another type than the repository's. Its value is then the
// repository's text, read as the declared type. This finds such columns, and writes their SQL.
//
// Nearly all tables have none, which IMPORT and descriptions show at no cost, and which all
// backends then know. Of any other table the repository is asked.

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "delta/source/remote/link.h"

namespace delta::remote {

struct Conversion {
  enum class Way : std::uint8_t {
    /// A cast to a wider integer.
    widened,
    /// The repository reads the text as the declared type.
    at_repository,
    /// The repository lacks the declared type, so it can only send the text.
    at_cache,
  };

  Way way = Way::at_repository;
  /// Base types. The repository's has an OID only if it is built in.
  pg::ColumnType declared;
  Oid actual = InvalidOid;
  bool is_enum = false;

  /// The converted value of `column`, which is SQL too.
  std::string sql(const std::string& column) const;
  bool can_fail() const;
  /// Whether the text is read by the session's TimeZone and DateStyle.
  bool reads_times() const;
};

/// By attribute number.
using Conversions = std::map<int, Conversion>;

/// Asks the repository unless they are known.
Conversions conversions_of(Link& link, Oid foreign_table);
/// The same, but none if nothing at all is known. Whoever relies on that must send a TypeQuestion.
Conversions expected_conversions(Link& link, Oid foreign_table);
/// Whether anything is known.
bool knows_column_types(Oid foreign_table);
/// For a caller that has seen that no column is converted.
void note_alike_types(Oid foreign_table);

/// Asks for the types of a table's columns, whatever is known of them.
class TypeQuestion {
 public:
  TypeQuestion(Link& link, Oid foreign_table);
  /// Lets it travel with the link's next request, if one is made before `finish`.
  void enclose();
  Conversions finish();

 private:
  Link* link_;
  Oid table_;
  std::shared_ptr<Enclosure> question_;
};

/// Describes the columns of a foreign table that convert an enum as having this type.
inline constexpr std::string_view any_enum = "anyenum";
/// What follows the name of a described column in plain SQL, to give the type that is stored.
const char* cast_to_stored(const wire::Description::Column& column);
/// Whether `description` is enough to show that no column is converted.
bool shows_alike_types(Oid foreign_table, const wire::Description& description);
/// Notes what a fresh description shows of the types, and puts `any_enum` into it.
void reconcile_types(Link& link, Oid foreign_table, wire::Description& description);

/// `column "c" of foreign table "t"`.
std::string column_in_words(Oid foreign_table, int attribute);

}  // namespace delta::remote
