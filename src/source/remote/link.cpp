#include "delta/source/remote/link.h"

#include <algorithm>
#include <stdexcept>

#include "delta/core/wire/announcement.h"
#include "delta/core/wire/format.h"
#include "delta/pg/clock.h"
#include "delta/source/remote/connection_pool.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/remote/streams.h"
#include "delta/source/remote/writers.h"
#include "delta/source/turn.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::remote {
namespace {

/// Whether `error` came from calling Delta's functions where they are no longer what they were.
bool extension_is_to_blame(const pg::Error& error, Session& session) {
  return (error.sqlstate == ERRCODE_UNDEFINED_FUNCTION ||
          error.sqlstate == ERRCODE_UNDEFINED_SCHEMA ||
          error.sqlstate == ERRCODE_INSUFFICIENT_PRIVILEGE) &&
         session.extension_changed();
}

/// What a repository would answer that has forgotten every publication.
std::string reset_reply(const wire::SyncRequest& request) {
  wire::SyncReply reply;
  reply.tables.resize(request.tables.size());
  for (wire::TableReply& table : reply.tables) table.status = wire::TableReply::Status::reset;
  return wire::encode(reply);
}

}  // namespace

struct Link::State {
  /// What one backend learns of the server is known to all.
  coverage::Want facts_wanted() {
    return coverage::Want::whole(coverage::Want::Kind::server_facts,
                                 {MyDatabaseId, known_login().mapping});
  }

  const Login& known_login() {
    if (!login) login = find_login(server, user);
    return *login;
  }

  /// The session for the next request.
  Session& session() {
    const bool password_required = known_login().password_required;
    if (std::shared_ptr<Session> writer = writer_seen_from(login->mapping, viewpoint)) {
      borrowed = std::move(writer);
    } else if (!borrowed || borrowed->is_streaming()) {
      borrowed = borrow_session();
    }
    if (pinned && !borrowed->pinned()) pin_session();
    if (borrowed->pinned()) borrowed->will_read(table_names());
    borrowed->require_password(password_required);
    return *borrowed;
  }

  const TableNames& table_names() {
    if (!list_tables) return tables;
    for (const Oid table : list_tables()) tables.insert(name_at_repository(table));
    list_tables = nullptr;
    return tables;
  }

  std::shared_ptr<Session> borrow_session() const {
    return transaction_keeps_snapshot() ? borrow_for_transaction(*login) : borrow(*login);
  }

  void pin_session() {
    // A transaction that writes at READ COMMITTED has no snapshot to share.
    if (!leader || leader->session().is_writing()) {
      borrowed->pin();
    } else if (leader->session().login().mapping == login->mapping) {
      borrowed = leader->borrowed;
    } else {
      borrowed->pin(leader->session().export_snapshot());
    }
  }

  StreamSource stream_source(bool lazy) {
    pinned |= lazy;
    const std::optional<Cursor> anchor = session().anchor_for(viewpoint, shares_instant);
    return {borrowed, traffic, lazy, /*locks=*/false, anchor};
  }

  /// A session outside any pinned snapshot, which a question about the catalog must not take, nor
  /// leave its settings in. After a write, though, another session might wait for our own locks.
  std::shared_ptr<Session> session_aside() {
    if (auto writer = writer_seen_from(known_login().mapping, viewpoint)) return writer;
    if (pinned || transaction_keeps_snapshot()) return borrow(known_login());
    session();
    return borrowed;
  }

  void count_traffic() { *traffic += borrowed->take_traffic(); }

  Oid server = InvalidOid;
  Oid user = InvalidOid;
  bool pinned = false;
  /// It was pinned for several queries, and not just for a lazy stream.
  bool shares_instant = false;
  source::Viewpoint::Number viewpoint = source::Viewpoint::Number::present;
  /// Kept so that its snapshot stays open, and is exported only if this link is ever used.
  std::shared_ptr<State> leader;
  std::function<std::vector<Oid>()> list_tables;
  TableNames tables;
  std::optional<Login> login;
  std::shared_ptr<Session> borrowed;
  std::shared_ptr<Traffic> traffic = std::make_shared<Traffic>();
};

Link::Link(Oid server, Oid user) : state_(std::make_shared<State>()) {
  state_->server = server;
  state_->user = OidIsValid(user) ? user : GetUserId();
}

Link::~Link() = default;

Oid Link::user() const { return state_->user; }

void Link::pin(Link* leader) {
  state_->shares_instant = true;
  if (std::exchange(state_->pinned, true) || leader == nullptr || leader == this) return;
  leader->pin();
  state_->leader = leader->state_;
}

void Link::will_read(std::function<std::vector<Oid>()> tables) {
  state_->list_tables = std::move(tables);
}

bool Link::pinned() const { return state_->pinned || transaction_keeps_snapshot(); }

Profile Link::profile() {
  std::optional<Profile> known = known_profile(state_->server);
  if (known) return *known;
  source::Turn turn;
  if (turn.take_while([&] { return !(known = known_profile(state_->server)); },
                      state_->facts_wanted())) {
    known = state_->session().profile();
    turn.finish();
  }
  return *known;
}

std::optional<RemoteExtension> Link::extension(std::string_view name) {
  const auto is_lacking = [&] { return !knows_extensions(state_->server); };
  if (source::Turn turn; is_lacking() && turn.take_while(is_lacking, state_->facts_wanted())) {
    learn_extensions();
    turn.finish();
  }
  return known_extension(state_->server, name);
}

void Link::learn_extensions() {
  const std::shared_ptr<Session> session = state_->session_aside();
  session->learn_extensions();
  *state_->traffic += session->take_traffic();
}

