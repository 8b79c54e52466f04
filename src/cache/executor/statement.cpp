// Gives all runs of a statement one instant for each server.
//
// A lone run needs nothing: whatever it reads is of one instant. Several runs share one snapshot of
// the store if all their footprints are known and held. Otherwise they pin a snapshot at the
// repository, and each may use the store where that is valid at the snapshot.

#include "delta/cache/executor/statement.h"

#include <algorithm>
#include <list>
#include <map>
#include <string_view>

#include "delta/cache/executor/decision_slot.h"
#include "delta/cache/executor/decisions.h"
#include "delta/cache/executor/written_servers.h"
#include "delta/cache/planner/locks.h"
#include "delta/cache/planner/row_identity.h"
#include "delta/cache/planner/tree.h"
#include "delta/cache/planner/whole_write.h"
#include "delta/cache/routing/router.h"
#include "delta/cache/routing/timeline.h"
#include "delta/pg/clock.h"
#include "delta/pg/explain.h"
#include "delta/pg/hook.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/module.h"
#include "delta/source/remote/connection_pool.h"

extern "C" {
#include "catalog/pg_class.h"
#include "executor/executor.h"
#include "miscadmin.h"
}

namespace delta::executor {
namespace {

using journal::Decision;
using routing::Router;

class Statement;

class Node final : public Reader {
 public:
  Node(Statement& statement, const planner::Part& part, Parameters fixed)
      : statement(statement), part(part), fixed(std::move(fixed)) {
    // A cursor reads as whoever opened it, and whose privileges were checked then.
    if (!OidIsValid(part.user)) this->part.user = GetUserId();
  }

  std::unique_ptr<pg::Rows> open(const Run& run) override;
  void replace_query(Query* query) override { part = {query, part.server, part.user}; }
  void explain(ExplainState* state) override;
  std::optional<Decision> expected();

  Statement& statement;
  planner::Part part;
  Parameters fixed;
  /// Its run, if the statement has found that held in the shared snapshot.
  std::unique_ptr<Router> held_run;
  bool has_run = false;
  /// It runs in the remote transaction, and shows the newest version of each row.
  bool locks = false;
  /// Empty unless its rows can only come from the repository.
  std::string_view reason_to_ship;
  DecisionSlot decided = std::make_shared<std::optional<Decision>>();
};

class Statement {
 public:
  explicit Statement(EState* estate)
      : estate_(estate), written_servers_(written_servers(estate->es_plannedstmt)) {
    open_statements.push_back(this);
  }
  Statement(const Statement&) = delete;
  Statement& operator=(const Statement&) = delete;
  ~Statement() { std::erase(open_statements, this); }

  static Statement* of(EState* estate) {
    const auto found = std::ranges::find(open_statements, estate, &Statement::estate_);
    return found == open_statements.end() ? nullptr : *found;
  }

  Node& add_node(const planner::Part& part, Reader::Parameters fixed) {
    Node& node = nodes.emplace_back(*this, part, std::move(fixed));
    if (std::ranges::count(written_servers_, part.server) > 0) {
      node.locks = pg::call([&] { return planner::locks_rows(part.query); });
      node.reason_to_ship = "the statement writes or locks rows on the server";
    } else if (pg::call([&] { return planner::returns_identity(part.query); })) {
      node.reason_to_ship = "the query reads ctid";
    }
    return node;
  }

  std::unique_ptr<pg::Rows> open(Node& node, const Reader::Run& run) {
    if (!std::exchange(has_run_, true)) {
      for (const Oid server : written_servers_) share_instant_with_locks(server);
    }
    Line& line = lines_[node.part.server];
    if (line.sharing == Sharing::undecided && !node.locks) {
      line.sharing = choose_sharing(node, run, line);
    }

    const bool to_the_end = run.to_the_end && is_read_in_full;
    std::unique_ptr<Router> router;
    std::unique_ptr<pg::Rows> rows;
    if (line.sharing == Sharing::store) {
      router = node.held_run ? std::move(node.held_run) : find_again(node, run, line);
      // Once a row of the shared snapshot has been shown, no other instant may be.
      rows = router->open_held(to_the_end, !std::exchange(line.has_shown_store, true));
      if (!rows) {
        line.sharing = stop_sharing_store(line, node.part.server);
        source_for(node.part);
        rows = router->ship_abandoned(to_the_end);
      }
    } else {
      // Each run of a part that the plan repeats may take as long to analyse as the first.
      if (std::exchange(node.has_run, true)) budget_.renew();
      router = route(node, run.parameters);
      rows = router->open(to_the_end);
      line.has_opened_last = line.sharing == Sharing::lone;
    }
    return tallied_rows(std::move(router), std::move(rows), node.decided, decided_,
                        estate_->es_sourceText);
  }

