#pragma once

// What this backend has written at its sources, for those who must not show or keep rows without
// knowing. A locking read counts as a write. docs/internals/transactions.md gives the reasons.

#include <cstdint>
#include <functional>

#include "delta/core/coverage/validity.h"
#include "delta/pg/server.h"

namespace delta::source {

/// A statement's place among the writes of its transaction. As on a local table, its reads see the
/// writes of earlier statements, and neither its own nor later ones.
class Viewpoint {
 public:
  /// Later viewpoints have greater ones.
  enum class Number : std::uint64_t { present = UINT64_MAX };

  /// `may_read` says whether the statement may yet send a query to a server.
  explicit Viewpoint(std::function<bool(Oid server)> may_read);
  Viewpoint(const Viewpoint&) = delete;
  Viewpoint& operator=(const Viewpoint&) = delete;
  ~Viewpoint();

  Number number() const { return number_; }

  /// The number that the next one will have.
  static Number next();
  /// Whether that statement is still open, and may yet send a query to `server`.
  static bool may_read(Number number, Oid server);
  static void for_each_reader(Oid server, const std::function<void(Number)>& visit);

 private:
  Number number_;
  std::function<bool(Oid)> may_read_;
};

/// Whether the transaction had begun to write on `server`, under any mapping, by that viewpoint.
bool has_written(Oid server, Viewpoint::Number by = Viewpoint::Number::present);
bool has_written_anywhere();

/// Any snapshot that is taken after this shows all that the backend has committed in the database
/// that `server` leads to.
coverage::Moment last_commit(Oid server);
coverage::Moment last_commit_anywhere();

// For the sources that write.

void note_write(Oid server);
/// Call once the commit has returned, or may have happened. `address` is from remote::address_of.
void note_commit(std::size_t address);
/// The local transaction has ended.
void forget_writes() noexcept;

}  // namespace delta::source
