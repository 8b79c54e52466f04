#pragma once

// The state of one libpq connection to a repository. Sessions outlive statements, and a Link
// borrows one.

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/wire/recall.h"
#include "delta/pg/connection.h"
#include "delta/source/remote/login.h"
#include "delta/source/remote/profile.h"
#include "delta/source/remote/savepoints.h"
#include "delta/source/remote/table_guard.h"
#include "delta/source/transaction.h"

namespace delta::remote {

/// In a value, `$path` stands for the remote role's own search_path.
using Settings = std::map<std::string, std::string>;

/// Those under which Delta writes SQL and reads values as text.
const Settings& standard_settings();

struct Request {
  /// Only the last one's result is returned.
  std::vector<pg::Statement> statements;
  /// In force while they run. Only standard ones outlast the remote transaction, and not behind a
  /// pooler.
  Settings settings;
  /// It writes or locks rows, so only the abort of the local subtransaction may undo it.
  bool writes = false;
};

enum class Isolation { read_only_snapshot, read_committed, repeatable_read, serializable };

/// They are numbered from one in each transaction.
enum class Cursor : int {};
std::string name_of(Cursor cursor);

/// A small query that travels with some other request, and so costs no round trip. It must not
/// fail, nor depend on any setting.
struct Enclosure {
  pg::Statement statement;
  pg::Result result;  ///< Empty until it has been run.
};

/// A kept connection to a repository, and the state of its transaction there. Each request is one
/// round trip: whatever must happen first, from BEGIN to closing a cursor, travels with it.
///
/// It connects when first used, and again if the connection has died while nothing depended on it.
class Session {
 public:
  explicit Session(Login login);

  const Login& login() const { return login_; }
  /// Applies a borrower's `password_required`, which may differ under a PUBLIC mapping.
  void require_password(bool required) { login_.password_required = required; }
  bool is_open() const { return connection_.is_open(); }
  int remote_pid() const { return connection_.backend_pid(); }
  bool is_streaming() const { return connection_.is_busy(); }
  void set_deadline(std::optional<pg::Connection::Clock::time_point> deadline) {
    connection_.set_deadline(deadline);
  }
  pg::Traffic take_traffic() { return connection_.take_traffic(); }

  /// Makes later requests share a transaction, which imports `snapshot` unless that is empty. A
  /// request that fails takes neither the transaction nor other cursors with it.
  void pin(std::string snapshot = {}, Isolation isolation = Isolation::read_only_snapshot);
  bool pinned() const { return transaction_.has_value(); }
  /// For a pinned session: its next request guards `tables`, as table_guard.h explains.
  void will_read(const TableNames& tables) { to_read_.insert(tables.begin(), tables.end()); }
  std::string export_snapshot();
  /// Ends any stream and transaction, without waiting. Writes are rolled back.
  void release() noexcept;

  /// Lets requests write, in the pinned transaction or else in one at READ COMMITTED. From then on
  /// no request is sent twice, and a lost connection fails all later ones.
  void begin_writing();
  bool is_writing() const { return transaction_ && transaction_->savepoints; }
  /// Returns the result of each statement. `readers` get anchors first, so as not to see it.
  std::vector<pg::Result> write(Request request,
                                std::span<const source::Viewpoint::Number> readers = {});
  /// The anchor in which a statement must read, if any: see anchors.h. One that `shares_instant`
  /// among several queries may be given one now.
  std::optional<Cursor> anchor_for(source::Viewpoint::Number reader, bool shares_instant);
  /// The local subtransaction at this nesting level is ending. Neither waits.
  void commit_subtransaction(int level) noexcept;
  void abort_subtransaction(int level) noexcept;
  void check_deferred_constraints();
  /// Fails with SQLSTATE 08007 if it cannot tell whether the repository has committed.
  void commit();
  /// Keeps the settings of the last request, which only read, from lasting in a transaction.
  void undo_settings() noexcept;

  /// Of the present connection, which is made if there is none.
  Profile profile();
  /// The major version at the other end of the last request.
  int version() const { return peer_.profile.version; }
  /// Asks which extensions the repository has.
  void learn_extensions();
  /// Sends it with the next request, if it is still wanted then.
  void enclose(std::weak_ptr<Enclosure> enclosure) { enclosures_.push_back(std::move(enclosure)); }

  /// Whether the repository has Delta, and lets this role use it.
  bool has_extension();
  /// The same without a round trip, from what other backends have found. It may be out of date.
  bool expects_extension();
  /// If it had not, the next request asks again.
  void doubt_absence() { peer_.identified &= OidIsValid(peer_.sync_function); }
  /// Asks again, and returns whether the extension is missing, or is not the one known before.
  bool extension_changed();

