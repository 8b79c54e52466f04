#include "delta/source/remote/session.h"

#include <algorithm>

#include "delta/pg/clock.h"
#include "delta/source/remote/application_name.h"
#include "delta/source/remote/sightings.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace delta::remote {
namespace {

using pg::Format;
using pg::Statement;

constexpr const char* identity_sql =
    "SELECT pg_backend_pid() p,(SELECT min(p.oid) FROM pg_proc p,pg_extension"
    " WHERE extname='delta' AND proname='sync' AND pronamespace=to_regnamespace('delta')"
    " AND has_schema_privilege(pronamespace,'USAGE')) f";

constexpr const char* extensions_sql =
    "SELECT extname e,extversion v,nspname s FROM pg_extension,pg_namespace n"
    " WHERE n.oid=extnamespace AND extname<>'plpgsql'";
constexpr std::int64_t extensions_lifetime = 60'000'000;

/// The first makes a query stop once its connection is closed. A platform that cannot do so refuses
/// the setting, so it is made only on Linux, and from version 15 on BSD and macOS. The others
/// free the locks held for a cache that stopped asking or reading. Whatever the repository's owner
/// has set stays. Behind a pooler, which shows a made-up pid, they last for the transaction only.
constexpr const char* timeouts_sql =
    "SELECT count(set_config(n,v,pg_backend_pid()<>$1)) FROM (VALUES"
    "('client_connection_check_interval',CASE WHEN version()~'linux|SQL (?!14).*(bsd|darwin)'"
    "THEN'500'ELSE'0'END),('idle_in_transaction_session_timeout',$2),('tcp_user_timeout',$2)) "
    "t(n,v)"
    " WHERE current_setting(n,true)='0'";

/// Takes names and values in turn. An empty path leaves a comma to be trimmed.
constexpr const char* settings_sql =
    "SELECT count(set_config(a[i],rtrim(replace(a[i+1],'$path',"
    "regexp_replace(current_setting('search_path'),'^pg_catalog,','')),', '),$2))"
    " FROM CAST($1 AS text[]) a,generate_series(1,cardinality(a),2) i";

/// Each follows a command that replaced a table while the request waited for it.
constexpr int max_restarts = 20;

bool contains(const Settings& settings, const Settings::value_type& setting) {
  const auto found = settings.find(setting.first);
  return found != settings.end() && found->second == setting.second;
}

Statement fetch_statement(Cursor cursor, int rows) {
  return {"FETCH " + std::to_string(rows) + " " + name_of(cursor), {}, Format::binary};
}

}  // namespace

std::string name_of(Cursor cursor) { return "c" + std::to_string(static_cast<int>(cursor)); }

const Settings& standard_settings() {
  // The rest of the path stays, since an extension's functions may call each other by bare names.
  static const Settings settings = {{"search_path", "pg_catalog,$path"},
                                    {"DateStyle", "ISO"},
                                    {"IntervalStyle", "postgres"},
                                    {"extra_float_digits", "3"},
                                    {"array_nulls", "on"},
                                    {"standard_conforming_strings", "on"}};
  return settings;
}

Session::Session(Login login)
    : login_(std::move(login)),
      connection_("server \"" + login_.server_name + "\"", with_application_name(login_.options)) {}

/// A request that only reads, and finds a kept connection dead, can be sent again.
template <typename Exchange>
auto Session::attempt(Exchange exchange) {
  int restarts = 0;
  for (bool may_retry = !holds_snapshot() && connection_.is_alive();; may_retry = false) {
    connect();
    try {
      return exchange();
    } catch (const pg::Unreachable&) {
      if (!may_retry || is_writing()) throw;
      if (transaction_) pin_anew();
    } catch (const Restart& restart) {
      if (++restarts <= max_restarts) continue;
      to_read_.clear();
      throw restart.cause;
    } catch (const pg::Error&) {
      note_failure();
      throw;
    }
  }
}

void Session::connect() {
  if (!connection_.is_open()) {
    if (holds_snapshot()) throw lost_transaction();
    peer_ = {};
    connection_.open();
    peer_.profile = {connection_.server_version() / 10000,
                     pg_char_to_encoding(connection_.server_encoding().c_str())};
    note_profile(login_, peer_.profile);
  }
  if (login_.password_required && !connection_.used_password()) {
    if (!holds_snapshot()) connection_.close();
    throw pg::Error(ERRCODE_S_R_E_PROHIBITED_SQL_STATEMENT_ATTEMPTED, "password is required",
                    "Have the repository ask for a password, or have a superuser set "
                    "password_required 'false' in the user mapping.",
                    "Server \"" + login_.server_name +
                        "\" did not ask for one, so only superusers may connect to it.");
  }
}

