#pragma once

// A block: some rows, packed column by column. It does not name its columns' types, since the
// reader knows what it asked for. A signature of them guards that belief.

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/wire/integers.h"

namespace delta::wire {

/// Rows times columns. A block without columns counts as having one.
inline constexpr std::size_t max_block_values = std::size_t{1} << 22;

/// Signatures are below this prime.
inline constexpr std::uint32_t signature_modulus = 8191;

struct Column {
  enum class Kind : std::uint8_t { integer, float4, float8, text, binary };

  explicit Column(Kind kind) : kind(kind) {}

  void add_null() { nulls.push_back(1); }
  /// A float is given by its bits, not sign-extended.
  void add_number(std::int64_t number) {
    nulls.push_back(0);
    numbers.push_back(number);
  }
  void add_string(std::string_view string) {
    add_number(static_cast<std::int64_t>(string.size()));
    bytes.append(string);
  }
  void clear() {
    nulls.clear();
    numbers.clear();
    bytes.clear();
  }
  bool holds_strings() const { return kind == Kind::text || kind == Kind::binary; }
  bool operator==(const Column&) const = default;

  Kind kind;
  /// For each row, 1 if it is NULL.
  std::vector<std::uint8_t> nulls;
  /// For each row that is not NULL: its number, or its string's length.
  Integers numbers;
  /// The strings, end to end.
  std::string bytes;
};

struct Block {
  std::uint32_t signature = 0;
  std::size_t rows = 0;
  std::vector<Column> columns;
  bool operator==(const Block&) const = default;
};

/// Throws std::length_error past max_block_values.
std::string encode(const Block& block);

/// Encodes blocks whose rows may be put in another order, if that is shorter. Finding out doubles
/// the work, so it is done for the first block of a series, and then for one in a few.
class AnyOrderEncoder {
 public:
  std::string encode(const Block& block);

 private:
  int blocks_ = 0;
  bool sorts_ = false;
};

std::uint32_t signature_of_block(std::string_view bytes);
Block decode_block(std::string_view bytes, std::span<const Column::Kind> kinds);

}  // namespace delta::wire
