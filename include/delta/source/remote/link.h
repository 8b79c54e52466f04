#pragma once

// The repository's errors are pg::Error with their own
// SQLSTATE; a repository that cannot be reached is Unreachable. Destructors never wait or throw,
// and may run during or after an abort.

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/wire/messages.h"
#include "delta/pg/connection.h"
#include "delta/pg/error.h"
#include "delta/pg/row_codec.h"
#include "delta/source/remote/profile.h"
#include "delta/source/row_stream.h"
#include "delta/source/transaction.h"

namespace delta::remote {

struct Enclosure;
struct Request;

using pg::Traffic;
using pg::Unreachable;
using source::RowStream;

/// One statement's line to a repository, under one user mapping. It borrows one of the backend's
/// kept connections when first used, until it and its streams are gone.
///
/// Unless it is pinned, each request is one round trip in a snapshot of its own.
class Link {
 public:
  /// InvalidOid is the current user.
  Link(Oid server, Oid user);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  Oid user() const;

  /// Makes every later request see one snapshot: that of `leader`, a pinned link to the same server
  /// under another mapping, if given. Costs no round trip of its own without a leader.
  void pin(Link* leader = nullptr);
  /// In a REPEATABLE READ or SERIALIZABLE transaction all links to a server are pinned from the
  /// start, to one snapshot that lasts as long as the transaction.
  bool pinned() const;
  /// Names the foreign tables that the link will read, so that they are locked before a pinned
  /// snapshot is taken. `tables` is called only if the link is pinned, and then once.
  void will_read(std::function<std::vector<Oid>()> tables);

  /// The repository's version and encoding. Only if no backend knows them, it logs in.
  Profile profile();
  /// Nothing if the repository lacks it. Only if no backend knows, it takes a round trip.
  std::optional<RemoteExtension> extension(std::string_view name);
  /// Asks for the repository's extensions, whatever is known of them.
  void learn_extensions();
  /// Sends it with this link's next request, if it is still wanted then.
  void enclose(const std::shared_ptr<Enclosure>& enclosure);
  /// Sends it alone, unless it has its result.
  void deliver(const std::shared_ptr<Enclosure>& enclosure);

  /// Whether the repository has Delta. Asked once for each connection.
  bool has_extension();
  /// The same, but without asking if another connection has seen it there.
  bool expects_extension();
  /// Without the extension, a refusal.
  wire::Description describe(const std::string& schema, const std::string& table);
  /// Returns an encoded wire::SyncReply. If the extension was dropped, every table is reset.
  std::string sync(const wire::SyncRequest& request, bool may_be_brief = false);

  /// Returns once the repository has taken its snapshot. A `lazy` stream fetches little more than
  /// is read, and pins the link. Any number of streams may be open on a pinned link. On another,
  /// a request beside an open stream takes a second connection.
  std::unique_ptr<RowStream> ship(const wire::Query& query, std::span<const pg::ColumnType> columns,
                                  bool lazy);
  /// The same without Delta's help at the repository, which is what `ship` falls back on.
  std::unique_ptr<RowStream> ship_plain(const wire::Query& query,
                                        std::span<const pg::ColumnType> columns, bool lazy);

  /// These two run in the user mapping's remote transaction, and begin it if need be. Their errors
  /// must abort the local subtransaction. A write gives a result for each statement.
  std::vector<pg::Result> write(const Request& request);
  std::unique_ptr<RowStream> lock(const wire::Query& query, std::span<const pg::ColumnType> columns,
                                  bool lazy);
  /// Other requests run there too, if it was begun before this viewpoint, or the present.
  void look_from(source::Viewpoint::Number viewpoint);
  /// Whether there was a write on the server by then, under any mapping.
  bool follows_writes() const;

  /// For a small result, such as from the catalog. It has a snapshot of its own, and a search path
  /// of pg_catalog alone. It also finds out if the extension has been created meanwhile.
  pg::Result ask(pg::Statement statement);
  /// The microseconds that `request` takes in a snapshot of its own, without those of logging in.
  /// Missing if the repository stopped it at `limit`. A silent repository is soon Unreachable.
  std::optional<std::int64_t> time_request(Request request, std::int64_t limit);

  /// The identity of a table's publication when a query on it last shipped over this link's
  /// connection, as core/wire/announcement.h writes it. Empty if the repository did not say.
  std::string announced_identity(const std::string& schema, const std::string& table) const;

  /// Of all requests so far, streams included. The bytes of a failed request, and those that end a
  /// remote transaction, are counted with the connection's next request.
  Traffic traffic() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace delta::remote
