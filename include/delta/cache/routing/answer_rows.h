#pragma once

// Takes down the rows of a run as they pass, and plays them back. They are kept as heap tuples, so
// neither way calls a type's functions, and the values come back bit for bit.

#include <cstdint>
#include <memory>
#include <string>

#include "delta/core/coverage/validity.h"
#include "delta/pg/rows.h"

extern "C" {
#include "nodes/parsenodes.h"
}

namespace delta::routing {

struct Recording {
  /// The rows are given up once they pass this many bytes.
  std::size_t limit = 0;
  std::string rows;
  std::int64_t count = 0;
  bool is_too_large = false;
  /// The last row has been read, and none failed.
  bool is_complete = false;
  /// Spent in waiting for rows.
  coverage::Moment duration = 0;
};

/// Not if it returns anonymous records, which only the process that made them can read.
bool can_be_recorded(const Query& query);

/// The rows of `source`, a run of `query`. `recording` must outlive them.
std::unique_ptr<pg::Rows> recorded(const Query& query, std::unique_ptr<pg::Rows> source,
                                   Recording& recording);
/// `rows` are those of a Recording of a query with the same types.
std::unique_ptr<pg::Rows> replayed(const Query& query, std::string rows);

}  // namespace delta::routing