void Link::enclose(const std::shared_ptr<Enclosure>& enclosure) {
  state_->session().enclose(enclosure);
}

void Link::deliver(const std::shared_ptr<Enclosure>& enclosure) {
  // A connection that is found dead takes the enclosure with it.
  while (!enclosure->result) {
    const std::shared_ptr<Session> session = state_->session_aside();
    session->enclose(enclosure);
    session->run({});
    *state_->traffic += session->take_traffic();
  }
}

bool Link::has_extension() {
  const bool answer = state_->session().has_extension();
  state_->count_traffic();
  return answer;
}

bool Link::expects_extension() {
  const bool answer = state_->session().expects_extension();
  state_->count_traffic();
  return answer;
}

wire::Description Link::describe(const std::string& schema, const std::string& table) {
  if (!has_extension()) return {.refusal = "the repository does not have the delta extension"};
  Session& session = state_->session();
  // A third argument would be unknown to an earlier release, and to its catalog.
  const std::string sql = std::string("SELECT delta.describe($1,$2)FROM pg_catalog.set_config('") +
                          wire::format_setting + "','" +
                          std::to_string(static_cast<int>(wire::newest_format)) + "',true)";
  try {
    const pg::Result result = session.run({{{sql, {{schema}, {table}}, pg::Format::binary}}});
    state_->count_traffic();
    return wire::decode_description(result.text(0, 0));
  } catch (const pg::Error& error) {
    if (!extension_is_to_blame(error, session)) throw;
  }
  return describe(schema, table);
}

std::string Link::sync(const wire::SyncRequest& request, bool may_be_brief) {
  Session& session = state_->session();
  if (session.is_writing()) throw std::logic_error("a transaction that has written tried to sync");
  try {
    std::string reply = session.sync(request, may_be_brief);
    state_->count_traffic();
    return reply;
  } catch (const pg::Error& error) {
    if (!extension_is_to_blame(error, session)) throw;
  }
  return reset_reply(request);
}

std::unique_ptr<RowStream> Link::ship(const wire::Query& query,
                                      std::span<const pg::ColumnType> columns, bool lazy) {
  const StreamSource source = state_->stream_source(lazy);
  if (source.session->expects_extension() && (!source.anchor || packs_exactly(*this))) {
    try {
      return packed_stream(source, query, columns);
    } catch (const pg::Error& error) {
      if (!extension_is_to_blame(error, *source.session)) throw;
    }
  }
  return plain_stream(source, query, columns);
}

std::unique_ptr<RowStream> Link::ship_plain(const wire::Query& query,
                                            std::span<const pg::ColumnType> columns, bool lazy) {
  return plain_stream(state_->stream_source(lazy), query, columns);
}

std::vector<pg::Result> Link::write(const Request& request) {
  const std::shared_ptr<Session> session = session_for_writing(state_->known_login());
  std::vector<source::Viewpoint::Number> readers;
  source::Viewpoint::for_each_reader(state_->server, [&](source::Viewpoint::Number reader) {
    if (writer_seen_from(state_->login->mapping, reader)) readers.push_back(reader);
  });
  std::vector<pg::Result> results = session->write(request, readers);
  *state_->traffic += session->take_traffic();
  return results;
}

std::unique_ptr<RowStream> Link::lock(const wire::Query& query,
                                      std::span<const pg::ColumnType> columns, bool lazy) {
  const std::shared_ptr<Session> session = session_for_writing(state_->known_login());
  return plain_stream({session, state_->traffic, lazy, /*locks=*/true}, query, columns);
}

void Link::look_from(source::Viewpoint::Number viewpoint) { state_->viewpoint = viewpoint; }

bool Link::follows_writes() const { return source::has_written(state_->server, state_->viewpoint); }

pg::Result Link::ask(pg::Statement statement) {
  const std::shared_ptr<Session> session = state_->session_aside();
  Settings settings = standard_settings();
  settings["search_path"] = "pg_catalog";
  session->doubt_absence();
  pg::Result result = session->run({{std::move(statement)}, std::move(settings)});
  session->undo_settings();
  *state_->traffic += session->take_traffic();
  return result;
}

std::optional<std::int64_t> Link::time_request(Request request, std::int64_t limit) {
  constexpr std::chrono::seconds grace(1);
  const std::shared_ptr<Session> session = state_->session_aside();
  if (session->is_writing()) throw std::logic_error("a transaction that has written ran a trial");
  const auto lift = [](Session* limited) { limited->set_deadline(std::nullopt); };
  const std::unique_ptr<Session, decltype(lift)> limited(session.get(), lift);
  session->set_deadline(pg::Connection::Clock::now() + std::chrono::microseconds(limit) + grace);
  session->has_extension();

  request.settings["statement_timeout"] =
      std::to_string(std::min<std::int64_t>(limit / 1000 + 1, INT_MAX));
  const std::int64_t began = pg::monotonic_now();
  std::optional<std::int64_t> took;
  try {
    session->run(request);
    took = pg::monotonic_now() - began;
  } catch (const pg::Error& error) {
    if (error.sqlstate != ERRCODE_QUERY_CANCELED) throw;
  }
  *state_->traffic += session->take_traffic();
  return took;
}

std::string Link::announced_identity(const std::string& schema, const std::string& table) const {
  if (!state_->borrowed) return {};
  return state_->borrowed->parameter(wire::announcement_name(schema, table));
}

Traffic Link::traffic() const { return *state_->traffic; }

}  // namespace delta::remote