void Session::note_failure() noexcept {
  // What the request set has been rolled back.
  peer_.has_timeouts = false;
  peer_.settings.clear();
  to_read_.clear();
  if (!holds_snapshot()) return;
  transaction_->failed = true;
  transaction_->checked.clear();
  transaction_->settings.clear();
}

void Session::undo_settings() noexcept {
  if (transaction_) note_failure();
}

void Session::pin(std::string snapshot, Isolation isolation) {
  transaction_ = Transaction{std::move(snapshot), isolation};
}

void Session::pin_anew() { pin(transaction_->snapshot, transaction_->isolation); }

std::string Session::export_snapshot() {
  if (!transaction_->exported_snapshot.empty()) return transaction_->exported_snapshot;
  // A subtransaction cannot export.
  return attempt([&] {
    send({{{"RELEASE s"}, {"SELECT pg_export_snapshot()"}}});
    transaction_->needs_savepoint = true;
    return transaction_->exported_snapshot = connection_.receive().text(0, 0);
  });
}

void Session::release() noexcept {
  stop_stream();
  if (holds_snapshot()) connection_.post(is_writing() ? "ROLLBACK" : "END");
  if (is_writing()) note_failure();
  transaction_.reset();
  to_read_.clear();
  enclosures_.clear();
}

Profile Session::profile() {
  attempt([&] { note_profile(login_, peer_.profile); });
  return peer_.profile;
}

void Session::learn_extensions() {
  peer_.extensions_due = 0;
  run({});
}

bool Session::has_extension() {
  if (!peer_.identified) run({});
  return OidIsValid(peer_.sync_function);
}

bool Session::expects_extension() {
  return (!peer_.identified && was_seen_with_delta(login_.server)) || has_extension();
}

bool Session::extension_changed() {
  const Oid before = peer_.sync_function;
  peer_.identified = false;
  run({});
  return !OidIsValid(peer_.sync_function) || peer_.sync_function != before;
}

pg::Result Session::run(const Request& request, std::vector<pg::Result>* results) {
  return attempt([&] {
    send(request, results);
    return connection_.is_busy() ? connection_.receive() : pg::Result();
  });
}

std::string Session::sync(const wire::SyncRequest& request, bool may_be_brief) {
  return attempt([&] {
    if (may_be_brief && !peer_.pooled && peer_.recall) {
      // If the call fails, the other end may or may not have read it, and both start afresh.
      wire::Recall recall = std::exchange(*peer_.recall, {});
      std::string reply = call_sync(wire::encode_briefly(request, recall));
      if (!reply.empty()) {
        peer_.recall = std::move(recall);
        return reply;
      }
      peer_.recall.reset();
    }
    return call_sync(wire::encode(request));
  });
}

std::string Session::call_sync(std::string_view argument) {
  if (OidIsValid(peer_.sync_function) && !needs_preamble() && connection_.can_call()) {
    return connection_.call(peer_.sync_function, argument);
  }
  send({{{"SELECT delta.sync($1)", {{std::string(argument), Format::binary}}, Format::binary}}});
  return connection_.receive().text(0, 0);
}

pg::Result Session::start_stream(const Request& request) {
  return attempt([&] {
    send(request);
    return connection_.receive_row();
  });
}

pg::Result Session::next_row() {
  try {
    return connection_.receive_row();
  } catch (const pg::Error&) {
    note_failure();
    throw;
  }
}

void Session::stop_stream() noexcept {
  if (!is_streaming()) return;
  connection_.abandon();
  note_failure();  // The rest of the reply may have held an error.
}

std::pair<Cursor, pg::Result> Session::open_cursor(Request query, int rows) {
  const int number = transaction_->cursors + 1;
  const Cursor cursor{number};
  query.statements.back().sql.insert(0, "DECLARE " + name_of(cursor) + " NO SCROLL CURSOR FOR ");
  query.statements.push_back(fetch_statement(cursor, rows));
  pg::Result first = run(query);
  transaction_->cursors = number;
  transaction_->open_cursors.insert(cursor);
  transaction_->unsaved_cursor = cursor;
  return {cursor, std::move(first)};
}

pg::Result Session::fetch(Cursor cursor, int rows, Request manner) {
  if (!transaction_ || !transaction_->open_cursors.contains(cursor)) {
    throw pg::Error(ERRCODE_INVALID_CURSOR_STATE,
                    "the cursor on server \"" + login_.server_name + "\" has been closed",
                    "Fetch its first row before the savepoint, or declare it again.",
                    "It was first read under a savepoint whose writes were rolled back.");
  }
  manner.statements = {fetch_statement(cursor, rows)};
  return run(manner);
}

void Session::close_cursor(Cursor cursor) noexcept {
  if (!transaction_ || transaction_->open_cursors.erase(cursor) == 0) return;
  if (transaction_->unsaved_cursor == cursor) transaction_->unsaved_cursor.reset();
  try {
    transaction_->unwanted_cursors.push_back(cursor);
  } catch (const std::bad_alloc&) {
    connection_.close();
  }
}

