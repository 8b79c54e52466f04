// delta.advice. It is worked out when it is read, from what runs have cost and from the present
// definitions, so advice that has been followed is gone. No repository is asked.

#include <algorithm>
#include <map>

#include "delta/cache/inspect/better_partitioning.h"
#include "delta/cache/inspect/rights.h"
#include "delta/cache/journal/journal.h"
#include "delta/core/space/curve_kind.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/module.h"
#include "delta/pg/result_set.h"
#include "delta/source/remote/option_values.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/profile.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "commands/extension.h"
#include "foreign/foreign.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
}

namespace delta::inspect {
namespace {

using Expenses = std::vector<journal::Expense>;

/// A partitioning that has saved this many times what another would is left alone.
constexpr double proven_worth = 10;

struct Advice {
  const char* kind;
  std::string text;
  const char* run_at;
  std::string sql;
  /// What following it would have spared.
  Expenses expenses;
};

std::string name_in_sql(const char* schema, const char* name) {
  return pg::call([&] { return quote_qualified_identifier(schema, name); });
}

std::string name_at_cache(Oid table) {
  return pg::call([&] {
    return quote_qualified_identifier(get_namespace_name(get_rel_namespace(table)),
                                      get_rel_name(table));
  });
}

/// As `partition_by` is written.
std::string notation(const space::CurveKind& curve, std::vector<std::string> columns) {
  for (std::string& column : columns) {
    // It has no keywords, so `dec` needs no quotes.
    const bool is_plain = column.find_first_not_of("abcdefghijklmnopqrstuvwxyz_") == column.npos;
    if (!is_plain) column = name_in_sql(nullptr, column.c_str());
  }
  return std::string(curve.name) + "(" + remote::joined(columns) + ")";
}

/// `ADD name 'value'`, or SET if `options` has it.
std::string option_change(List* options, const std::string& name, const std::string& value) {
  const bool is_set =
      std::ranges::count(remote::read_options(options), name, &remote::Option::name) > 0;
  return (is_set ? "SET " : "ADD ") + name + " " + remote::literal(value);
}

std::optional<Advice> advise_listing(Oid server_id, Oid extension, const Expenses& expenses) {
  const char* name = pg::call([&] { return get_extension_name(extension); });
  if (name == nullptr ||
      std::ranges::count(remote::server_options(server_id).extensions, extension) > 0) {
    return std::nullopt;
  }
  const ForeignServer* server = pg::call([&] { return GetForeignServer(server_id); });
  std::string list;
  for (const remote::Option& option : remote::read_options(server->options)) {
    if (option.name == "extensions" && !remote::as_names(option).empty())
      list = option.value + ", ";
  }
  return Advice{
      "extensions",
      std::string("Extension ") + name + " is at both ends, but server " + server->servername +
          " does not list it, so rows are fetched for its functions to run at the cache.",
      "cache",
      "ALTER SERVER " + name_in_sql(nullptr, server->servername) + " OPTIONS (" +
          option_change(server->options, "extensions", list + name_in_sql(nullptr, name)) + ")",
      expenses};
}

/// Advises on how one table is cached.
class TableAdviser {
 public:
  TableAdviser(Oid table, store::HeapPointer heap, const Expenses& expenses)
      : table_(table),
        heap_(std::move(heap)),
        expenses_(expenses),
        options_(remote::table_options(table)),
        delta_(remote::known_extension(options_.server, "delta")) {}

  std::optional<Advice> advise() const {
    if (heap_) return advise_partitioning();
    const auto latest = std::ranges::max_element(expenses_, {}, &journal::Expense::at);
    if (!latest->was_unpublished || !expects_publication()) return std::nullopt;
    const std::optional<Proposal> proposal = propose();
    if (!delta_ && remote::knows_extensions(options_.server)) {
      return Advice{"tracking",
                    "The table is not cached, since its server does not have Delta. Checksums can "
                    "find its changes.",
                    "cache", alter_sql(proposal, true), expenses_};
    }
    return Advice{"publish", "The table is not cached, since it is not published.", "repository",
                  publish_sql(proposal), expenses_};
  }

 private:
  bool expects_publication() const {
    return options_.tracking == remote::Tracking::automatic ||
           options_.tracking == remote::Tracking::log;
  }

  bool is_first_release() const { return delta_ && delta_->version == "1.0"; }

  /// An archive can be searched by `key` only through an index, of which nothing is known here. So
  /// that is proposed only for want of another curve.
  std::optional<Proposal> propose() const {
    const bool is_archive = !expects_publication() || !delta_;
    std::optional<Proposal> proposal =
        better_partitioning(table_, heap_.get(), expenses_, !is_archive && !is_first_release());
    if (proposal || !is_archive) return proposal;
    return better_partitioning(table_, heap_.get(), expenses_, true);
  }

