#pragma once

// What the runs that were not hits have cost, by what might have spared them. delta.advice is made
// of these sums. They are in shared memory, where the cheapest make way.

#include <array>
#include <cstdint>
#include <vector>

#include "delta/pg/server.h"

namespace delta::journal {

/// The columns by which a query picks a table's rows, as attribute numbers padded with zeros.
struct Search {
  using Columns = std::array<std::int16_t, 4>;

  /// Compared with values.
  Columns equal{};
  Columns ranged{};
  /// Equal to a column of another table.
  Columns joined{};
  /// Longitude and latitude.
  std::array<std::int16_t, 2> sky{};
  bool operator==(const Search&) const = default;
};

struct Expense {
  struct Subject {
    Oid table = InvalidOid;
    Oid user = InvalidOid;
    /// If valid, rows were fetched for the functions of this extension, and `search` is empty.
    Oid unlisted_extension = InvalidOid;
    Search search;
    bool operator==(const Subject&) const = default;
  };

  Subject subject;
  Oid database = InvalidOid;
  std::int64_t runs = 0;
  std::int64_t bytes = 0;
  /// Of the latest run.
  bool was_unpublished = false;
  std::int64_t at = 0;
  /// Of the dearest run.
  std::int64_t most_bytes = 0;
  char query[512] = "";
};

void add_expense(const Expense::Subject& subject, std::int64_t bytes, bool was_unpublished,
                 const char* query);
/// Of the current database.
std::vector<Expense> expenses();
/// Of all tables if `table` is invalid.
void forget_expenses(Oid database, Oid table);

}  // namespace delta::journal
