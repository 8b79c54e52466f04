#pragma once

// What a Connection sends and receives, and the size of each in PostgreSQL's protocol.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "delta/pg/error.h"

struct pg_result;

namespace delta::pg {

/// Protocol bytes, framing included.
struct Traffic {
  std::int64_t sent = 0;
  std::int64_t received = 0;

  Traffic& operator+=(const Traffic& other) {
    sent += other.sent;
    received += other.received;
    return *this;
  }
};

enum class Format { text, binary };

/// One SQL command for another server.
struct Statement {
  struct Argument {
    std::optional<std::string> value;
    Format format = Format::text;
    Oid type = InvalidOid;  ///< The other server infers it, if not given.
  };
  std::string sql;
  std::vector<Argument> arguments;
  Format result_format = Format::text;

  std::int64_t protocol_bytes() const;
};

/// Owns one of libpq's results.
class Result {
 public:
  Result() = default;
  explicit Result(pg_result* result) : result_(result) {}

  explicit operator bool() const { return result_ != nullptr; }
  pg_result* get() const { return result_.get(); }

  int rows() const;
  int columns() const;
  Oid type(int column) const;
  /// A zero byte follows the value. Throws if there is no such row or column.
  std::optional<std::string_view> value(int row, int column) const;
  /// Empty for NULL.
  std::string text(int row, int column) const;

  /// As in `UPDATE 3`.
  std::string tag() const;
  /// The number in that, or zero if it has none.
  std::int64_t affected_rows() const;

  /// What a failed statement reported.
  Error error() const;
  /// Whether the server ended the session with that error, or libpq made it up for a lost one.
  bool is_fatal() const;

  std::int64_t protocol_bytes() const;

 private:
  struct Clear {
    void operator()(pg_result* result) const;
  };
  std::unique_ptr<pg_result, Clear> result_;
};

/// The fields of an ErrorResponse, by their PG_DIAG codes.
class ErrorFields {
 public:
  void set(char code, std::string_view value) { fields_.emplace_back(code, value); }
  Error error() const;
  bool is_fatal() const;

 private:
  std::string get(char code) const;
  std::vector<std::pair<char, std::string>> fields_;
};

}  // namespace delta::pg
