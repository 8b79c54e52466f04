#include "delta/wire/block.h"

#include <algorithm>
#include <stdexcept>

#include "delta/wire/floats.h"
#include "delta/wire/format.h"
#include "delta/wire/strings.h"

namespace delta::wire {
namespace {

using Kind = Column::Kind;
using Nulls = std::vector<std::uint8_t>;

constexpr int signature_bits = width_of(signature_modulus);

std::size_t max_rows(std::size_t columns) {
  return max_block_values / std::max<std::size_t>(columns, 1);
}

FloatWidth float_width(Kind kind) {
  return kind == Kind::float4 ? FloatWidth::four : FloatWidth::eight;
}

/// Columns tend to be NULL together, so `last` keeps the last pattern that was spelled out.
void write_nulls(Writer& writer, const Column& column, Nulls& last) {
  if (writer.flag(column.numbers.size() == column.nulls.size())) return;
  if (writer.flag(column.numbers.empty()) || writer.flag(column.nulls == last)) return;
  last = column.nulls;
  write_integers(writer, Integers(last.begin(), last.end()));
}

Nulls read_nulls(Reader& reader, std::size_t rows, Nulls& last) {
  for (const std::uint8_t uniform : {0, 1}) {
    if (!reader.flag()) continue;
    Nulls nulls(rows, uniform);
    return nulls;
  }
  if (!reader.flag()) {
    const Integers flags = read_integers(reader, rows);
    require(std::ranges::all_of(flags, [](std::int64_t flag) { return flag == 0 || flag == 1; }),
            "A NULL flag is out of range.");
    last.assign(flags.begin(), flags.end());
  }
  require(last.size() == rows, "A column repeats NULLs that no column had.");
  return last;
}

void write_values(Writer& writer, const Column& column) {
  if (column.holds_strings()) {
    write_strings(writer, column.numbers, column.bytes, column.kind == Kind::binary);
  } else if (column.kind == Kind::integer) {
    write_integers(writer, column.numbers);
  } else {
    write_floats(writer, column.numbers, float_width(column.kind));
  }
}

void read_values(Reader& reader, std::size_t count, Column& column) {
  if (column.holds_strings()) {
    Strings strings = read_strings(reader, count);
    column.numbers = std::move(strings.lengths);
    column.bytes = std::move(strings.bytes);
  } else if (column.kind == Kind::integer) {
    column.numbers = read_integers(reader, count);
  } else {
    column.numbers = read_floats(reader, count, float_width(column.kind));
  }
}

std::uint32_t read_signature(Reader& reader) {
  read_format_version(reader);
  const auto signature = static_cast<std::uint32_t>(reader.bits(signature_bits));
  require(signature < signature_modulus, "A signature is out of range.");
  return signature;
}

}  // namespace

std::string encode(const Block& block) {
  if (block.rows > max_rows(block.columns.size())) {
    throw std::length_error("too many values for one block");
  }
  Writer writer;
  write_format_version(writer);
  writer.bits(block.signature, signature_bits);
  writer.number(block.rows);
  Nulls last_nulls;
  for (const Column& column : block.columns) {
    if (block.rows > 0) write_nulls(writer, column, last_nulls);
    if (!column.numbers.empty()) write_values(writer, column);
  }
  return std::move(writer).finish();
}

std::uint32_t signature_of_block(std::string_view bytes) {
  Reader reader(bytes);
  return read_signature(reader);
}

Block decode_block(std::string_view bytes, std::span<const Kind> kinds) {
  Reader reader(bytes);
  Block block;
  block.signature = read_signature(reader);
  block.rows = reader.number(max_rows(kinds.size()));
  reader.spend(block.rows * kinds.size(), sizeof(std::int64_t) + sizeof(std::uint8_t));
  block.columns.reserve(kinds.size());
  Nulls last_nulls;
  for (const Kind kind : kinds) {
    Column& column = block.columns.emplace_back(kind);
    if (block.rows > 0) column.nulls = read_nulls(reader, block.rows, last_nulls);
    const std::size_t count = std::ranges::count(column.nulls, 0);
    if (count > 0) read_values(reader, count, column);
  }
  reader.finish();
  return block;
}

}  // namespace delta::wire
