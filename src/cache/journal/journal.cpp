#include "delta/cache/journal/journal.h"

#include <algorithm>
#include <boost/container/flat_map.hpp>
#include <boost/container/static_vector.hpp>
#include <tuple>

#include "delta/cache/journal/expenses.h"
#include "delta/cache/journal/trace.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/inbox.h"

extern "C" {
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/timestamp.h"
}

namespace delta::journal {
namespace {

constexpr std::size_t max_counters = 16384;
constexpr std::size_t max_entries = 2048;
constexpr std::size_t max_periods = 2048;

/// A finished run, as it is posted. Its tables, its reason and its query follow.
struct Run {
  TimestampTz at = 0;
  Oid database = InvalidOid;
  Oid user = InvalidOid;
  int pid = 0;
  policy::Route route = policy::Route::ship;
  double byte_cost = 1;
  Figures figures;
};

struct Journal {
  /// Database, table and user.
  using Key = std::tuple<Oid, Oid, Oid>;

  void apply(std::string_view record);

  /// Null if there are too many.
  Counters* counters_of(Oid database, Oid table, Oid user) {
    const Key key{database, table, user};
    if (counters.size() == max_counters && !counters.contains(key)) return nullptr;
    return &counters.try_emplace(key, Counters{table, user}).first->second;
  }

  /// Of all tables if `table` is invalid.
  void forget(Oid database, Oid table) {
    const Oid last = OidIsValid(table) ? table : OID_MAX;
    counters.erase(counters.lower_bound({database, table, 0}),
                   counters.upper_bound({database, last, OID_MAX}));
    for (Entry& entry : entries) {
      if (entry.database == database && (!OidIsValid(table) || entry.table == table)) {
        entry.database = InvalidOid;
      }
    }
    if (!OidIsValid(table)) history.forget(database);
  }

  boost::container::flat_map<
      Key, Counters, std::less<>,
      boost::container::static_vector<std::pair<Key, Counters>, max_counters>>
      counters;
  std::array<Entry, max_entries> entries;
  std::uint64_t recorded = 0;
  History<max_periods> history;
};

pg::Buffered<Journal> shared("delta journal", "delta journal inbox");

void add(Counters& counters, double share, pg::Traffic traffic, double ship_bytes,
         double byte_cost) {
  const auto sent = static_cast<double>(traffic.sent);
  const auto received = static_cast<double>(traffic.received);
  counters.bytes_sent += share * sent;
  counters.bytes_received += share * received;
  counters.bytes_saved += share * (ship_bytes - sent - received);
  counters.cost += share * (sent + received) * byte_cost;
  counters.cost_saved += share * (ship_bytes - sent - received) * byte_cost;
}

Totals totals_of(pg::Traffic traffic, double ship_bytes, double byte_cost) {
  const auto bytes = static_cast<double>(traffic.sent + traffic.received);
  return {{}, bytes, ship_bytes - bytes, bytes * byte_cost, (ship_bytes - bytes) * byte_cost};
}

/// As much of `text` as an entry's field of `size` holds, in whole characters.
std::string_view clipped(const char* text, int size) {
  const int length = static_cast<int>(strnlen(text, size + MAX_MULTIBYTE_CHAR_LEN));
  return {text,
          static_cast<std::size_t>(length < size ? length : pg_mbcliplen(text, length, size - 1))};
}

void take_text(std::string_view& record, char* field) {
  std::size_t size = 0;
  wire::flat::take(record, size);
  wire::flat::take_bytes(record, field, size);
  field[size] = '\0';
}

void put_text(std::string& record, std::string_view text) {
  wire::flat::put(record, text.size());
  record += text;
}

void Journal::apply(std::string_view record) {
  Run run;
  std::vector<Oid> tables;
  wire::flat::take(record, run);
  wire::flat::take(record, tables);
  const Figures& figures = run.figures;
  Entry& entry = entries[recorded++ % max_entries];
  entry = {run.at, run.database, run.user, run.pid, run.route, tables[0], figures};
  take_text(record, entry.reason);
  take_text(record, entry.query);

  Totals totals = totals_of(figures.traffic, figures.ship_bytes, run.byte_cost);
  totals.queries[static_cast<int>(run.route)] = 1;
  history.add(run.database, run.at / USECS_PER_SEC, totals);
  for (const Oid table : tables) {
    Counters* own = counters_of(run.database, table, run.user);
    if (own == nullptr) continue;
    ++own->queries[static_cast<int>(run.route)];
    add(*own, 1.0 / static_cast<double>(tables.size()), figures.traffic, figures.ship_bytes,
        run.byte_cost);
  }
}

}  // namespace

void record(const Decision& decision, Oid user, const char* query) {
  if (decision.tables.empty()) return;
  static std::string record;
  record.clear();
  wire::flat::put(record, Run{GetCurrentTimestamp(), MyDatabaseId, user, MyProcPid, decision.route,
                              decision.byte_cost, decision.figures});
  wire::flat::put(record, decision.tables);
  put_text(record, clipped(decision.reason.c_str(), sizeof Entry::reason));
  put_text(record, clipped(query == nullptr ? "" : query, sizeof Entry::query));
  shared.post(record);
}

void count_traffic(Oid table, Oid user, pg::Traffic traffic, double byte_cost) {
  const std::int64_t second = GetCurrentTimestamp() / USECS_PER_SEC;
  const auto journal = shared.lock();
  journal->history.add(MyDatabaseId, second, totals_of(traffic, 0, byte_cost));
  if (Counters* counters = journal->counters_of(MyDatabaseId, table, user)) {
    add(*counters, 1, traffic, 0, byte_cost);
  }
}

void count_peer_traffic(Oid table, Oid user, std::int64_t bytes, policy::Cost cost) {
  const std::int64_t second = GetCurrentTimestamp() / USECS_PER_SEC;
  const auto journal = shared.lock();
  journal->history.add(MyDatabaseId, second, {.cost = cost, .cost_saved = -cost});
  if (Counters* counters = journal->counters_of(MyDatabaseId, table, user)) {
    counters->peer_bytes += bytes;
    counters->cost += cost;
    counters->cost_saved -= cost;
  }
}

std::vector<Counters> counters() {
  std::vector<Counters> found;
  const auto journal = shared.lock();
  for (const auto& [key, counters] : journal->counters) {
    if (std::get<0>(key) == MyDatabaseId) found.push_back(counters);
  }
  return found;
}

std::vector<Entry> entries() {
  std::vector<Entry> found;
  const auto journal = shared.lock();
  for (std::size_t i = 0; i < max_entries; ++i) {
    const Entry& entry = journal->entries[(journal->recorded + i) % max_entries];
    if (entry.database == MyDatabaseId) found.push_back(entry);
  }
  return found;
}

std::vector<Period> history() {
  const auto journal = shared.lock();
  const std::span<const Period> periods = journal->history.of(MyDatabaseId);
  return {periods.begin(), periods.end()};
}

void reset() { forget_database(MyDatabaseId); }

void forget_table(Oid table) {
  shared.lock()->forget(MyDatabaseId, table);
  forget_expenses(MyDatabaseId, table);
}

void forget_database(Oid database) {
  shared.lock()->forget(database, InvalidOid);
  forget_trace(database);
  forget_expenses(database, InvalidOid);
}

}  // namespace delta::journal
