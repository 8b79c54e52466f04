#include "delta/core/wire/block.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "delta/core/wire/format.h"
#include "delta/core/wire/number_columns.h"
#include "delta/core/wire/strings.h"

namespace delta::wire {
namespace {

using Kind = Column::Kind;
using Nulls = std::vector<std::uint8_t>;

constexpr int signature_bits = width_of(signature_modulus);
constexpr int blocks_between_trials = 8;

std::size_t max_rows(std::size_t columns) {
  return max_block_values / std::max<std::size_t>(columns, 1);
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

void write_values(Writer& writer, const Column& column, NumberColumns& numbers) {
  if (!column.holds_strings()) return numbers.write(writer, column);
  write_strings(writer, column.numbers, column.bytes, column.kind == Kind::binary);
}

void read_values(Reader& reader, std::size_t count, Column& column, NumberColumns& numbers) {
  if (!column.holds_strings()) return numbers.read(reader, count, column);
  Strings strings = read_strings(reader, count);
  column.numbers = std::move(strings.lengths);
  column.bytes = std::move(strings.bytes);
}

/// `order` lists the rows to take.
Column reordered(const Column& column, std::span<const std::size_t> order) {
  struct Place {
    std::size_t number;
    std::size_t byte;
  };
  Column result(column.kind);
  if (!column.holds_strings() && column.numbers.size() == column.nulls.size()) {
    result.nulls = column.nulls;
    result.numbers.resize(order.size());
    for (std::size_t i = 0; i < order.size(); ++i) result.numbers[i] = column.numbers[order[i]];
    return result;
  }

  std::vector<Place> places;
  places.reserve(column.nulls.size());
  Place next{};
  for (const std::uint8_t is_null : column.nulls) {
    places.push_back(next);
    if (is_null != 0) continue;
    if (column.holds_strings()) next.byte += column.numbers[next.number];
    ++next.number;
  }

  for (const std::size_t row : order) {
    const auto [number, byte] = places[row];
    if (column.nulls[row] != 0) {
      result.add_null();
    } else if (column.holds_strings()) {
      result.add_string(std::string_view(column.bytes).substr(byte, column.numbers[number]));
    } else {
      result.add_number(column.numbers[number]);
    }
  }
  return result;
}

Block sorted_by(const Block& block, const Integers& keys) {
  std::vector<std::size_t> order(block.rows);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t row) { return keys[row]; });
  Block sorted{.signature = block.signature, .rows = block.rows};
  for (const Column& column : block.columns) sorted.columns.push_back(reordered(column, order));
  return sorted;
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
  NumberColumns numbers;
  for (const Column& column : block.columns) {
    if (block.rows > 0) write_nulls(writer, column, last_nulls);
    if (!column.numbers.empty()) write_values(writer, column, numbers);
  }
  return std::move(writer).finish();
}

std::string AnyOrderEncoder::encode(const Block& block) {
  // The first column of integers is most often an identifier, which other columns follow.
  const auto key = std::ranges::find_if(block.columns, [&](const Column& column) {
    return column.kind == Kind::integer && column.numbers.size() == block.rows;
  });
  if (key == block.columns.end() || std::ranges::is_sorted(key->numbers)) {
    return wire::encode(block);
  }
  if (blocks_++ % blocks_between_trials != 0) {
    return sorts_ ? wire::encode(sorted_by(block, key->numbers)) : wire::encode(block);
  }
  std::string as_given = wire::encode(block);
  std::string sorted = wire::encode(sorted_by(block, key->numbers));
  sorts_ = sorted.size() < as_given.size();
  return sorts_ ? std::move(sorted) : std::move(as_given);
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
  NumberColumns numbers;
  for (const Kind kind : kinds) {
    Column& column = block.columns.emplace_back(kind);
    if (block.rows > 0) column.nulls = read_nulls(reader, block.rows, last_nulls);
    const std::size_t count = std::ranges::count(column.nulls, 0);
    if (count > 0) read_values(reader, count, column, numbers);
  }
  reader.finish();
  return block;
}

}  // namespace delta::wire
