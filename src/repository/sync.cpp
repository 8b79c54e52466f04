// delta.sync: ticks, pulls, fills, lookups and follows for any number of tables, in one snapshot.

#include <algorithm>
#include <set>
#include <unordered_map>

#include "delta/core/wire/damaged.h"
#include "delta/core/wire/envelope.h"
#include "delta/core/wire/recall.h"
#include "delta/pg/text_encoding.h"
#include "delta/repository/found_rows.h"
#include "delta/repository/partition_bounds.h"
#include "delta/repository/query.h"
#include "delta/repository/rows.h"
#include "delta/repository/unique_keys.h"
#include "delta/repository/version.h"

namespace delta::repository {
namespace {

using coverage::Cut;
using coverage::Region;
using wire::TableReply;
using wire::TableRequest;

/// Past this, a tick says that everything changed.
constexpr std::uint64_t max_changed_objects = 1 << 20;
/// So it does if new partitions have more rows than this.
constexpr std::uint64_t max_counted_rows = 1 << 20;

constexpr const char* unlogged_changes =
    "the repository's log does not describe the table's changes";
constexpr const char* unbounded_partition =
    "a partition was dropped, detached, truncated or rewritten at the repository, and the bounds "
    "of the others do not tell which rows it had";

void check_column(int column, const PublishedTable& table) {
  if (column < 0 || column >= std::ssize(table.columns)) {
    throw wire::Damaged("The request names a column that the table does not have.");
  }
  if (!table.columns[column].readable) {
    throw pg::Error(ERRCODE_INSUFFICIENT_PRIVILEGE,
                    "permission denied for column \"" + table.columns[column].name + '"');
  }
}

void check_cut_column(int column, const PublishedTable& table) {
  check_column(column, table);
  if (table.columns[column].ordinal == nullptr) {
    throw wire::Damaged("The request cuts a column whose type has no ordinal.");
  }
}

void check_columns(const std::vector<int>& columns, const PublishedTable& table) {
  for (const int column : columns) check_column(column, table);
}

void check_regions(const std::vector<Region>& regions, const PublishedTable& table) {
  for (const Region& region : regions) {
    check_columns(region.columns.members(), table);
    for (const Cut& cut : region.cuts) check_cut_column(cut.column, table);
  }
}

void check_request(const TableRequest& request, const PublishedTable& table) {
  check_regions(request.wanted, table);
  check_regions(request.held, table);
  for (const TableRequest::Pull& pull : request.pulls) check_regions(pull.regions, table);
  if (request.top) check_cut_column(request.top->column, table);
  for (const TableRequest::Lookup& lookup : request.lookups) {
    check_columns(lookup.by, table);
    check_columns(lookup.columns.members(), table);
  }
  for (const TableRequest::Follow& follow : request.follows) {
    check_columns(follow.by, table);
    check_regions({{{}, follow.cuts, follow.columns}}, table);
    if (follow.by.empty() || follow.by.size() != follow.from.size() ||
        (follow.by_position && !std::ranges::is_permutation(follow.by, table.position_columns))) {
      throw wire::Damaged("A follow's columns do not match.");
    }
  }
}

/// Whether all that the cache takes for unique keys still are.
bool has_unique_keys(const TableRequest& request, const PublishedTable& table, Snapshot snapshot) {
  std::set<std::vector<int>> keys(request.unique_keys.begin(), request.unique_keys.end());
  for (const TableRequest::Lookup& lookup : request.lookups) keys.insert(lookup.by);
  for (const TableRequest::Follow& follow : request.follows) {
    if (!follow.by_position) keys.insert(follow.by);
  }
  return std::ranges::all_of(
      keys, [&](const std::vector<int>& key) { return is_unique_key(key, table, snapshot); });
}

/// The attributes of `leaf` whose updates the role may know of.
AttributeMask noticeable_attributes(const Leaf& leaf, const PublishedTable& table) {
  // A policy may read any column.
  if (table.row_security) return ~AttributeMask{0};
  AttributeMask mask = 0;
  for (std::size_t i = 0; i < table.columns.size(); ++i) {
    if (table.columns[i].readable) mask |= mask_of(leaf.attributes[i]);
  }
  return mask;
}

/// False if the log cannot be read.
bool tick(const PublishedTable& table, const TableRequest& request, const VerifiedVersion& since,
          Leniency leniency, LogReader& log, Snapshot snapshot, TableReply& reply) {
  const int shift = table.curve.shift(request.depth);
  const std::uint64_t most = request.most_changes == 0
                                 ? max_changed_objects
                                 : std::min(request.most_changes, max_changed_objects);
  std::unordered_map<space::Object, std::uint64_t> counts;
  bool anything_logged = false;
  std::uint64_t new_rows = 0;
  for (std::size_t i = 0; i < table.leaves.size(); ++i) {
    const Leaf& leaf = table.leaves[i];
    const AttributeMask noticeable = noticeable_attributes(leaf, table);
    const auto count = [&](space::Key key, AttributeMask attributes, std::uint64_t changes) {
      anything_logged = true;
      if ((attributes & noticeable) != 0 && counts.size() <= most) {
        counts[key >> shift] += changes;
      }
    };
    const auto count_all = [&](const Summary& summary, Xid /*writer*/) {
      if (summary.shift > shift) return false;  // The cache's objects are smaller.
      for (const Summary::ObjectCount& counted : summary.object_counts) {
        count(summary.keys_of(counted).begin, counted.attributes, counted.changes);
      }
      return true;
    };
    const auto count_one = [&](const Change& change, Xid /*writer*/) {
      count(change.key, change.attributes, 1);
    };
    if (since.logged[i]) {
      if (!log.read(leaf.oid(), leaf.layout, since.instant, count_all, count_one)) return false;
    } else {
      scan_keys(leaf, table.curve.all_keys(), snapshot, [&](const KeyedRow& row) {
        count(row.key, noticeable, 1);
        return ++new_rows <= max_counted_rows && counts.size() <= most && !table.row_security;
      });
    }
  }
  if (table.row_security || counts.size() > most || new_rows > max_counted_rows) {
    reply.all_changed = anything_logged;
  } else {
    for (const auto& [object, rows] : counts) reply.changes.push_back({object, rows});
    std::ranges::sort(reply.changes, {}, &TableReply::Change::object);
  }
  if (anything_logged || since.aging || since.is_redefined() ||
      leniency != leniency_of(request.since)) {
    reply.version = current_version(table, log, leniency);
  }
  return true;
}

/// Adds to a tick what the log does not tell. False if the rows that have gone cannot be bounded.
bool tell_of_redefinition(const PublishedTable& table, const VerifiedVersion& since,
                          const LogReader& log, wire::Redefinition& redefinition) {
  if (since.has_new_columns || since.has_new_labels) redefinition.outline = outline_of(table, log);
  redefinition.has_new_labels = since.has_new_labels;
  if (!since.has_lost_rows) return true;
  const std::optional<SurvivingPartitions> surviving = surviving_partitions(table, since.logged);
  if (surviving) redefinition.vacated = keys_outside(surviving->rows, table);
  return surviving.has_value();
}

/// Pulls whole each leaf whose log does not reach back to all of `versions`. If rows may have gone,
/// the cache discards all but the survivors, so every leaf that is not among those comes too.
bool pull_partitions(const PublishedTable& table, const TableRequest& request,
                     const std::vector<VerifiedVersion>& versions, Snapshot snapshot,
                     RowGroupBuilder& builder, std::set<RowName>& sent, TableReply& reply) {
  std::vector<bool> stays(table.leaves.size(), true);
  for (const VerifiedVersion& version : versions) {
    for (std::size_t i = 0; i < stays.size(); ++i) stays[i] = stays[i] && version.logged[i];
  }
  if (std::ranges::any_of(versions, &VerifiedVersion::has_lost_rows)) {
    std::optional<SurvivingPartitions> surviving = surviving_partitions(table, stays);
    // A primary key has the column by which its table is partitioned, so every held row has it.
    if (!surviving || table.primary_key.empty()) return false;
    stays = std::move(surviving->leaves);
    reply.redefinition.survivors = std::move(surviving->rows);
  }
  for (std::size_t i = 0; i < stays.size() && !builder.over_limit(); ++i) {
    if (!stays[i] && !pull_whole(table.leaves[i], table, request, snapshot, builder, sent)) {
      return false;
    }
  }
  return true;
}

std::optional<double> find_threshold(const TableRequest::Top& top, Snapshot snapshot) {
  RunningQuery query(top.query, snapshot);
  const pg::Ordinal ordinal = query.columns().size() != 1 ? nullptr : pg::call([&] {
    return pg::ordinal_for(query.columns().front().type);
  });
  if (ordinal == nullptr) throw wire::Damaged("The query for a threshold must give one number.");
  std::optional<double> threshold;
  long rows_left = 1;
  query.fetch([&] { return std::exchange(rows_left, 0); },
              [&](TupleTableSlot* row) {
                if (row->tts_isnull[0]) return;
                threshold = pg::call([&] { return ordinal(row->tts_values[0]); });
              });
  query.close();
  return threshold;
}

void narrow(std::vector<Region>& regions, const TableRequest::Top& top, double threshold) {
  space::Interval kept;
  (top.descending ? kept.low : kept.high) = threshold;
  for (Region& region : regions) {
    auto cut = std::ranges::lower_bound(region.cuts, top.column, {}, &Cut::column);
    if (cut == region.cuts.end() || cut->column != top.column) {
      cut = region.cuts.insert(cut, {top.column, {}});
    }
    cut->interval = cut->interval & kept;
  }
}

/// Has `builder` gather what later tables follow from the one at `place`.
void pass_rows_on(const wire::SyncRequest& sync, int place, const PublishedTable& table,
                  RowGroupBuilder& builder, Joins& joins) {
  for (int later = 0; later < std::ssize(sync.tables); ++later) {
    for (const TableRequest::Follow& follow : sync.tables[later].follows) {
      if (follow.table >= later) throw wire::Damaged("A follow does not name an earlier table.");
      if (follow.table != place) continue;
      check_columns(follow.from, table);
      builder.pass_on(joins.try_emplace(&follow, table, follow.from).first->second);
    }
  }
}

/// For `table`, which is at `place`.
std::variant<TableReply, Reset> answer(wire::SyncRequest& sync, int place,
                                       const PublishedTable& table, Leniency leniency, Joins& joins,
                                       LogReader& log, Snapshot snapshot) {
  TableRequest& request = sync.tables[place];
  if (!table.refusal.empty()) return Reset{"the repository reports that " + table.refusal};
  const auto checked = verify_version(request.since, table, log);
  const auto* since = std::get_if<VerifiedVersion>(&checked);
  if (since == nullptr) return std::get<Reset>(checked);
  std::vector<VerifiedVersion> pulled;
  std::vector<Instant> pulled_since;
  for (const TableRequest::Pull& pull : request.pulls) {
    const auto verified =
        pull.since == request.since ? checked : verify_version(pull.since, table, log);
    if (const auto* reset = std::get_if<Reset>(&verified)) return *reset;
    pulled.push_back(std::get<VerifiedVersion>(verified));
    pulled_since.push_back(pulled.back().instant);
    // A cache of the first release may have borrowed rows from a later one.
    if (leniency == Leniency::strict && pulled.back().is_redefined()) return Reset{};
  }
  check_request(request, table);
  if (!has_unique_keys(request, table, snapshot)) {
    return Reset{"a unique key was dropped at the repository"};
  }

  TableReply reply;
  if (!tell_of_redefinition(table, *since, log, reply.redefinition)) {
    return Reset{unbounded_partition};
  }
  if (!tick(table, request, *since, leniency, log, snapshot, reply)) return Reset{unlogged_changes};
  if (request.top) reply.threshold = find_threshold(*request.top, snapshot);
  if (reply.threshold) narrow(request.wanted, *request.top, *reply.threshold);

  RowGroupBuilder builder(table, request.byte_limit);
  pass_rows_on(sync, place, table, builder, joins);
  auto sent = pull(table, request, pulled_since, log, snapshot, builder);
  if (!sent) return Reset{unlogged_changes};
  if (!pull_partitions(table, request, pulled, snapshot, builder, *sent, reply)) {
    return Reset{unbounded_partition};
  }
  fill(table, request, *sent, snapshot, builder);
  if (!find_rows(table, request, joins, snapshot, builder, reply)) {
    return Reset{"an index of a unique key was dropped at the repository"};
  }
  builder.deliver(reply);
  return reply;
}

TableReply reply_for(const Reset& reset, const PublishedTable& table, Leniency leniency,
                     const LogReader& log) {
  TableReply reply{TableReply::Status::reset};
  if (leniency == Leniency::strict) return reply;
  reply.redefinition.reason = pg::call([&] { return pg::to_client_encoding(reset.reason); });
  if (!reset.is_certain) reply.redefinition.outline = outline_of(table, log);
  return reply;
}

}  // namespace

DELTA_SQL_FUNCTION(delta_sync) {
  static wire::Recall recall;
  const std::string_view bytes = pg::bytes_of(PG_GETARG_DATUM(0));
  std::optional<wire::SyncRequest> read = wire::decode_any_request(bytes, recall);
  if (!read) return pg::datum_of("");  // The cache sends it again in full.
  wire::SyncRequest& request = *read;
  for (const TableRequest& table : request.tables) lock_table(table.publication);
  const LogLock log_tables;
  const ServingSnapshot snapshot = take_snapshot();
  LogReader log(log_tables, snapshot.get());

  wire::SyncReply reply{log.now().serial(), {}};
  Joins joins;
  // Such a request shows that the cache was upgraded, so its strict versions can be replaced.
  const bool is_brief = wire::kind_of(bytes) == wire::MessageKind::brief_sync_request;
  for (int place = 0; place < std::ssize(request.tables); ++place) {
    const TableRequest& asked = request.tables[place];
    const PublishedTable table = open_published(asked.publication, snapshot.get());
    const Leniency leniency = is_brief ? Leniency::lenient : leniency_of(asked.since);
    auto answered = answer(request, place, table, leniency, joins, log, snapshot.get());
    const auto* reset = std::get_if<Reset>(&answered);
    reply.tables.push_back(reset != nullptr ? reply_for(*reset, table, leniency, log)
                                            : std::get<TableReply>(std::move(answered)));
    // The cache has no use for rows that join with some which it does not get.
    if (reply.tables.back().status != TableReply::Status::ok) joins.clear();
  }
  return pg::datum_of(wire::encode(reply));
}

}  // namespace delta::repository
