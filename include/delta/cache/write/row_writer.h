#pragma once

// Writes one statement's rows to one foreign table, alone or in batches. It belongs to the
// executor's memory context, and its destructor does not call the server.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "delta/cache/write/change_sql.h"
#include "delta/cache/write/value_codec.h"
#include "delta/source/remote/session.h"

extern "C" {
#include "executor/tuptable.h"
#include "utils/relcache.h"
}

namespace delta::write {

/// Where a row is at the repository. A ctid is unique only within one partition.
struct RowIdentity {
  Datum ctid = 0;
  Datum table = 0;
};

class RowWriter {
 public:
  struct Task {
    Relation table = nullptr;
    Oid user = InvalidOid;
    CmdType command = CMD_INSERT;
    std::vector<AttrNumber> assigned;
    /// Those that must be read back, which may include ctid.
    std::vector<AttrNumber> returned;
    bool skips_conflicts = false;
  };

  RowWriter(const Task& task, MemoryContext context);

  /// For one row, with parameters in the place of its values.
  std::string sql() const;

  /// Adds a row to those that wait to be sent. An INSERT has no identity.
  void add(TupleTableSlot* row, std::optional<RowIdentity> identity);
  std::size_t waiting_rows() const { return rows_; }
  std::size_t waiting_bytes() const { return bytes_; }

  /// Sends the waiting rows, and returns how many of them the repository passed over.
  std::size_t send_all();
  /// Sends the one waiting row, and puts the returned columns in `row`. False if it was passed
  /// over.
  bool send_one(TupleTableSlot* row);

 private:
  struct Column {
    AttrNumber number;
    ValueCodec codec;
    int16 length = 0;
    bool by_value = false;
  };

  Column column_of(AttrNumber number, Oid type, MemoryContext context) const;
  void keep(const Column& column, Datum value, bool is_null);
  std::span<const NullableDatum> waiting_row(std::size_t row) const;
  /// For as many rows from `next` on as one statement can take. It moves `next` past them.
  pg::Statement plain_statement(std::size_t& next);
  /// Nothing if a value cannot be packed.
  std::optional<pg::Statement> packed_statement();
  bool should_pack() const;
  remote::Settings settings() const;
  pg::Result run(pg::Statement statement) const;
  void store_returned(const pg::Result& result, TupleTableSlot* row);
  void forget_rows();

  Oid server_;
  Oid user_;
  std::string name_;
  Change change_;
  /// In the order of a RowSql.
  std::vector<Column> sent_;
  /// The repository's names for the assigned columns, unquoted.
  std::vector<std::string> names_;
  std::vector<Column> returned_;

  /// Holds the waiting values, and whatever sending them allocates.
  MemoryContext memory_;
  std::vector<NullableDatum> values_;
  std::size_t rows_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace delta::write
