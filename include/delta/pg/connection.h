#pragma once

// A libpq connection fit for a backend or a background worker. Every wait serves interrupts, and
// shows as the wait event Extension. It reads no catalog, so it needs no transaction.
//
// The other server's errors are Error, with its SQLSTATE, and leave the connection usable. Anything
// else that ends a wait closes the connection: there is no cancel request, since libpq's blocks for
// as long as the link is frozen. A server notices the close when it next writes, or after its
// client_connection_check_interval.

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "delta/pg/connection_messages.h"
#include "delta/pg/error.h"

struct pg_conn;

namespace delta::pg {

/// The other server could not be reached, went away, or missed a deadline.
class Unreachable : public Error {
 public:
  using Error::Error;
};

/// libpq's options, by keyword.
using ConnectionOptions = std::map<std::string, std::string>;

/// Its error does not quote `conninfo`, which may hold a password.
ConnectionOptions parse_conninfo(const std::string& conninfo);

/// The microseconds for which this process has waited for other servers.
std::int64_t time_spent_on_links();

class Connection {
 public:
  using Clock = std::chrono::steady_clock;

  /// Does not connect yet. Messages call the other end `name`, as in `server "archive"`. Keepalives
  /// and a connect timeout are on unless `options` say otherwise. Text crosses in this database's
  /// encoding.
  Connection(std::string name, ConnectionOptions options);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  /// Until it is set again, a wait that passes `deadline` throws Unreachable.
  void set_deadline(std::optional<Clock::time_point> deadline) { deadline_ = deadline; }

  /// Replaces any earlier connection.
  void open();
  void close() noexcept;
  bool is_open() const { return connection_ != nullptr; }
  /// Whether it is open, and has not been closed from the other end. Never waits.
  bool is_alive() noexcept;
  /// Whether a request's reply is still to be read.
  bool is_busy() const { return unread_ > 0; }

  bool used_password() const;
  /// As told at login. A pooler makes one up.
  int backend_pid() const;
  /// The value that the server last reported for `name`, or an empty one.
  std::string parameter(const std::string& name) const;
  /// As told at login, in the form of PG_VERSION_NUM.
  int server_version() const;
  /// The name of the other database's encoding.
  std::string server_encoding() const;

  /// Runs `statements` in one round trip, and in one transaction unless they say otherwise.
  std::vector<Result> run(std::span<const Statement> statements);

  /// The first half of `run`. Follow it with `receive` or `receive_row` for each statement.
  void send(std::span<const Statement> statements);
  Result receive();
  /// One row at a time, in bounded memory. A result without rows ends the statement.
  Result receive_row();
  /// Gives up on the reply. Closes the connection, unless the rest has already arrived.
  void abandon() noexcept;

  /// Sends a statement whose outcome does not matter, and does not wait for it.
  void post(const char* sql) noexcept;
  /// Waits for the replies to all that was posted. A later request need not.
  void await_posted();

  /// Whether `call` may be used now.
  bool can_call() noexcept;
  /// Calls a function from bytea to bytea by the fast path, with a quarter of a query's framing.
  std::string call(Oid function, std::string_view argument);

  /// The bytes since this was last called, those of logging in and of TLS aside.
  Traffic take_traffic() { return std::exchange(traffic_, {}); }

 private:
  class FastPath;

  void start_login(const ConnectionOptions& options);
  /// False if it timed out.
  bool await_login();
  void enqueue(const Statement& statement);
  void flush();
  Result next_result();
  Result take_result();
  /// Those that have arrived. Returns whether that is all of them.
  bool skip_posted_replies() noexcept;
  Result receive_part();
  void end_statement();
  void end_request();

  /// Returns when the socket is ready for one of `events`, or false at `deadline`.
  bool wait_until(int events, std::optional<Clock::time_point> deadline);
  void wait(int events);
  [[noreturn]] void fail_to_connect(std::string detail);
  [[noreturn]] void lose(std::string detail);

  std::string name_;
  ConnectionOptions options_;
  pg_conn* connection_ = nullptr;
  std::optional<Clock::time_point> deadline_;
  std::size_t unread_ = 0;  ///< Statements of the current request.
  std::size_t posted_ = 0;  ///< Requests whose replies come before it.
  bool mid_statement_ = false;
  Traffic traffic_;
};

}  // namespace delta::pg
