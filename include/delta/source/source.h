#pragma once

// What a cache fetches from. The cache asks a source to describe a table, to sync rows and their
// changes, to ship a query and to pin one instant. It never asks which kind of source it has, only
// what that kind can do. A source in turn knows nothing of the store: it is told what is held, and
// returns what it read. docs/internals/sources.md shows how to add a kind.
//
// Whatever a source returns with a Moment shows the repository as it was then or later. The cache's
// bound on staleness rests on this, so the clock is read before the request is sent.
//
// A source that cannot be reached throws pg::Unreachable.

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "delta/core/coverage/holdings.h"
#include "delta/core/coverage/tiling.h"
#include "delta/core/wire/messages.h"
#include "delta/source/key_value.h"
#include "delta/source/kind.h"
#include "delta/source/row_stream.h"
#include "delta/source/transaction.h"

namespace delta::remote {
class Link;
}

namespace delta::source {

/// A foreign table that has been described, as the cache has chosen to keep it.
struct Table {
  Oid foreign_table;
  const wire::Description& description;
  const coverage::Tiling& tiling;
  /// For each described column, the type in which its values are wanted.
  std::span<const pg::ColumnType> types;
  /// Of the objects in question, if the source must be asked by value.
  KeyValues values;
};

struct DatedDescription {
  wire::Description description;
  /// When its version was current. A source without a change log has no version, and says never.
  coverage::Moment at = coverage::never;
};

/// Of all rows and columns of one object. Zero if it has no rows.
using Digest = std::int64_t;
/// Objects, with the digests that they had, if known.
using ExpectedDigests = std::map<space::Object, std::optional<Digest>>;

/// A source without a change log is asked for the rows of one table at most, and checks the others.
/// The wanted regions then have the same columns, and there are no pulls.
struct SyncCall {
  wire::SyncRequest request;
  /// In the order of the request's.
  std::vector<Table> tables;
  /// For each table, under `tracking 'checksum'`. Its changes are those whose digest is another
  /// now.
  std::vector<ExpectedDigests> digests;
};

struct SyncResult {
  coverage::Moment at = coverage::never;
  /// It has one table for each of the request's.
  wire::SyncReply reply;
  /// Of the objects that the call named, in the same snapshot as the rows.
  std::vector<std::map<space::Object, Digest>> digests;
  /// The reply, and the request that it answers, as they go to the applier.
  std::string encoded_request;
  std::string encoded_reply;
};

struct PlainRows {
  /// Those that the rows have. The position's are among them.
  coverage::ColumnSet columns;
  std::unique_ptr<RowStream> stream;
};

/// A query that the source ran only to be timed.
struct Trial {
  /// False if it was stopped at its limit.
  bool finished = false;
  coverage::Moment took = 0;
};

/// What the statements of one write did.
struct Written {
  /// For each, how many rows it changed.
  std::vector<std::int64_t> counts;
  /// What they returned, in their order. Null if no columns were asked for.
  std::unique_ptr<RowStream> rows;
};

/// One statement's or one job's dealings with a server, under one user mapping. It connects only
/// when it must, so a query that is answered from the store may never touch the network.
class Source {
 public:
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  Oid server() const { return server_; }
  Oid user() const { return user_; }
  const Protocol& protocol() const { return *kind_.protocol; }
  const Abilities& abilities() const { return kind_.abilities; }
  /// The source for this server's tables of another kind. The two share their connection, their
  /// pin and their count of traffic, and the result lasts as long as this one.
  Source& for_kind(const Kind& kind);

  // The next four are about tables, and must be called on the source for their kind.

  /// Columns whose values might not arrive exactly are marked unreadable. `was_refused` says that
  /// the last description was a refusal, so that little should be staked on this one.
  virtual DatedDescription describe(Oid foreign_table, bool was_refused) = 0;
  /// Reads the rows that are asked for, and what has changed, at one instant.
  virtual SyncResult sync(const SyncCall& call) = 0;
  /// The least and greatest finite ordinals of a column, by which a large fill can be cut up.
  virtual space::Interval extent(const Table& table, int column) = 0;
  /// Every row of `regions`, which lie in `objects`, and perhaps others around them. It serves to
  /// check `sync`, so it should share as little with that as it can.
  virtual PlainRows read_plainly(const Table& table, std::span<const space::Object> objects,
                                 const coverage::Regions& regions) = 0;

  /// Runs a query in the source's dialect. A `lazy` stream fetches little more than is read.
  virtual std::unique_ptr<RowStream> ship(const wire::Query& query,
                                          std::span<const pg::ColumnType> columns, bool lazy) = 0;
  /// How many rows `ship` would return, or `most` if that is less.
  virtual double count(wire::Query query, double most) = 0;
  /// Computes the rows that `ship` would return, and sends none. It takes little more than `limit`,
  /// and leaves a pinned snapshot alone.
  virtual Trial try_query(wire::Query query, coverage::Moment limit) = 0;
  /// The identity of the table's publication, if the repository mentioned it when a query last
  /// shipped. It is written as core/wire/announcement.h says.
  virtual std::string announced_identity(Oid /*foreign_table*/) const { return {}; }

  // Only a source that has snapshots defines the next four.

  /// Makes all later answers show one instant: that of `leader`, a pinned source for the same
  /// server under another mapping, if given.
  virtual void pin(Source* /*leader*/) {}
  virtual bool pinned() const { return false; }
  /// Of a pinned source that has been used; it asks if it must. Any other source will answer from
  /// a snapshot that is yet to be taken.
  virtual std::optional<coverage::Serial> fixed_serial() { return std::nullopt; }
  /// Names the foreign tables that will be read, so that they are locked before a pinned snapshot
  /// is taken. `tables` is called only then.
  virtual void will_read(std::function<std::vector<Oid>()> /*tables*/) {}

  // Only a source that writes defines the next four. The first two act in the user mapping's remote
  // transaction, which ends with the local one. Their errors must abort the local subtransaction.

  /// Runs the statements in one round trip, and never again. A parameter's type may be left empty.
  virtual Written write(std::span<const wire::Query> statements,
                        std::span<const pg::ColumnType> returned);
  /// As `ship`, for a query that locks rows. It sees all of the transaction's writes so far.
  virtual std::unique_ptr<RowStream> lock(const wire::Query& query,
                                          std::span<const pg::ColumnType> columns, bool lazy);
  /// Makes `ship` show only the writes that came before a statement.
  virtual void look_from(Viewpoint::Number /*viewpoint*/) {}
  /// Whether there are such writes on the server. Nothing may then be synced, kept or shared.
  virtual bool follows_writes() const { return false; }

  /// Throws unless the user may connect. It needs no connection, so that cached rows are guarded as
  /// shipped ones are.
  virtual void check_may_connect() const = 0;
  /// Of all requests so far, streams included.
  virtual pg::Traffic traffic() const = 0;
  /// For comparing a PostgreSQL server's version, collations and types with ours. Null at any
  /// other.
  virtual remote::Link* link() { return nullptr; }

 protected:
  Source(const Kind& kind, Oid server, Oid user) : kind_(kind), server_(server), user_(user) {}

 private:
  const Kind& kind_;
  Oid server_;
  Oid user_;
  std::vector<std::unique_ptr<Source>> siblings_;
};

/// The source for the server's tables that have no `tracking` of their own.
std::unique_ptr<Source> open(Oid server, Oid user);

}  // namespace delta::source
