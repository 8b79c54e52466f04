#pragma once

// Queries that a repository runs as they are, without Delta's help. Values cross in their binary
// form where it means the same at both ends, and as text otherwise. All functions throw.

#include <span>
#include <vector>

#include "delta/core/wire/messages.h"
#include "delta/pg/error.h"
#include "delta/pg/row_codec.h"
#include "delta/source/remote/session.h"

namespace delta::remote {

/// Whether `type` is built in, and its values depend on nothing in a server's catalog.
bool means_the_same_everywhere(Oid type);

Request plain_request(const wire::Query& query, std::span<const pg::ColumnType> columns);

/// For any kind of statement. Its result is all text.
pg::Statement plain_statement(const wire::Query& query);

/// Reads the results of a plain_request with the same columns.
class PlainReader {
 public:
  /// `version` is the repository's. A result that is all text can be read too.
  PlainReader(std::span<const pg::ColumnType> columns, int version,
              pg::Format format = pg::Format::binary);

  /// Throws an error that says to import the table again, if the types are not the expected ones.
  void check(const pg::Result& result) const;
  /// The values last until the next call.
  void read(const pg::Result& result, int row, Datum* values, bool* nulls);

 private:
  struct Column {
    Oid type = InvalidOid;  ///< Domains are read as their base type: the repository checked them.
    bool binary = false;
    Oid io_parameter = InvalidOid;
    FmgrInfo function{};
  };
  pg::Ereports<Datum> read_value(Column& column, std::string_view bytes) const;

  /// Whether one end takes the extreme intervals for infinities, and the other does not.
  bool extreme_intervals_differ_;
  pg::Format format_;
  std::vector<Column> columns_;
  /// Not under the caller's context, which may be deleted before this is destroyed.
  struct DeleteContext {
    void operator()(MemoryContext context) const;
  };
  std::unique_ptr<MemoryContextData, DeleteContext> memory_;
  MemoryContext row_memory_ = nullptr;
};

}  // namespace delta::remote
