#include "delta/cache/routing/estimate.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

#include "delta/cache/planner/tree.h"
#include "delta/pg/ordinal.h"
#include "delta/pg/shared.h"

extern "C" {
#include "common/hashfn.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
}

namespace delta::routing {
namespace {

/// Protocol framing and a short query's SQL, until the true size has been seen.
constexpr double ship_overhead = 200;
constexpr double reply_framing = 50;
constexpr double top_overhead = 150;
/// Scattered keys share fewer of their bits than the ranges of a cover.
constexpr double bytes_to_name_key = 3;
/// Of a column that a query computes.
constexpr double computed_width = 5;
/// The weight of the latest observation.
constexpr double learning_rate = 0.1;
constexpr double few_rows = 50;
constexpr double few_bytes = 2000;

/// The ratio of two running means, which starts at one.
struct alignas(8) Ratio {
  void add(double seen, double expected) {
    numerator = static_cast<float>(seen + (1 - learning_rate) * numerator);
    denominator = static_cast<float>(expected + (1 - learning_rate) * denominator);
  }
  /// Observations much smaller than `prior` say little.
  double value(double prior = 1) const { return (numerator + prior) / (denominator + prior); }

  /// Together they fit an atomic word.
  float numerator = 0;
  float denominator = 0;
};

/// Every hit teaches one, so they are read and changed without a lock.
struct Correction {
  /// A race with this can credit an observation to the wrong subject, which only costs bytes.
  void begin_anew(std::uint64_t new_subject) {
    for (std::atomic<Ratio>* ratio : {&rows, &width, &overhead, &fill_bytes, &surprises}) {
      *ratio = Ratio{};
    }
    checks = policy::CheckAllowance{};
    subject = new_subject;
  }

