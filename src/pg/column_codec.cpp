#include "delta/pg/column_codec.h"

#include <algorithm>
#include <array>
#include <limits>
#include <optional>

#include "delta/pg/error.h"

extern "C" {
#include "catalog/pg_type.h"
#include "datatype/timestamp.h"
#include "utils/numeric.h"
}

namespace delta::pg {

using Kind = wire::Column::Kind;

/// A built-in type that is passed by value, and crosses as a number.
struct WordType {
  /// How the value is read from a Datum, whose upper bits mean nothing.
  std::int64_t (*number_of)(Datum);
  Oid type;
  Kind kind;
  std::int64_t least;
  std::int64_t greatest;
  /// If not zero, this number and its complement stand for the infinities.
  std::int64_t infinity = 0;
};

namespace {

static_assert(FLOAT8PASSBYVAL, "eight-byte values are taken from the Datum itself");

template <typename Word>
constexpr WordType word_type(Oid type, Kind kind = Kind::integer,
                             std::int64_t least = std::numeric_limits<Word>::min(),
                             std::int64_t greatest = std::numeric_limits<Word>::max()) {
  return {[](Datum value) -> std::int64_t { return static_cast<Word>(value); }, type, kind, least,
          greatest};
}

template <typename Word>
constexpr WordType with_infinities(Oid type, std::int64_t least, std::int64_t end) {
  WordType result = word_type<Word>(type, Kind::integer, least, end - 1);
  result.infinity = std::numeric_limits<Word>::max();
  return result;
}

constexpr std::array word_types{
    word_type<bool>(BOOLOID),
    word_type<int16>(INT2OID),
    word_type<int32>(INT4OID),
    word_type<int64>(INT8OID),
    word_type<int64>(MONEYOID),
    word_type<int64>(PG_LSNOID),
    word_type<Oid>(OIDOID),
    word_type<uint32>(FLOAT4OID, Kind::float4),
    word_type<int64>(FLOAT8OID, Kind::float8),
    word_type<int64>(TIMEOID, Kind::integer, 0, USECS_PER_DAY),
    with_infinities<int32>(DATEOID, DATETIME_MIN_JULIAN - POSTGRES_EPOCH_JDATE,
                           DATE_END_JULIAN - POSTGRES_EPOCH_JDATE),
    with_infinities<int64>(TIMESTAMPOID, MIN_TIMESTAMP, END_TIMESTAMP),
    with_infinities<int64>(TIMESTAMPTZOID, MIN_TIMESTAMP, END_TIMESTAMP),
};

Datum checked_word(const WordType& type, std::int64_t number) {
  wire::require((type.least <= number && number <= type.greatest) ||
                    (type.infinity != 0 && (number == type.infinity || number == ~type.infinity)),
                "A value is out of its type's range.");
  // Datums are compared whole, so the upper bits must be as the server would set them.
  if (type.kind == Kind::float4) return Int32GetDatum(static_cast<int32>(number));
  return static_cast<Datum>(number);
}

/// A numeric crosses as its digits and their scale if they fit, and is spelled out otherwise.
enum NumericPart : std::uint8_t { digits_part, scale_part, spelled_part };
constexpr std::int64_t max_scale = 255;

struct ShortNumeric {
  std::int64_t digits = 0;
  std::int64_t scale = 0;
};

std::optional<ShortNumeric> parse_short_numeric(std::string_view text) {
  const bool negative = text.starts_with('-');
  if (negative) text.remove_prefix(1);
  ShortNumeric result;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '.') {
      result.scale = static_cast<std::int64_t>(text.size() - i - 1);
    } else if (text[i] < '0' || text[i] > '9' ||
               result.digits >= std::numeric_limits<std::int64_t>::max() / 10) {
      return std::nullopt;
    } else {
      result.digits = 10 * result.digits + (text[i] - '0');
    }
  }
  if (negative) result.digits = -result.digits;
  return result.scale <= max_scale ? std::optional(result) : std::nullopt;
}

}  // namespace

ColumnCodec::ColumnCodec(Oid type, MemoryContext context) : type_(type, context) {
  const auto* word_type = std::ranges::find(word_types, type_.base_type(), &WordType::type);
  if (word_type != word_types.end()) {
    word_type_ = word_type;
    kinds_ = {word_type->kind};
  } else if (type_.base_type() == NUMERICOID) {
    kinds_ = {Kind::integer, Kind::integer, Kind::text};
  } else {
    kinds_ = {type_.is_binary() ? Kind::binary : Kind::text};
  }
}

void ColumnCodec::write(Datum value, bool is_null, wire::Column* columns) {
  if (is_null) {
    for (std::size_t i = 0; i < kinds_.size(); ++i) columns[i].add_null();
  } else if (word_type_ != nullptr) {
    columns->add_number(word_type_->number_of(value));
  } else if (type_.base_type() == NUMERICOID) {
    write_numeric(value, columns);
  } else {
    columns->add_string(type_.to_bytes(value));
  }
}

Datum ColumnCodec::read(Cursor* cursors, bool& is_null) {
  if (type_.base_type() == NUMERICOID) return read_numeric(cursors, is_null);
  is_null = !cursors->next_has_value();
  if (is_null) return 0;
  if (word_type_ != nullptr) return checked_word(*word_type_, cursors->take_number());
  return type_.from_bytes(cursors->take_string());
}

void ColumnCodec::write_numeric(Datum value, wire::Column* columns) {
  const std::string_view text = type_.to_bytes(value);
  if (const std::optional<ShortNumeric> numeric = parse_short_numeric(text)) {
    columns[digits_part].add_number(numeric->digits);
    columns[scale_part].add_number(numeric->scale);
    columns[spelled_part].add_null();
  } else {
    columns[digits_part].add_null();
    columns[scale_part].add_null();
    columns[spelled_part].add_string(text);
  }
}

Datum ColumnCodec::read_numeric(Cursor* cursors, bool& is_null) {
  const bool has_digits = cursors[digits_part].next_has_value();
  const bool has_scale = cursors[scale_part].next_has_value();
  const bool is_spelled = cursors[spelled_part].next_has_value();
  wire::require(has_digits == has_scale && !(has_digits && is_spelled),
                "The parts of a numeric disagree.");
  is_null = !has_digits && !is_spelled;
  if (is_null) return 0;
  if (is_spelled) return type_.from_bytes(cursors[spelled_part].take_string());

  const ShortNumeric numeric{cursors[digits_part].take_number(), cursors[scale_part].take_number()};
  wire::require(numeric.scale >= 0 && numeric.scale <= max_scale, "A scale is out of range.");
  return call([&] {
    return NumericGetDatum(
        int64_div_fast_to_numeric(numeric.digits, static_cast<int>(numeric.scale)));
  });
}

}  // namespace delta::pg
