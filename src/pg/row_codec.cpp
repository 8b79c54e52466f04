#include "delta/pg/row_codec.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "delta/core/wire/block.h"
#include "delta/pg/column_codec.h"
#include "delta/pg/conversion.h"
#include "delta/pg/error.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/text_encoding.h"

extern "C" {
#include "utils/memutils.h"
}

namespace delta::pg {
namespace {

using OwnedContext = std::unique_ptr<MemoryContextData, decltype(&MemoryContextDelete)>;

/// Its parent is the top context, since a codec may be destroyed by the reset of any other.
OwnedContext make_context() {
  return {call([] {
            return AllocSetContextCreate(TopMemoryContext, "delta rows", ALLOCSET_DEFAULT_SIZES);
          }),
          MemoryContextDelete};
}

/// How the columns of a row map to those of a block.
struct ColumnMapping {
  explicit ColumnMapping(std::span<const ColumnType> columns) {
    const InContext scope(values.get());
    codecs.reserve(columns.size());
    for (const ColumnType& column : columns) {
      const ColumnCodec& codec = codecs.emplace_back(column.type, caches.get());
      kinds.insert(kinds.end(), codec.kinds().begin(), codec.kinds().end());
      const std::uint32_t own = is_enum_labels(column) ? TYPTYPE_ENUM : codec.signature();
      // A polynomial modulo a prime, so that a change of any one built-in type is sure to show.
      signature = (signature * 257 + own % wire::signature_modulus + 1) % wire::signature_modulus;
    }
  }

  OwnedContext caches = make_context();
  OwnedContext values = make_context();
  std::vector<ColumnCodec> codecs;
  std::vector<wire::Column::Kind> kinds;
  std::uint32_t signature = 0;
};

}  // namespace

struct RowPacker::State {
  explicit State(std::span<const ColumnType> columns)
      : layout(columns), allocates(std::ranges::any_of(layout.codecs, &ColumnCodec::allocates)) {
    block.signature = layout.signature;
    for (const wire::Column::Kind kind : layout.kinds) {
      const wire::Column& column = block.columns.emplace_back(kind);
      if (column.holds_strings()) string_columns.push_back(block.columns.size() - 1);
    }
    for (std::size_t column = 0; column < columns.size(); ++column) {
      if (layout.codecs[column].is_unproven()) unproven_columns.push_back(column);
    }
  }

  ColumnMapping layout;
  bool allocates;
  wire::Block block;
  wire::AnyOrderEncoder any_order;
  std::vector<std::size_t> string_columns;
  std::vector<std::size_t> unproven_columns;
};

RowPacker::RowPacker(std::span<const ColumnType> columns)
    : state_(std::make_unique<State>(columns)) {}

RowPacker::~RowPacker() = default;

void RowPacker::add(const Datum* values, const bool* nulls) {
  MemoryContext scratch = state_->layout.values.get();
  if (state_->allocates) MemoryContextReset(scratch);
  const InContext scope(scratch);
  wire::Column* columns = state_->block.columns.data();
  for (ColumnCodec& codec : state_->layout.codecs) {
    codec.write(*values++, *nulls++, columns);
    columns += codec.kinds().size();
  }
  ++state_->block.rows;
}

bool RowPacker::carries_exactly(const Datum* values, const bool* nulls) {
  return std::ranges::all_of(state_->unproven_columns, [&](std::size_t column) {
    const InContext scope(state_->layout.values.get());
    return nulls[column] || state_->layout.codecs[column].carries_exactly(values[column]);
  });
}

std::size_t RowPacker::rows() const { return state_->block.rows; }

std::size_t RowPacker::raw_bytes() const {
  const wire::Block& block = state_->block;
  std::size_t bytes = block.rows * std::max<std::size_t>(block.columns.size(), 1) * sizeof(Datum);
  for (const std::size_t column : state_->string_columns) {
    bytes += block.columns[column].bytes.size();
  }
  return bytes;
}

std::string RowPacker::take_block(Order order) {
  std::string bytes =
      order == Order::any ? state_->any_order.encode(state_->block) : wire::encode(state_->block);
  state_->block.rows = 0;
  for (wire::Column& column : state_->block.columns) column.clear();
  return bytes;
}

struct RowUnpacker::State {
  State(std::span<const ColumnType> columns, Encoding encoding)
      : layout(columns), encoding(encoding) {}

  ColumnMapping layout;
  Encoding encoding;
  wire::Block block;
  std::vector<ColumnCodec::Cursor> cursors;
  std::size_t rows_left = 0;
};

RowUnpacker::RowUnpacker(std::span<const ColumnType> columns, Encoding encoding)
    : state_(std::make_unique<State>(columns, encoding)) {}

RowUnpacker::~RowUnpacker() = default;

void RowUnpacker::open(std::string_view block) {
  State& state = *state_;
  state.rows_left = 0;
  state.cursors.clear();
  MemoryContextReset(state.layout.values.get());
  if (wire::signature_of_block(block) != state.layout.signature) {
    throw Error(ERRCODE_FDW_INVALID_DATA_TYPE,
                "the repository's column types differ from the foreign table's",
                "Drop the foreign table and import it again, with IMPORT FOREIGN SCHEMA.");
  }
  state.block = wire::decode_block(block, state.layout.kinds);
  for (const wire::Column& column : state.block.columns) state.cursors.emplace_back(column);
  state.rows_left = state.block.rows;
}

std::size_t RowUnpacker::rows_left() const { return state_->rows_left; }

bool RowUnpacker::next(Datum* values, bool* nulls) {
  State& state = *state_;
  if (state.rows_left == 0) return false;
  // A row that fails leaves the cursors out of step, so it ends the block.
  const std::size_t rows_left = std::exchange(state.rows_left, 0);
  const InContext scope(state.layout.values.get());
  std::optional<InDatabaseEncoding> encoding;
  if (state.encoding == Encoding::database) encoding.emplace();
  ColumnCodec::Cursor* cursors = state.cursors.data();
  for (ColumnCodec& codec : state.layout.codecs) {
    *values++ = codec.read(cursors, *nulls++);
    cursors += codec.kinds().size();
  }
  state.rows_left = rows_left - 1;
  return true;
}

}  // namespace delta::pg