bool Session::needs_preamble() const {
  if (extensions_are_due() || !enclosures_.empty()) return true;
  if (!transaction_) return !peer_.pooled && !peer_.has_timeouts;
  return !transaction_->begun || transaction_->failed || transaction_->needs_savepoint ||
         transaction_->unsaved_cursor || !transaction_->unwanted_cursors.empty() ||
         !plan_guard().tables.empty();
}

/// Sends the request behind its preamble, and reads all results but that of its last statement.
/// With `results`, it reads that too.
void Session::send(const Request& request, std::vector<pg::Result>* results) {
  check_not_aborted();
  // A pooler may hand the server to another client as soon as it sees a transaction end.
  if (peer_.pooled && !holds_snapshot()) connection_.await_posted();

  std::vector<Statement> statements;
  const bool sets_timeouts = !peer_.has_timeouts && !holds_snapshot();
  const bool may_be_refused = transaction_ && !transaction_->begun && !is_writing() &&
                              transaction_->isolation == Isolation::serializable &&
                              !peer_.refuses_serializable;
  Guard guard = plan_guard();
  if (transaction_) add_transaction_upkeep(request.writes, guard, statements);
  if (sets_timeouts) statements.push_back(timeouts());
  if (request.writes) {
    add_mirrored_savepoint(statements);
    add_resets(request.settings, statements);
  } else if (transaction_ && std::exchange(transaction_->needs_savepoint, false)) {
    statements.push_back({"SAVEPOINT s"});
  }
  if (!guard.tables.empty() && !guard.locks) {
    guard.position = statements.size();
    statements.push_back(check_statement(guard.tables));
  }
  const bool identifies = !peer_.identified;
  const std::size_t identity_position = statements.size();
  if (identifies) statements.push_back({identity_sql});
  const bool lists_extensions = extensions_are_due();
  const std::size_t extensions_position = statements.size();
  if (lists_extensions) statements.push_back({extensions_sql});
  const std::vector<std::shared_ptr<Enclosure>> enclosures = take_enclosures();
  const std::size_t first_enclosure = statements.size();
  for (const auto& enclosure : enclosures) statements.push_back(enclosure->statement);
  add_settings(request.settings, statements);
  const std::size_t first_own = statements.size();
  statements.insert(statements.end(), request.statements.begin(), request.statements.end());
  if (statements.empty()) return;

  connection_.send(statements);
  const std::size_t skipped =
      statements.size() - (request.statements.empty() || results != nullptr ? 0 : 1);
  for (std::size_t position = 0; position < skipped; ++position) {
    pg::Result result;
    try {
      result = connection_.receive();
    } catch (const pg::Error& error) {
      const bool is_refusal =
          may_be_refused && position == 0 && error.sqlstate == ERRCODE_FEATURE_NOT_SUPPORTED;
      if ((position != guard.position && !is_refusal) || !connection_.is_open()) throw;
      enclosures_.assign(enclosures.begin(), enclosures.end());
      if (!is_refusal) fail_guard(guard, error);
      peer_.refuses_serializable = true;
      connection_.post("ROLLBACK");
      pin_anew();
      throw Restart{error};
    }
    if (identifies && position == identity_position) identify(result);
    if (lists_extensions && position == extensions_position) read_extensions(result);
    if (position >= first_enclosure && position < first_enclosure + enclosures.size()) {
      enclosures[position - first_enclosure]->result = std::move(result);
    } else if (results != nullptr && position >= first_own) {
      results->push_back(std::move(result));
    }
  }
  if (sets_timeouts) peer_.has_timeouts = !peer_.pooled;
  if (transaction_)
    (guard.locks ? transaction_->locked : transaction_->checked).merge(guard.tables);
  to_read_.clear();
}

Session::Guard Session::plan_guard() const {
  // Delta at the repository checks the tables of each request, but cannot take a new snapshot.
  if (!transaction_ || (transaction_->begun && OidIsValid(peer_.sync_function))) return {};
  if (transaction_->isolation == Isolation::read_committed) return {};
  Guard guard{to_read_};
  std::erase_if(guard.tables, [&](const std::string& table) {
    return transaction_->locked.contains(table) || transaction_->checked.contains(table);
  });
  guard.is_first = !transaction_->begun && transaction_->snapshot.empty() && !is_writing();
  guard.locks = guard.is_first && !std::ranges::includes(peer_.unlockable, guard.tables);
  return guard;
}

