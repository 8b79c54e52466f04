#pragma once

// A remembered answer: the rows that one run of a part returned, and what is known of when they are
// the repository's. docs/internals/answers.md follows one through its life.

#include <boost/container/static_vector.hpp>
#include <cstdint>
#include <span>
#include <string>
#include <tuple>

#include "delta/core/coverage/validity.h"
#include "delta/core/policy/policy.h"
#include "delta/pg/digest.h"
#include "delta/pg/server.h"

namespace delta::store {

/// Of all that decides an answer: its remote SQL, parameters and settings, the types of its
/// columns, its mapping, and the definitions of its tables.
using AnswerKey = pg::Digest;

/// An answer is read and written whole, in memory.
inline constexpr std::size_t largest_answer = 4 << 20;
inline constexpr std::size_t most_tables_in_answer = 16;

/// When an answer is right.
struct AnswerDate {
  /// A shipped query does not tell its snapshot. Until a tick has placed it, all that is known is
  /// that it was taken between `validity.at` and `taken_by`, at `validity.from` or later.
  bool is_placed = false;
  coverage::Validity validity{{}, {}, coverage::never};
  coverage::Moment taken_by = coverage::never;
  /// For each table, a version from which a tick would list every change that the answer lacks.
  /// Empty if there are none such.
  boost::container::static_vector<char, 240> versions;
};

/// All of an answer that is kept in shared memory.
struct AnswerSummary {
  AnswerKey key{};
  /// Tells this answer from any other under the same key.
  std::int64_t id = 0;
  Oid mapping = InvalidOid;
  /// Whose query it was.
  Oid user = InvalidOid;
  boost::container::static_vector<Oid, most_tables_in_answer> tables;
  /// From `joint_definition`, when it was made.
  std::int64_t definition = 0;

  std::int64_t rows = 0;
  policy::Bytes size = 0;
  /// What each use of it saves.
  std::int64_t ship_bytes = 0;
  coverage::Moment duration = 0;
  /// It was computed from held rows.
  bool is_local = false;

  AnswerDate date;
  mutable std::int64_t hits = 0;
};

struct AnswerContent {
  /// The remote SQL, for the analyst.
  std::string query;
  /// The keys of each table on which it depends. Empty if no tick can check it.
  std::string footprints;
  std::string rows;

  static auto fields(auto& self) { return std::tie(self.query, self.footprints, self.rows); }
};

/// As `definition_of`, for several tables of this database.
std::int64_t joint_definition(std::span<const Oid> tables, Oid mapping);

}  // namespace delta::store
