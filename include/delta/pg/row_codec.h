#pragma once

// Between Datums and the blocks of wire/.

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "delta/pg/server.h"

namespace delta::pg {

struct ColumnType {
  Oid type = InvalidOid;
  int32 modifier = -1;
};

/// Gathers rows into blocks. Text is packed in the session's client encoding, which a cache sets to
/// its database's.
class RowPacker {
 public:
  explicit RowPacker(std::span<const ColumnType> columns);
  ~RowPacker();

  void add(const Datum* values, const bool* nulls);
  /// Whether such a row would be unpacked just as it is. It costs nothing unless a type is unproven
  /// (pg/exactness.h).
  bool carries_exactly(const Datum* values, const bool* nulls);
  std::size_t rows() const;
  /// Of the rows added since the last block, before compression. Take a block once this passes
  /// 16 MB, at the latest; a few hundred kB pack as well and are faster.
  std::size_t raw_bytes() const;
  /// With `any`, the rows may be sorted, which packs neighbouring stars a few per cent better.
  enum class Order : bool { as_added, any };
  /// The rows added since the last block.
  std::string take_block(Order order = Order::as_added);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

/// Reads blocks back.
class RowUnpacker {
 public:
  /// That of a block's text. It is the database's at a cache, whatever the session's.
  enum class Encoding : bool { database, client };

  explicit RowUnpacker(std::span<const ColumnType> columns, Encoding encoding = Encoding::database);
  ~RowUnpacker();

  /// Throws wire::Damaged, or an Error that says to import the table again if the block's types
  /// are not the expected ones.
  void open(std::string_view block);
  std::size_t rows_left() const;
  /// False after the block's last row. The values last until the next `open`.
  bool next(Datum* values, bool* nulls);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace delta::pg