  std::unique_ptr<Router> route(const Node& node, ParamListInfo parameters) {
    return route(node, parameters, budget_);
  }

  std::list<Node> nodes;
  /// Its caller asked for all its rows at once. No plan shows that a cursor will fetch only a few.
  bool is_read_in_full = false;

 private:
  enum class Sharing { undecided, lone, store, pinned };

  /// The statement's dealings with one server.
  struct Line {
    Sharing sharing = Sharing::undecided;
    /// One for each user. The first leads, if they are pinned.
    std::vector<std::shared_ptr<source::Source>> sources;
    routing::StoreLookup::Snapshot snapshot;
    bool has_shown_store = false;
    bool has_opened_last = false;
  };

  std::unique_ptr<Router> route(const Node& node, ParamListInfo parameters, space::Budget& budget) {
    auto router =
        std::make_unique<Router>(node.part, parameters, source_for(node.part), start_, budget);
    router->must_ship(node.reason_to_ship);
    return router;
  }

  std::shared_ptr<source::Source> source_for(const planner::Part& part) {
    Line& line = lines_[part.server];
    auto found = std::ranges::find(line.sources, part.user, &source::Source::user);
    if (found == line.sources.end()) {
      found = line.sources.insert(found, source::open(part.server, part.user));
      (*found)->look_from(viewpoint_.number());
      (*found)->will_read([this, &part] { return tables_read_like(part); });
    }
    if (line.sharing == Sharing::pinned && (*found)->abilities().snapshots && !(*found)->pinned()) {
      const auto leader = std::ranges::find_if(line.sources, &source::Source::pinned);
      (*found)->pin(leader == line.sources.end() ? nullptr : leader->get());
    }
    return *found;
  }

  /// Those of every part with the same server and user.
  std::vector<Oid> tables_read_like(const planner::Part& part) const {
    std::vector<Oid> tables;
    for (const Node& node : nodes) {
      if (node.part.server != part.server || node.part.user != part.user) continue;
      pg::call([&] {
        planner::for_each_entry(node.part.query, [&](const RangeTblEntry* entry, int) {
          if (entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_FOREIGN_TABLE) {
            tables.push_back(entry->relid);
          }
        });
      });
    }
    return tables;
  }

  /// At READ COMMITTED a read that locks rows takes a snapshot of its own, and could find a new row
  /// whose partner the other reads have missed. Only a remote transaction that keeps one snapshot
  /// prevents that, and it is too late for one after a write.
  void share_instant_with_locks(Oid server) const {
    // A write that ships whole reads too, after the reads that give it its parameters.
    const Plan* top = estate_->es_plannedstmt->planTree;
    bool locks = top->type == T_CustomScan &&
                 reinterpret_cast<const CustomScan*>(top)->methods == &planner::write_node_methods;
    int reads = locks ? 1 : 0;
    int targets = 0;
    for (const Node& node : nodes) {
      if (node.part.server != server) continue;
      ++reads;
      locks = locks || node.locks;
      targets += pg::call([&] { return planner::returns_identity(node.part.query); }) ? 1 : 0;
    }
    if (!locks || reads < 2 || remote::transaction_keeps_snapshot()) return;
    if (!source::has_written_anywhere()) return remote::keep_snapshot_from_now();
    // The partitions of one table do not decide each other's fate.
    if (targets == reads) return;
    throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot lock rows in one of several reads of a server after a write",
                    "Use REPEATABLE READ, or make this the transaction's first write.",
                    "At READ COMMITTED, the reads would not show one instant.");
  }

  bool may_read(Oid server) const {
    const auto line = lines_.find(server);
    if (line != lines_.end() && line->second.has_opened_last) return false;
    return std::ranges::any_of(nodes, [&](const Node& node) {
      return node.part.server == server &&
             !pg::call([&] { return planner::locks_rows(node.part.query); });
    });
  }