  std::atomic<std::uint64_t> subject = 0;
  std::atomic<Ratio> rows;
  std::atomic<Ratio> width;
  std::atomic<Ratio> overhead;
  std::atomic<Ratio> fill_bytes;
  std::atomic<Ratio> surprises;
  std::atomic<policy::CheckAllowance> checks;
};
static_assert(std::atomic<Ratio>::is_always_lock_free &&
              std::atomic<policy::CheckAllowance>::is_always_lock_free);

/// A correction displaces any other that falls in its slot.
struct Corrections {
  mutable std::array<Correction, 4093> slots;
};
pg::Shared<Corrections> corrections("delta estimates");

Correction& slot_for(std::uint64_t subject) {
  static auto& slots = corrections.read()->slots;
  return slots[subject % slots.size()];
}

const Correction& correction_for(std::uint64_t subject) {
  static const Correction none;
  const Correction& correction = slot_for(subject);
  return correction.subject == subject ? correction : none;
}

template <typename Value, typename Change>
void change_correction(std::uint64_t subject, std::atomic<Value> Correction::*field,
                       const Change& change) {
  Correction& correction = slot_for(subject);
  if (correction.subject != subject) correction.begin_anew(subject);
  Value seen = correction.*field;
  Value changed;
  do {
    change(changed = seen);
  } while (!(correction.*field).compare_exchange_weak(seen, changed));
}

void learn(std::uint64_t subject, std::atomic<Ratio> Correction::*field, double seen,
           double expected) {
  change_correction(subject, field, [&](Ratio& ratio) { ratio.add(seen, expected); });
}

/// Of the columns, functions and operators in `tree`.
std::uint64_t hash_of_calls(const void* tree) {
  std::uint64_t hash = 0;
  pg::call([&] {
    planner::for_each_node(tree, [&](Node* node, int /*depth*/) {
      if (IsA(node, Var)) hash = hash_combine64(hash, castNode(Var, node)->varattno);
      if (IsA(node, FuncExpr)) hash = hash_combine64(hash, castNode(FuncExpr, node)->funcid);
      if (IsA(node, OpExpr)) hash = hash_combine64(hash, castNode(OpExpr, node)->opno);
      if (IsA(node, BoolExpr)) hash = hash_combine64(hash, castNode(BoolExpr, node)->boolop);
      if (IsA(node, NullTest)) hash = hash_combine64(hash, castNode(NullTest, node)->nulltesttype);
    });
  });
  return hash;
}

template <typename Test>
bool any_scan(std::span<const TableNeed> tables, const Test& test) {
  return std::ranges::any_of(
      tables, [&](const TableNeed& table) { return std::ranges::any_of(table.scans, test); });
}

bool has_unused_conditions(std::span<const TableNeed> tables) {
  return any_scan(tables, &ScanNeed::unused_conditions);
}

policy::Basis basis_of(std::span<const TableNeed> tables) {
  if (has_unused_conditions(tables)) return policy::Basis::guess;
  const bool by_position = std::ranges::all_of(tables, [](const TableNeed& table) {
    return std::ranges::all_of(table.scans, &ScanNeed::is_by_position_alone);
  });
  return by_position ? policy::Basis::density : policy::Basis::statistics;
}

/// The same for queries that differ only in their constants.
std::uint64_t form_of(const Query& query, std::span<const TableNeed> tables) {
  std::uint64_t form = 0;
  const auto mix = [&](std::uint64_t value) {
    form = hash_combine64(form, value) * 0x9e3779b97f4a7c15;
  };
  for (const List* list :
       {query.targetList, query.groupClause, query.distinctClause, query.rtable}) {
    mix(list_length(list));
  }
  // What `name <> $1` has shown says nothing of `name = $1`, nor `upper(text)` of `length(text)`.
  mix(hash_of_calls(has_unused_conditions(tables) ? planner::as_node(&query)
                                                  : planner::as_node(query.targetList)));
  mix(query.hasAggs ? 1 : 0);
  mix(query.limitCount != nullptr ? 1 : 0);
  for (const TableNeed& table : tables) {
    mix(table.probe.heap->id());
    for (const ScanNeed& scan : table.scans) {
      mix(std::hash<std::string>{}(scan.read_columns.mask()));
      mix(2 * scan.unused_conditions + (scan.is_by_value() ? 1 : 0));
      for (const coverage::Cut& cut : scan.region.cuts) mix(cut.column);
    }
  }
  return form;
}

std::optional<double> row_limit(const Query& query, const footprint::Footprint& footprint) {
  if (footprint.top) return static_cast<double>(footprint.top->limit);
  if (query.limitCount == nullptr) return std::nullopt;
  Node* limit = strip_implicit_coercions(query.limitCount);
  const pg::Ordinal ordinal = IsA(limit, Const) && !castNode(Const, limit)->constisnull
                                  ? pg::ordinal_for(exprType(limit))
                                  : nullptr;
  return ordinal == nullptr ? std::nullopt
                            : std::optional(ordinal(castNode(Const, limit)->constvalue));
}

/// Whether every row of every table can show in the result: there is no subquery to hide one.
bool is_flat(const Query& query) {
  for (const RangeTblEntry* entry : planner::each<RangeTblEntry>(query.rtable)) {
    if (entry->rtekind == RTE_SUBQUERY || entry->rtekind == RTE_CTE) return false;
  }
  return !query.hasSubLinks;
}

/// Of a join that passes keys on, whose fan-out is known. Missing if there is no such join.
std::optional<double> joined_rows(const Query& query, std::span<const TableNeed> tables) {
  space::Interval rows = space::Interval::none();
  for (const TableNeed& table : tables) {
    for (const ScanNeed& scan : table.scans) {
      if (scan.is_joined) rows = rows | space::Interval{scan.rows, scan.rows};
    }
  }
  if (rows.empty()) return std::nullopt;
  return is_flat(query) ? rows.high : rows.low;
}

/// Where in doubt it guesses low: the query then ships, and shows its true size.
double result_rows(const Query& query, std::span<const TableNeed> tables) {
  double rows = space::infinity;
  int scans = 0;
  for (const TableNeed& table : tables) {
    for (const ScanNeed& scan : table.scans) {
      rows = std::min(rows, scan.rows);
      ++scans;
    }
  }
  const bool grouped = query.groupClause != NIL || query.distinctClause != NIL;
  if (scans == 0 || (query.hasAggs && !grouped)) return 1;
  if (const std::optional<double> joined = joined_rows(query, tables)) {
    return grouped ? std::sqrt(*joined) : *joined;
  }
  // Anything may have happened in a subquery or a join.
  const auto* source =
      static_cast<const RangeTblEntry*>(query.rtable == NIL ? nullptr : linitial(query.rtable));
  const bool plain = scans == 1 && source != nullptr && source->rtekind == RTE_RELATION;
  return grouped || !plain ? std::sqrt(rows) : rows;
}

/// Only a table's own column is known to be wide. What is computed from one need not be.
double output_width(const Query& query, const Node* output, std::span<const TableNeed> tables) {
  if (!IsA(output, Var)) return computed_width;
  const auto* var = reinterpret_cast<const Var*>(output);
  const RangeTblEntry* source = rt_fetch(var->varno, query.rtable);
  for (const TableNeed& table : tables) {
    const store::Heap& heap = *table.probe.heap;
    if (source->rtekind != RTE_RELATION || source->relid != heap.record.table) continue;
    if (var->varattno == InvalidAttrNumber) return heap.packed_width(heap.all_columns);
    const int column = var->varattno > 0 ? heap.repository_columns.at(var->varattno - 1) : -1;
    if (column >= 0) return heap.packed_width({column});
  }
  return computed_width;
}

double result_width(const Query& query, std::span<const TableNeed> tables) {
  double width = tables.front().probe.heap->overheads().shipped_row;
  for (const TargetEntry* entry : planner::each<TargetEntry>(query.targetList)) {
    if (!entry->resjunk) width += output_width(query, planner::as_node(entry->expr), tables);
  }
  return width;
}

bool keeps_every_row(const Query& query) {
  return !query.hasAggs && !query.hasTargetSRFs && query.groupClause == NIL &&
         query.groupingSets == NIL && query.havingQual == nullptr && query.distinctClause == NIL &&
         query.limitCount == nullptr && query.limitOffset == nullptr;
}

bool reads_whole_table(const Query& query) {
  return list_length(query.rtable) == 1 &&
         linitial_node(RangeTblEntry, query.rtable)->rtekind == RTE_RELATION &&
         query.jointree->quals == nullptr && keeps_every_row(query);
}

}  // namespace

ShipEstimate::ShipEstimate(const Query& query, const footprint::Footprint& footprint,
                           std::span<const TableNeed> tables)
    : basis_(basis_of(tables)),
      is_whole_table_(reads_whole_table(query)),
      has_every_joined_row_(is_flat(query) && keeps_every_row(query)),
      form_(form_of(query, tables)),
      plain_rows_(result_rows(query, tables)),
      plain_width_(result_width(query, tables)) {
  const double limit =
      pg::call([&] { return row_limit(query, footprint).value_or(space::infinity); });
  plain_rows_ = std::min(plain_rows_, std::max(limit, 0.0));
  const Correction& correction = correction_for(form_);
  const Ratio rows = correction.rows;
  rows_ = std::min((plain_rows_ + 1) * rows.value(few_rows), std::max(limit, 0.0));
  // Such a condition may pass one row or all, until a query of this form has shown which.
  if (basis_ == policy::Basis::guess && rows.denominator == 0) rows_ = std::min(rows_, 1.0);
  row_width_ = plain_width_ * correction.width.load().value(few_bytes);
  overhead_ = ship_overhead * correction.overhead.load().value();
}

void ShipEstimate::learn_rows(double rows) const {
  if (form_ != 0) learn(form_, &Correction::rows, rows, plain_rows_ + 1);
}

void ShipEstimate::learn_traffic(double rows, pg::Traffic traffic) const {
  if (form_ == 0) return;
  learn(form_, &Correction::overhead, static_cast<double>(traffic.sent) + reply_framing,
        ship_overhead);
  const double payload = std::max(static_cast<double>(traffic.received) - reply_framing, 0.0);
  if (rows > 0) learn(form_, &Correction::width, payload, rows * plain_width_);
}

FillEstimate::FillEstimate(const TableNeed& table, const std::optional<footprint::TopN>& top)
    : heap_(table.probe.heap->id()) {
  const store::Heap& heap = *table.probe.heap;
  // What is held, and what the scans before the one in hand will bring.
  coverage::Regions expected = coverage::inside(table.probe.held, table.keys());
  for (const ScanNeed& scan : table.scans) {
    const double unplaced = scan.unplaced_rows();
    const double keys = scan.is_by_unique_key() ? unplaced : unplaced / scan.rows_per_key();
    rows += unplaced;
    link_bytes += unplaced * heap.packed_width(scan.region.columns) + keys * bytes_to_name_key;
    heap_bytes += unplaced * heap.heap_width(scan.region.columns);
    if (scan.missing.empty()) continue;
    const coverage::Regions held = coverage::inside(expected, scan.missing);
    const double share = table.fetched_share(scan, top);
    if (share < scan.wanted_share) link_bytes += top_overhead;
    // What smoothing adds is left out: it is paid for by later requests being shorter.
    coverage::Region wanted = scan.wanted();
    wanted.keys = scan.missing - coverage::covered(held, wanted.cuts, wanted.columns);
    // Rows that are there with other columns only get the ones that they lack.
    const space::RangeSet present =
        heap.has_primary_key() && heap.abilities().change_log
            ? wanted.keys & coverage::covered(held, wanted.cuts, heap.base_columns)
            : space::RangeSet{};
    const coverage::ColumnSet lacking =
        wanted.columns - coverage::columns_of(coverage::inside(held, present));
    const double added = share * scan.rows_under(wanted.keys - present);
    const double widened = share * scan.rows_under(present);

    rows += added + widened;
    link_bytes +=
        added * heap.packed_width(wanted.columns) +
        widened * heap.packed_width(lacking | coverage::ColumnSet(heap.description.primary_key)) +
        (scan.is_by_value() ? bytes_to_name_key : coverage::bytes_to_name_range) *
            static_cast<double>(wanted.keys.size());
    const auto objects = static_cast<double>(heap.tiling.count(wanted.keys));
    link_bytes +=
        added * heap.overheads().fetched_row + std::min(objects, added) * heap.overheads().digest;
    heap_bytes += added * heap.heap_width(wanted.columns) +
                  widened * (heap.heap_width(lacking) - heap.heap_width({}));
    coverage::gather(expected, wanted);
  }
  if (link_bytes == 0) return;
  plain_bytes_ = link_bytes + heap.overheads().fetch;
  link_bytes = plain_bytes_ * correction_for(heap_).fill_bytes.load().value(10 * few_bytes);
}

void FillEstimate::learn_bytes(double bytes) const {
  if (plain_bytes_ > 0) learn(heap_, &Correction::fill_bytes, bytes, plain_bytes_);
}

double bytes_to_find_changes(const store::Heap& heap, double objects) {
  // The digests of a few are listed. Many are named in groups, and those of one group listed.
  return heap.overheads().digest * std::min(objects, 3 * std::sqrt(objects));
}

policy::CheckAllowance check_allowance(const store::Heap& heap) {
  return correction_for(heap.id()).checks;
}

void book_check(const store::Heap& heap, double checked, double result, bool shipped) {
  change_correction(heap.id(), &Correction::checks,
                    [&](policy::CheckAllowance& checks) { checks.book(checked, result, shipped); });
}

bool worth_asking_for_changes(const TableNeed& table) {
  // A round trip is worth more than its few bytes: the analyst waits for it.
  constexpr double round_trip_bytes = 800;
  return coverage::naming_bytes(table.probe.held) <=
         round_trip_bytes * correction_for(table.probe.heap->id()).surprises.load().value(0.5);
}

void learn_surprise(const store::Heap& heap, bool surprised) {
  learn(heap.id(), &Correction::surprises, surprised ? 1 : 0, 1);
}

}  // namespace delta::routing
