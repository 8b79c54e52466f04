#pragma once

// The two kinds of RowStream. Each flows freely if its session is not pinned. Otherwise it reads a
// cursor in batches, so that the session can serve other requests in between.

#include <memory>
#include <span>

#include "delta/source/remote/link.h"
#include "delta/source/remote/session.h"

namespace delta::remote {

struct StreamSource {
  std::shared_ptr<Session> session;
  /// The link's count, to which the stream adds its own.
  std::shared_ptr<Traffic> link_traffic;
  bool lazy = false;
  /// The query locks rows, so each of its requests counts as a write.
  bool locks = false;
  /// The query runs in this cursor's snapshot.
  std::optional<Cursor> anchor;
};

/// Blocks from delta.ship.
std::unique_ptr<RowStream> packed_stream(const StreamSource& source, const wire::Query& query,
                                         std::span<const pg::ColumnType> columns);

/// Rows in PostgreSQL's own protocol.
std::unique_ptr<RowStream> plain_stream(const StreamSource& source, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns);

/// The rows of `results`, which are in `format`.
std::unique_ptr<RowStream> returned_rows(std::vector<pg::Result> results,
                                         std::span<const pg::ColumnType> columns, pg::Format format,
                                         int version);

}  // namespace delta::remote