  /// As the repository last reported it. Empty if it has not.
  std::string parameter(const std::string& name) const { return connection_.parameter(name); }

  /// `results`, if given, gets those of all the statements, and nothing is returned.
  pg::Result run(const Request& request, std::vector<pg::Result>* results = nullptr);
  /// Calls delta.sync. The request may be brief only if the repository reads format 2.
  std::string sync(const wire::SyncRequest& request, bool may_be_brief);

  /// Returns the first row. A result without rows ends the stream.
  pg::Result start_stream(const Request& request);
  pg::Result next_row();
  void stop_stream() noexcept;

  /// A cursor needs a pinned session. Returns it and its first rows.
  std::pair<Cursor, pg::Result> open_cursor(Request query, int rows);
  /// `manner` is the query's request without its statements.
  pg::Result fetch(Cursor cursor, int rows, Request manner);
  void close_cursor(Cursor cursor) noexcept;

 private:
  /// What is known of the other end of the present connection.
  struct Peer {
    bool identified = false;
    Oid sync_function = InvalidOid;
    /// It is a pooler, so nothing may be left behind after a transaction.
    bool pooled = false;
    /// The versions that its requests have named. Missing once the other end has lost track.
    std::optional<wire::Recall> recall{std::in_place};
    bool has_timeouts = false;
    Profile profile;
    /// When to ask for its extensions, on the monotonic clock.
    std::int64_t extensions_due = 0;
    Settings settings;
    /// It refused to lock one of these.
    TableNames unlockable;
    /// As a hot standby does.
    bool refuses_serializable = false;
  };
  struct Transaction {
    std::string snapshot;
    Isolation isolation = Isolation::read_only_snapshot;
    std::string exported_snapshot;
    bool begun = false;
    bool failed = false;
    /// Reads run under the savepoint `s`, so that one may fail. It is always the innermost, and no
    /// write is made under it.
    bool needs_savepoint = true;
    Settings settings;
    std::set<std::string> changed_settings;
    int cursors = 0;
    /// Opened since the savepoint, so that a rollback would close it.
    std::optional<Cursor> unsaved_cursor;
    std::set<Cursor> open_cursors;
    std::vector<Cursor> unwanted_cursors;
    /// Before the snapshot, and after it. A rollback to the savepoint frees the latter.
    TableNames locked, checked;
    /// Only if it writes.
    std::optional<Savepoints> savepoints;
    std::map<source::Viewpoint::Number, Cursor> anchors;
  };
  /// Where the guard of its tables stands among the statements of a request.
  struct Guard {
    TableNames tables;
    std::size_t position = std::string::npos;
    /// The snapshot is this request's own, so nothing is lost by taking another.
    bool is_first = false;
    bool locks = false;
  };
  /// Thrown to send a request again, in a new transaction.
  struct Restart {
    pg::Error cause;
  };

  template <typename Exchange>
  auto attempt(Exchange exchange);
  std::string call_sync(std::string_view argument);
  void connect();
  void note_failure() noexcept;
  bool holds_snapshot() const { return transaction_ && transaction_->begun; }
  bool needs_preamble() const;
  void send(const Request& request, std::vector<pg::Result>* results = nullptr);
  void pin_anew();
  const char* begin_sql() const;
  Guard plan_guard() const;
  [[noreturn]] void fail_guard(const Guard& guard, const pg::Error& error);
  void add_transaction_upkeep(bool writes, Guard& guard, std::vector<pg::Statement>& statements);
  bool is_in_force(const Settings::value_type& setting) const;
  void add_settings(const Settings& settings, std::vector<pg::Statement>& statements);
  pg::Statement timeouts() const;
  void identify(const pg::Result& identity);
  bool extensions_are_due() const;
  void read_extensions(const pg::Result& list);
  std::vector<std::shared_ptr<Enclosure>> take_enclosures();

  void drop_spent_anchors();
  void check_not_aborted() const;
  pg::Error aborted_transaction() const;
  pg::Unreachable lost_transaction() const;
  void add_resets(const Settings& wanted, std::vector<pg::Statement>& statements);
  void add_mirrored_savepoint(std::vector<pg::Statement>& statements);

  Login login_;
  pg::Connection connection_;
  Peer peer_;
  std::optional<Transaction> transaction_;
  TableNames to_read_;
  std::vector<std::weak_ptr<Enclosure>> enclosures_;
};

}  // namespace delta::remote