void Session::fail_guard(const Guard& guard, const pg::Error& error) {
  const bool replaced = !guard.locks && is_failed_check(error);
  const pg::Error cause = replaced ? replaced_error(guard.tables) : error;
  if (!guard.is_first) throw pg::Error(cause);
  connection_.post("ROLLBACK");
  pin_anew();
  if (guard.locks && is_refusal_to_lock(error)) {
    peer_.unlockable.insert(guard.tables.begin(), guard.tables.end());
  } else if (!replaced) {
    throw pg::Error(cause);
  }
  throw Restart{cause};
}

const char* Session::begin_sql() const {
  switch (transaction_->isolation) {
    case Isolation::read_only_snapshot:
      return "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
    case Isolation::read_committed:
      return "BEGIN ISOLATION LEVEL READ COMMITTED";
    case Isolation::serializable:
      if (!peer_.refuses_serializable) return "BEGIN ISOLATION LEVEL SERIALIZABLE";
      break;
    case Isolation::repeatable_read:
      break;
  }
  return "BEGIN ISOLATION LEVEL REPEATABLE READ";
}

void Session::add_transaction_upkeep(bool writes, Guard& guard,
                                     std::vector<Statement>& statements) {
  Transaction& transaction = *transaction_;
  if (!std::exchange(transaction.begun, true)) {
    statements.push_back({begin_sql()});
    if (!transaction.snapshot.empty()) {
      statements.push_back({"SET TRANSACTION SNAPSHOT " + literal(transaction.snapshot)});
    } else if (guard.locks) {
      guard.position = statements.size();
      statements.push_back(lock_statement(guard.tables));
    }
  }
  if (std::exchange(transaction.failed, false)) statements.push_back({"ROLLBACK TO s"});
  for (const Cursor cursor : std::exchange(transaction.unwanted_cursors, {})) {
    statements.push_back({"CLOSE " + name_of(cursor)});
  }
  const bool has_unsaved_cursor = std::exchange(transaction.unsaved_cursor, {}).has_value();
  std::optional<std::string> surplus;
  if (transaction.savepoints) surplus = transaction.savepoints->take_surplus();
  if (!surplus && !transaction.needs_savepoint && (has_unsaved_cursor || writes)) surplus = "s";
  if (surplus) {
    statements.push_back({"RELEASE " + *surplus});
    transaction.needs_savepoint = true;
  }
}

bool Session::is_in_force(const Settings::value_type& setting) const {
  const bool set_locally = transaction_ && transaction_->settings.contains(setting.first);
  return contains(set_locally ? transaction_->settings : peer_.settings, setting);
}

void Session::add_settings(const Settings& settings, std::vector<Statement>& statements) {
  const bool may_last = peer_.identified && !peer_.pooled && !transaction_;
  std::vector<std::string> lasting;
  std::vector<std::string> local;
  for (const auto& setting : settings) {
    if (is_in_force(setting)) continue;
    const auto& [name, value] = setting;
    const bool lasts = may_last && contains(standard_settings(), setting);
    std::vector<std::string>& changes = lasts ? lasting : local;
    changes.insert(changes.end(), {name, value});
    if (lasts) peer_.settings[name] = value;
    if (!transaction_) continue;
    transaction_->settings[name] = value;
    transaction_->changed_settings.insert(name);
  }
  if (!lasting.empty()) statements.push_back({settings_sql, {{array_text(lasting)}, {"f"}}});
  if (!local.empty()) statements.push_back({settings_sql, {{array_text(local)}, {"t"}}});
}

Statement Session::timeouts() const {
  return {timeouts_sql,
          {{std::to_string(connection_.backend_pid())}, {std::to_string(login_.hold_timeout_ms)}}};
}

void Session::identify(const pg::Result& identity) {
  peer_.identified = true;
  peer_.pooled = identity.text(0, 0) != std::to_string(connection_.backend_pid());
  peer_.sync_function = atooid(identity.text(0, 1).c_str());
  note_sighting(login_.server, OidIsValid(peer_.sync_function));
}

bool Session::extensions_are_due() const { return pg::monotonic_now() >= peer_.extensions_due; }

void Session::read_extensions(const pg::Result& list) {
  std::vector<RemoteExtension> extensions;
  for (int row = 0; row < list.rows(); ++row) {
    extensions.push_back({list.text(row, 0), list.text(row, 1), list.text(row, 2)});
  }
  note_profile(login_, peer_.profile);
  note_extensions(login_, extensions);
  peer_.extensions_due = pg::monotonic_now() + extensions_lifetime;
}

std::vector<std::shared_ptr<Enclosure>> Session::take_enclosures() {
  std::vector<std::shared_ptr<Enclosure>> wanted;
  for (const std::weak_ptr<Enclosure>& enclosure : std::exchange(enclosures_, {})) {
    auto kept = enclosure.lock();
    if (!kept || kept->result || std::ranges::count(wanted, kept) > 0) continue;
    wanted.push_back(std::move(kept));
  }
  return wanted;
}

}  // namespace delta::remote