  Sharing choose_sharing(const Node& first, const Reader::Run& run, Line& line) {
    std::vector<Node*> readers;
    for (Node& node : nodes) {
      if (node.part.server == first.part.server && !node.locks) readers.push_back(&node);
    }
    if (readers.size() == 1 && run.last) return Sharing::lone;
    if (!routing::obstacle_to_all(*source_for(first.part)) && all_held(readers, line))
      return Sharing::store;
    return stop_sharing_store(line, first.part.server);
  }

  Sharing stop_sharing_store(Line& line, Oid server) {
    for (Node& node : nodes) {
      if (node.part.server == server) node.held_run.reset();
    }
    line.snapshot.reset();
    return Sharing::pinned;
  }

  bool all_held(const std::vector<Node*>& readers, Line& line) {
    const auto may_be_held = [](const Node* node) {
      return node->fixed && node->reason_to_ship.empty();
    };
    if (!std::ranges::all_of(readers, may_be_held)) return false;
    const Oid server = readers.front()->part.server;
    const coverage::Window window = routing::timeline::window(server, start_);
    line.snapshot = std::make_shared<const pg::LatestSnapshot>();
    coverage::Validity all;
    for (Node* node : readers) {
      const ParamListInfo parameters = node->fixed();
      if (parameters == nullptr) return false;
      node->held_run = route(*node, parameters);
      if (node->held_run->would_rather_ship()) return false;
      const std::optional<coverage::Validity> validity = node->held_run->held_in(line.snapshot);
      if (!validity || !window.admits(all = all & *validity)) return false;
    }
    routing::timeline::saw_stored(server, window, all);
    return true;
  }

  /// For a node that runs again, with the same parameters. It is too late to ship, and the same
  /// work has fitted the budget once.
  std::unique_ptr<Router> find_again(const Node& node, const Reader::Run& run, const Line& line) {
    static space::Budget unlimited = space::Budget::unlimited();
    std::unique_ptr<Router> router = route(node, run.parameters, unlimited);
    if (router->held_in(line.snapshot)) return router;
    throw pg::Error(ERRCODE_T_R_SERIALIZATION_FAILURE,
                    "the cached rows were dropped during the statement", "Try again.");
  }

  static inline std::vector<Statement*> open_statements;

  EState* estate_;
  std::vector<Oid> written_servers_;
  coverage::Moment start_ = pg::monotonic_now();
  source::Viewpoint viewpoint_{[this](Oid server) { return may_read(server); }};
  space::Budget budget_;
  bool has_run_ = false;
  std::map<Oid, Line> lines_;
  DecisionSlot decided_ = std::make_shared<std::optional<Decision>>();
};

std::unique_ptr<pg::Rows> Node::open(const Run& run) { return statement.open(*this, run); }

std::optional<Decision> Node::expected() {
  const ParamListInfo parameters = fixed ? fixed() : nullptr;
  if (parameters == nullptr) return std::nullopt;
  return statement.route(*this, parameters)->preview();
}

void Node::explain(ExplainState* state) {
  explain_decision(*decided || state->analyze ? *decided : expected(), state);
}

ExecutorRun_hook_type previous_run = nullptr;

/// The rest of the hook's arguments differ between versions.
template <typename... Rest>
void note_row_count(QueryDesc* query, ScanDirection direction, uint64 count, Rest... rest) {
  if (Statement* statement = Statement::of(query->estate)) statement->is_read_in_full = count == 0;
  (previous_run != nullptr ? previous_run : standard_ExecutorRun)(query, direction, count, rest...);
}

}  // namespace

Reader& Reader::enrol(EState* estate, const planner::Part& part, Parameters fixed) {
  pg::require_preload();
  pg::install_once<ExecutorRun_hook_type{note_row_count}>(ExecutorRun_hook, previous_run);
  Statement* statement = Statement::of(estate);
  if (statement == nullptr) statement = pg::make_in<Statement>(estate->es_query_cxt, estate);
  return statement->add_node(part, std::move(fixed));
}

std::optional<Decision> expected_decision(EState* estate) {
  Statement* statement = Statement::of(estate);
  if (statement == nullptr) return std::nullopt;
  std::optional<Decision> all;
  for (Node& node : statement->nodes) {
    const decision::Ship unknown{decision::Cause::depends_on_other_rows};
    add_to(all, node.expected().value_or(Decision{policy::Route::ship, unknown.reason()}));
  }
  return all;
}

}  // namespace delta::executor