  double bytes_saved() const {
    double saved = 0;
    for (const journal::Counters& counters : journal::counters()) {
      if (counters.table == table_ && may_see(counters.user)) saved += counters.bytes_saved;
    }
    return saved;
  }

  std::optional<Advice> advise_partitioning() const {
    const std::optional<Proposal> proposal = propose();
    if (!proposal ||
        bytes_saved() > proven_worth * static_cast<double>(bytes_of(proposal->served))) {
      return std::nullopt;
    }
    return Advice{"partition_by",
                  "Shipped queries search the table by " + remote::joined(proposal->here, " and ") +
                      ", but its rows are not placed by that. A change drops its cached rows.",
                  expects_publication() ? "repository" : "cache",
                  expects_publication() ? publish_sql(proposal) : alter_sql(proposal, false),
                  proposal->served};
  }

  std::string publish_sql(const std::optional<Proposal>& proposal) const {
    std::string arguments =
        remote::literal(name_in_sql(options_.schema_name.c_str(), options_.table_name.c_str()));
    if (proposal || is_first_release()) {
      arguments += ", partition_by => " +
                   remote::literal(proposal ? notation(*proposal->curve, proposal->there) : "none");
    }
    return "SELECT delta.publish(" + arguments + ")";
  }

  std::string alter_sql(const std::optional<Proposal>& proposal, bool adds_tracking) const {
    List* options = pg::call([&] { return GetForeignTable(table_)->options; });
    std::vector<std::string> changes;
    if (adds_tracking) changes.push_back(option_change(options, "tracking", "checksum"));
    if (proposal) {
      changes.push_back(
          option_change(options, "partition_by", notation(*proposal->curve, proposal->here)));
    }
    if (proposal && options_.depth) changes.emplace_back("DROP depth");
    return "ALTER FOREIGN TABLE " + name_at_cache(table_) + " OPTIONS (" + remote::joined(changes) +
           ")";
  }

  Oid table_;
  store::HeapPointer heap_;
  const Expenses& expenses_;
  remote::TableOptions options_;
  std::optional<remote::RemoteExtension> delta_;
};

/// Under any mapping, since all have the same partitioning. Null if there is none.
store::HeapPointer any_heap_of(Oid table, std::span<const store::HeapRecord> records) {
  for (const store::HeapRecord& record : records) {
    if (record.table != table) continue;
    if (store::HeapPointer heap = store::open_heap(record.heap, AccessShareLock)) return heap;
  }
  return nullptr;
}

std::vector<Advice> all_advice() {
  std::map<Oid, Expenses> by_table;
  std::map<std::pair<Oid, Oid>, Expenses> by_server_and_extension;
  for (const journal::Expense& expense : journal::expenses()) {
    const journal::Expense::Subject& subject = expense.subject;
    if (!may_see(subject.user)) continue;
    pg::call([&] { LockRelationOid(subject.table, AccessShareLock); });
    if (!remote::is_delta_table(subject.table)) continue;
    if (OidIsValid(subject.unlisted_extension)) {
      const Oid server = pg::call([&] { return GetForeignTable(subject.table)->serverid; });
      by_server_and_extension[{server, subject.unlisted_extension}].push_back(expense);
    } else {
      by_table[subject.table].push_back(expense);
    }
  }

  std::vector<Advice> all;
  for (const auto& [subject, expenses] : by_server_and_extension) {
    if (auto advice = advise_listing(subject.first, subject.second, expenses)) {
      all.push_back(std::move(*advice));
    }
  }
  const pg::LatestSnapshot snapshot;
  const std::vector<store::HeapRecord> heaps = store::Catalog(snapshot.get()).heaps();
  for (const auto& [table, expenses] : by_table) {
    if (auto advice = TableAdviser(table, any_heap_of(table, heaps), expenses).advise()) {
      all.push_back(std::move(*advice));
    }
  }
  std::ranges::stable_sort(all, {},
                           [](const Advice& advice) { return -bytes_of(advice.expenses); });
  return all;
}

}  // namespace
}  // namespace delta::inspect

using namespace delta;

DELTA_SQL_FUNCTION(delta_read_advice) {
  pg::require_preload();
  pg::ResultSet result(fcinfo);
  for (const inspect::Advice& advice : inspect::all_advice()) {
    const journal::Expense& dearest =
        *std::ranges::max_element(advice.expenses, {}, &journal::Expense::most_bytes);
    std::int64_t runs = 0;
    for (const journal::Expense& expense : advice.expenses) runs += expense.runs;
    result.add({advice.kind, dearest.subject.table, runs, inspect::bytes_of(advice.expenses),
                advice.text, advice.run_at, advice.sql + ";", dearest.query});
  }
  return 0;
}
