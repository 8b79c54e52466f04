// Encodes a table's description. The store keeps these bytes as they came.

#include <cmath>
#include <limits>
#include <stdexcept>

#include "delta/core/space/curve_kinds.h"
#include "delta/core/wire/ascending.h"
#include "delta/core/wire/envelope.h"
#include "delta/core/wire/floats.h"
#include "delta/core/wire/messages.h"
#include "delta/core/wire/redefinition.h"
#include "delta/core/wire/regions.h"
#include "delta/core/wire/strings.h"

namespace delta::wire {
namespace {

void write_estimates(Writer& writer, std::span<const float> estimates) {
  Integers patterns;
  for (const float estimate : estimates) patterns.push_back(std::bit_cast<std::uint32_t>(estimate));
  write_floats(writer, patterns, FloatWidth::four);
}

/// Estimates feed arithmetic on costs, which NaN would poison.
std::vector<float> read_estimates(Reader& reader, std::size_t count) {
  std::vector<float> estimates;
  for (const std::int64_t pattern : read_floats(reader, count, FloatWidth::four)) {
    estimates.push_back(std::bit_cast<float>(static_cast<std::uint32_t>(pattern)));
    require(std::isfinite(estimates.back()), "An estimate is not finite.");
  }
  return estimates;
}

using Columns = std::vector<Description::Column>;

void write_described_columns(Writer& writer, const Columns& columns) {
  writer.number(columns.size());
  for (const auto text : {&Description::Column::name, &Description::Column::type}) {
    Strings strings;
    for (const Description::Column& column : columns) {
      strings.lengths.push_back(std::ssize(column.*text));
      strings.bytes += column.*text;
    }
    write_strings(writer, strings.lengths, strings.bytes, false);
  }
  for (const auto width : {&Description::Column::width, &Description::Column::packed_width}) {
    std::vector<float> widths;
    for (const Description::Column& column : columns) widths.push_back(column.*width);
    write_estimates(writer, widths);
  }
  for (const Description::Column& column : columns) writer.flag(column.readable);
}

Columns read_described_columns(Reader& reader) {
  Columns columns(reader.number(max_columns));
  for (const auto text : {&Description::Column::name, &Description::Column::type}) {
    const Strings strings = read_strings(reader, columns.size());
    std::size_t at = 0;
    for (std::size_t i = 0; i < columns.size(); at += strings.lengths[i++]) {
      columns[i].*text = strings.bytes.substr(at, strings.lengths[i]);
    }
  }
  for (const auto width : {&Description::Column::width, &Description::Column::packed_width}) {
    const std::vector<float> widths = read_estimates(reader, columns.size());
    for (std::size_t i = 0; i < columns.size(); ++i) columns[i].*width = widths[i];
  }
  for (Description::Column& column : columns) column.readable = reader.flag();
  return columns;
}

void write_curve(Writer& writer, const space::Curve& curve) {
  writer.number(curve.kind().number);
  write_list(writer, curve.axes(), [](Writer& out, const space::Axis& axis) {
    out.real(axis.low);
    out.real(axis.high);
  });
}

space::Curve read_curve(Reader& reader) {
  const space::CurveKind* kind = space::curve_kind_numbered(reader.number());
  require(kind != nullptr, "A curve is of an unknown kind.");
  auto axes = read_list(reader, [](Reader& in) { return space::Axis{in.real(), in.real()}; });
  try {
    return {*kind, std::move(axes)};
  } catch (const std::invalid_argument&) {
    throw Damaged("A curve's axes are not valid.");
  }
}

void write_key_facts(Writer& writer, const Description& description) {
  writer.flag(description.finds_rows);
  write_list(writer, description.unique_keys, write_column_numbers);
  Integers keys;
  std::vector<float> rows;
  for (const Description::CommonKey& common : description.common_keys) {
    keys.push_back(common.key);
    rows.push_back(common.rows);
  }
  rows.push_back(description.rows_per_key);
  writer.number(keys.size());
  write_ascending(writer, std::move(keys));
  write_estimates(writer, rows);
}

void read_key_facts(Reader& reader, Description& description) {
  description.finds_rows = reader.flag();
  description.unique_keys = read_list(reader, [&](Reader& in) {
    std::vector<int> columns = read_column_numbers(in, description.columns.size());
    require(!columns.empty(), "A unique key has no columns.");
    return columns;
  });
  const Integers keys = read_ascending(reader, reader.count(4 * sizeof(Description::CommonKey)));
  const std::vector<float> rows = read_estimates(reader, keys.size() + 1);
  for (std::size_t i = 0; i < keys.size(); ++i)
    description.common_keys.push_back({keys[i], rows[i]});
  description.rows_per_key = rows.back();
}

Format format_of(const Description& description) {
  const bool has_key_facts = description.finds_rows || !description.unique_keys.empty() ||
                             !description.common_keys.empty() || description.rows_per_key != 0 ||
                             description.outline;
  return has_key_facts && description.refusal.empty() ? Format::v2 : Format::v1;
}

void write_description(Writer& writer, const Description& description, Format format) {
  writer.string(description.refusal);
  if (!description.refusal.empty()) return;
  writer.number(description.publication);
  writer.string(description.identity);
  write_described_columns(writer, description.columns);
  write_column_numbers(writer, description.primary_key);
  write_curve(writer, description.curve);
  write_column_numbers(writer, description.position_columns);
  writer.number(description.depth);
  writer.number(description.density.size());
  write_estimates(writer, description.density);
  write_estimates(writer, {&description.stray_rows, 1});
  writer.string(description.version);
  writer.signed_number(static_cast<std::int64_t>(description.serial));
  writer.string(description.cone_index);
  if (format >= Format::v2) write_key_facts(writer, description);
  if (description.outline) write_outline(writer, *description.outline);
}

Description read_description(Reader& reader, Format format) {
  Description description;
  description.refusal = reader.string();
  if (!description.refusal.empty()) return description;
  description.publication = reader.number(std::numeric_limits<std::uint32_t>::max());
  description.identity = reader.string();
  description.columns = read_described_columns(reader);
  description.primary_key = read_column_numbers(reader, description.columns.size());
  description.curve = read_curve(reader);
  description.position_columns = read_column_numbers(reader, description.columns.size());
  require(std::ssize(description.position_columns) == description.curve.columns(),
          "The position's columns do not suit the curve.");
  description.depth = static_cast<int>(reader.number(description.curve.max_depth()));
  description.density = read_estimates(reader, reader.count(3 * sizeof(std::int64_t)));
  description.stray_rows = read_estimates(reader, 1).front();
  description.version = reader.string();
  description.serial = coverage::Serial{reader.signed_number()};
  description.cone_index = reader.string();
  if (format < Format::v2) return description;
  read_key_facts(reader, description);
  // An archive has no outline, and only padding follows.
  if (reader.bits_left() < 8) return description;
  description.outline = read_outline(reader);
  require(description.outline->columns.size() == description.columns.size(),
          "The outline is of other columns.");
  return description;
}

}  // namespace

std::string encode(const Description& description) {
  const Format format = format_of(description);
  return write_message(MessageKind::description, format,
                       [&](Writer& writer) { write_description(writer, description, format); });
}

Description decode_description(std::string_view bytes) {
  return read_message(MessageKind::description, Format::v2, bytes, read_description);
}

}  // namespace delta::wire
