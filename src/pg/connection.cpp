// The connection stays in libpq's pipeline mode. A request is some statements and one Sync.

#include "delta/pg/connection.h"
#include "delta/pg/condition.h"

#include <algorithm>
#include <climits>

#include "delta/pg/connection_hosts.h"
#include "delta/pg/libpq.h"
#include "delta/pg/module.h"

extern "C" {
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/latch.h"
#include "utils/wait_event.h"
}

namespace delta::pg {
namespace {

constexpr std::int64_t sync_bytes = 5;

Connection::Clock::duration time_waited{};

/// A silent peer is given up after about a minute.
const ConnectionOptions& default_options() {
  static const ConnectionOptions options = {
      {"connect_timeout", "10"},     {"keepalives_idle", "30"},
      {"keepalives_interval", "10"}, {"keepalives_count", "3"},
      {"tcp_user_timeout", "60000"}, {"fallback_application_name", "delta"},
  };
  return options;
}

ExecStatusType status_of(const Result& result) { return PQresultStatus(result.get()); }

std::string chomp(std::string text) {
  while (text.ends_with('\n')) text.pop_back();
  return text;
}

/// Backends inherit it from the postmaster.
const AtLoad load_libpq_at_a_cache([] {
  if (preloaded()) libpq.load();
});

}  // namespace

ConnectionOptions parse_conninfo(const std::string& conninfo) {
  if (conninfo.empty()) return {};  // A setting's default, which must not need libpq.
  const ConninfoOptions parsed(PQconninfoParse(conninfo.c_str(), nullptr), PQconninfoFree);
  if (!parsed) {
    throw Error(ERRCODE_SYNTAX_ERROR, "invalid connection string",
                "Write it as libpq does, such as \"host=example.org port=5432\".");
  }
  ConnectionOptions options;
  for (const PQconninfoOption* option = parsed.get(); option->keyword != nullptr; ++option) {
    if (option->val != nullptr) options[option->keyword] = option->val;
  }
  return options;
}

std::int64_t time_spent_on_links() {
  return std::chrono::duration_cast<std::chrono::microseconds>(time_waited).count();
}

Connection::Connection(std::string name, ConnectionOptions options)
    : name_(std::move(name)), options_(std::move(options)) {
  options_.insert(default_options().begin(), default_options().end());
  options_["client_encoding"] = GetDatabaseEncodingName();
}

Connection::~Connection() { close(); }

void Connection::open() {
  ConnectionOptions options = options_;
  for (start_login(options); !await_login(); start_login(options)) {
    const bool has_time = !deadline_ || Clock::now() < *deadline_;
    if (!has_time || !drop_silent_address(connection_, options)) {
      fail_to_connect("The attempt timed out.");
    }
  }
  if (PQsetnonblocking(connection_, 1) != 0 || PQenterPipelineMode(connection_) == 0) {
    fail_to_connect(PQerrorMessage(connection_));
  }
}

void Connection::start_login(const ConnectionOptions& options) {
  close();
  std::vector<const char*> keywords;
  std::vector<const char*> values;
  for (const auto& [keyword, value] : options) {
    keywords.push_back(keyword.c_str());
    values.push_back(value.c_str());
  }
  keywords.push_back(nullptr);
  values.push_back(nullptr);

  if (!AcquireExternalFD()) fail_to_connect("There are too many open files on the local server.");
  connection_ = PQconnectStartParams(keywords.data(), values.data(), /*expand_dbname=*/0);
  if (connection_ == nullptr) {
    ReleaseExternalFD();
    throw std::bad_alloc();
  }
  PQsetNoticeReceiver(
      connection_, [](void*, const PGresult*) {}, nullptr);
}

bool Connection::await_login() {
  // libpq leaves connect_timeout to those who poll.
  std::optional<Clock::time_point> deadline = deadline_;
  const long seconds = std::strtol(options_.at("connect_timeout").c_str(), nullptr, 10);
  if (seconds > 0) {
    const auto timeout = Clock::now() + std::chrono::seconds(std::min<long>(seconds, INT_MAX));
    deadline = std::min(timeout, deadline.value_or(timeout));
  }

  PostgresPollingStatusType status = PGRES_POLLING_WRITING;
  while (status != PGRES_POLLING_OK) {
    if (PQstatus(connection_) == CONNECTION_BAD) fail_to_connect(PQerrorMessage(connection_));
    const int event = status == PGRES_POLLING_READING ? WL_SOCKET_READABLE : WL_SOCKET_WRITEABLE;
    if (!wait_until(event, deadline)) return false;
    status = PQconnectPoll(connection_);
  }
  return true;
}

void Connection::close() noexcept {
  if (connection_ == nullptr) return;
  PQfinish(std::exchange(connection_, nullptr));
  ReleaseExternalFD();
  unread_ = posted_ = 0;
  mid_statement_ = false;
}

bool Connection::is_alive() noexcept {
  // The first read may bring a farewell message, and only the second the end of the stream.
  for (int read = 0; read < 2 && is_open(); ++read) {
    if (PQconsumeInput(connection_) == 0) close();
  }
  return is_open();
}

bool Connection::used_password() const { return PQconnectionUsedPassword(connection_) != 0; }
int Connection::backend_pid() const { return PQbackendPID(connection_); }
int Connection::server_version() const { return PQserverVersion(connection_); }

std::string Connection::server_encoding() const { return parameter("server_encoding"); }

std::string Connection::parameter(const std::string& name) const {
  const char* value = PQparameterStatus(connection_, name.c_str());
  return value == nullptr ? "" : value;
}

std::vector<Result> Connection::run(std::span<const Statement> statements) {
  std::vector<Result> results;
  results.reserve(statements.size());
  send(statements);
  while (is_busy()) results.push_back(receive());
  return results;
}

void Connection::send(std::span<const Statement> statements) {
  if (!is_open()) lose("It was closed by an earlier error.");
  if (is_busy()) throw std::logic_error("a request was sent before the last reply was read");
  for (const Statement& statement : statements) enqueue(statement);
  end_request();
  unread_ = statements.size();
  flush();
}

void Connection::enqueue(const Statement& statement) {
  std::vector<Oid> types;
  std::vector<const char*> values;
  std::vector<int> lengths;
  std::vector<int> formats;
  for (const Statement::Argument& argument : statement.arguments) {
    types.push_back(argument.type);
    values.push_back(argument.value ? argument.value->c_str() : nullptr);
    lengths.push_back(argument.value ? static_cast<int>(argument.value->size()) : 0);
    formats.push_back(static_cast<int>(argument.format));
  }
  if (PQsendQueryParams(connection_, statement.sql.c_str(), static_cast<int>(types.size()),
                        types.data(), values.data(), lengths.data(), formats.data(),
                        static_cast<int>(statement.result_format)) == 0) {
    lose(PQerrorMessage(connection_));
  }
  traffic_.sent += statement.protocol_bytes();
}

void Connection::end_request() {
  if (PQpipelineSync(connection_) == 0) lose(PQerrorMessage(connection_));
  traffic_.sent += sync_bytes;
}

void Connection::flush() {
  for (int pending = PQflush(connection_); pending != 0; pending = PQflush(connection_)) {
    if (pending < 0) lose(PQerrorMessage(connection_));
    wait(WL_SOCKET_READABLE | WL_SOCKET_WRITEABLE);
    if (PQconsumeInput(connection_) == 0) lose(PQerrorMessage(connection_));
  }
}

Result Connection::receive() {
  await_posted();
  return receive_part();
}

Result Connection::receive_row() {
  await_posted();
  if (!mid_statement_) PQsetSingleRowMode(connection_);
  return receive_part();
}

Result Connection::receive_part() {
  if (!is_busy()) lose("It was closed by an earlier error.");
  Result result = next_result();
  mid_statement_ = status_of(result) == PGRES_SINGLE_TUPLE;
  if (mid_statement_) return result;
  if (status_of(result) == PGRES_TUPLES_OK || status_of(result) == PGRES_COMMAND_OK) {
    end_statement();
    return result;
  }

  if (result.is_fatal()) lose(result.error().message);
  try {
    while (status_of(next_result()) != PGRES_PIPELINE_SYNC) continue;
  } catch (const Unreachable&) {
    lose(result.error().message);
  }
  unread_ = 0;
  throw result.error();
}

void Connection::end_statement() {
  next_result();  // libpq puts a null after each statement's results.
  if (--unread_ > 0) return;
  const Result sync = next_result();
  if (status_of(sync) != PGRES_PIPELINE_SYNC) lose(sync.error().message);
}

Result Connection::next_result() {
  while (PQisBusy(connection_) != 0) {
    wait(WL_SOCKET_READABLE);
    if (PQconsumeInput(connection_) == 0) lose(PQerrorMessage(connection_));
  }
  if (PQstatus(connection_) == CONNECTION_BAD) lose(PQerrorMessage(connection_));
  return take_result();
}

Result Connection::take_result() {
  Result result(PQgetResult(connection_));
  traffic_.received += result.protocol_bytes();
  return result;
}

void Connection::abandon() noexcept {
  if (!is_busy()) return;
  unread_ = 0;
  mid_statement_ = false;
  ++posted_;
  if (!is_alive()) return;
  if (!skip_posted_replies()) close();
}

void Connection::post(const char* sql) noexcept {
  abandon();
  if (!is_open()) return;
  try {
    enqueue({sql});
    end_request();
    ++posted_;
    if (PQflush(connection_) != 0) close();
  } catch (...) {
    close();
  }
}

bool Connection::skip_posted_replies() noexcept {
  while (posted_ > 0 && PQisBusy(connection_) == 0 && PQstatus(connection_) == CONNECTION_OK) {
    if (status_of(take_result()) == PGRES_PIPELINE_SYNC) --posted_;
  }
  return posted_ == 0;
}

void Connection::await_posted() {
  while (posted_ > 0) {
    if (status_of(next_result()) == PGRES_PIPELINE_SYNC) --posted_;
  }
}

bool Connection::wait_until(int events, std::optional<Clock::time_point> deadline) {
  try {
    while (true) {
      check_for_interrupts();
      long timeout = -1;
      if (deadline) {
        const auto left = std::chrono::ceil<std::chrono::milliseconds>(*deadline - Clock::now());
        timeout = std::clamp<long>(left.count(), 0, INT_MAX);
      }
      const int wakers = events | WL_LATCH_SET | WL_EXIT_ON_PM_DEATH | (deadline ? WL_TIMEOUT : 0);
      const Clock::time_point began = Clock::now();
      const int happened = pg::call([&] {
        return WaitLatchOrSocket(MyLatch, wakers, PQsocket(connection_), timeout,
                                 PG_WAIT_EXTENSION);
      });
      time_waited += Clock::now() - began;
      if ((happened & events) != 0) {
        beat();
        return true;
      }
      if ((happened & WL_LATCH_SET) != 0) ResetLatch(MyLatch);
      if (timeout == 0) return false;
    }
  } catch (...) {
    close();
    throw;
  }
}

void Connection::wait(int events) {
  if (!wait_until(events, deadline_)) lose("It did not answer in time.");
}

void Connection::fail_to_connect(std::string detail) {
  close();
  throw Unreachable(ERRCODE_SQLCLIENT_UNABLE_TO_ESTABLISH_SQLCONNECTION,
                    "could not connect to " + name_,
                    "Check that it is running, and that its address and the login are right.",
                    chomp(std::move(detail)));
}

void Connection::lose(std::string detail) {
  close();
  throw Unreachable(ERRCODE_CONNECTION_FAILURE, "lost the connection to " + name_,
                    "Try again once it can be reached.", chomp(std::move(detail)));
}

}  // namespace delta::pg
