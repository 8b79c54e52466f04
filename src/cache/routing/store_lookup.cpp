#include "delta/cache/routing/store_lookup.h"

#include <algorithm>

#include "delta/cache/footprint/comparisons.h"
#include "delta/cache/local/rewritten_calls.h"
#include "delta/cache/local/row_buffer.h"
#include "delta/cache/local/run.h"
#include "delta/cache/routing/asked_values.h"
#include "delta/cache/routing/shipped_rows.h"
#include "delta/cache/store/units.h"

namespace delta::routing {
namespace {

using decision::Cause;
using decision::Ship;

}  // namespace

StoreLookup::StoreLookup(const planner::Part& part, ParamListInfo parameters, space::Budget& budget)
    : part_(part),
      parameters_(parameters),
      budget_(budget),
      instance_(footprint::instance_of(part, parameters)) {
  if (instance_) {
    const auto& comparisons = instance_->form->kept<footprint::Comparisons>(*instance_->form);
    is_bounded_ = comparisons.are_all();
    if (is_bounded_) footprint_ = comparisons.footprint(part, parameters, instance_->inputs);
  }
  if (!is_bounded_) footprint_ = footprint::unbounded_footprint(part);
}

std::vector<Oid> StoreLookup::foreign_tables() const {
  std::vector<Oid> tables;
  for (const footprint::ScanFootprint& scan : footprint_.scans) {
    if (std::ranges::count(tables, scan.table) == 0) tables.push_back(scan.table);
  }
  return tables;
}

Obstacle StoreLookup::prepare(const HeapFinder& find) {
  std::vector<TableNeed> tables;
  paths_ = {};
  tables_.clear();
  for (const Oid table : foreign_tables()) {
    const auto [heap, refusal] = find(table);
    if (!heap) return Ship{Cause::no_heap, refusal};
    tables.push_back({{}, {heap}});
  }
  if (tables.empty()) return Ship{Cause::no_footprint};

  Obstacle obstacle;
  budget_.add_terms(is_bounded_ ? instance_->form->nodes()
                                : footprint::count_terms(part_, parameters_));
  budget_.charge([&] {
    if (!is_bounded_) obstacle = add_bounds();
    if (!obstacle) obstacle = add_needs(tables);
    if (!obstacle) paths_.choose(footprint_, tables);
  });
  if (!obstacle) tables_ = std::move(tables);
  return obstacle;
}

Obstacle StoreLookup::add_bounds() {
  if (const char* reason = local::reason_to_ship(part_.query, parameters_)) {
    return Ship{Cause::beyond_extension_limits, reason};
  }
  footprint::add_bounds(footprint_, part_, parameters_);
  return std::nullopt;
}

Obstacle StoreLookup::add_needs(std::vector<TableNeed>& tables) const {
  for (TableNeed& table : tables) {
    const store::Heap& heap = *table.probe.heap;
    for (const footprint::ScanFootprint& scan : footprint_.scans) {
      if (scan.table != heap.record.table) continue;
      std::optional<ScanNeed> need = ScanNeed::of(scan, heap);
      if (!need) return Ship{Cause::unreadable_column};
      if (!heap.is_asked_by_value() && store::reaches_too_many_objects(heap, need->reach())) {
        return Ship{Cause::too_many_objects};
      }
      if (footprint_.top) need->cut_before_top(footprint_.top->column);
      table.scans.push_back(std::move(*need));
    }
  }
  return std::nullopt;
}

Obstacle StoreLookup::probe(TableNeed& table) {
  const store::HeapPointer& heap = table.probe.heap;
  source::KeyValues values;
  if (heap->is_asked_by_value()) {
    Obstacle obstacle;
    budget_.charge([&] { obstacle = gather_values(table.scans, values); });
    if (obstacle) {
      for (ScanNeed& scan : table.scans) scan.missing = scan.region.keys;
      return obstacle;
    }
  }
  std::optional<store::Probe> probe = probe_of(heap, table.reach(), snapshot_->get(), may_glance_);
  if (!probe) return Ship{Cause::rows_dropped};
  if (!values.empty()) probe->mean(std::move(values));
  table.probe = std::move(*probe);
  budget_.charge([&] { table.match(); });
  return std::nullopt;
}

std::size_t StoreLookup::unfetchable_lookups() const {
  std::size_t count = 0;
  for (const TableNeed& table : tables_) {
    if (table.probe.heap->abilities().change_log) continue;
    count += std::ranges::count_if(table.scans, &ScanNeed::is_by_unique_key);
  }
  return count;
}

Obstacle StoreLookup::look(Snapshot snapshot) {
  snapshot_ = snapshot ? std::move(snapshot) : std::make_shared<const pg::LatestSnapshot>();
  threshold_.reset();
  fills_.clear();
  drop_trial();
  const std::size_t lookups = unfetchable_lookups();
  budget_.charge([&] { paths_.narrow(snapshot_->get()); });
  for (TableNeed& table : tables_) {
    if (Obstacle obstacle = probe(table)) return obstacle;
  }
  // Such a scan now needs all that its filter reaches, which is not what the policy agreed to.
  if (unfetchable_lookups() < lookups && !is_complete()) return Ship{Cause::lookup_unanswered};
  paths_.expect_the_rest();
  if (const std::optional<int> column = top_column(); column && !is_complete()) {
    TableNeed& table = tables_[0];
    budget_.charge([&] {
      threshold_ = table.scans[0].match_top(table.probe.held, *column, footprint_.top->descending);
    });
  }
  return std::nullopt;
}

void StoreLookup::look_closer() {
  may_glance_ = false;
  for (TableNeed& table : tables_) {
    if (table.probe.unlisted) table.probe.list(table.reach(), snapshot_->get());
  }
}

const std::vector<FillEstimate>& StoreLookup::fills() const {
  while (fills_.size() < tables_.size()) {
    budget_.charge([&] { fills_.emplace_back(tables_[fills_.size()], footprint_.top); });
  }
  return fills_;
}

bool StoreLookup::has_only_glanced() const {
  return std::ranges::any_of(
      tables_, [](const TableNeed& table) { return table.probe.unlisted.has_value(); });
}

std::int64_t StoreLookup::objects() const {
  std::int64_t objects = 0;
  for (const TableNeed& table : tables_) objects += table.probe.heap->tiling.count(table.keys());
  return objects;
}

void StoreLookup::confirm(const store::Receipt& receipt) {
  for (TableNeed& table : tables_) {
    table.probe.checked.serial = receipt.serial;
    table.probe.checked.at = receipt.at;
  }
}

bool StoreLookup::is_complete() const { return std::ranges::all_of(tables_, &TableNeed::is_held); }

bool StoreLookup::may_be_held() const { return threshold_ || trial_ || is_complete(); }

bool StoreLookup::is_held() {
  if (const std::optional<coverage::Cut> threshold = std::exchange(threshold_, std::nullopt)) {
    std::vector<store::TableView> cut_views = views();
    cut_views[0].cut = threshold;
    auto rows = std::make_unique<local::RowBuffer>(*part_.query);
    rows->take_all(*local::run(part_, parameters_, std::move(cut_views), snapshot_->get(), true));
    // Any row that is not held sorts after all of these.
    const bool accepted = rows->count() >= footprint_.top->limit;
    trial_ = std::move(rows);
    if (!accepted) drop_trial();
  }
  return trial_ || is_complete();
}

void StoreLookup::drop_trial() {
  if (trial_) std::exchange(trial_, nullptr)->close();
}

bool StoreLookup::has_stale_objects() const {
  return std::ranges::any_of(tables_, [](const TableNeed& table) {
    return std::ranges::any_of(table.probe.reached(table.keys()),
                               [&](const auto* object) { return object->is_stale(); });
  });
}

coverage::Validity StoreLookup::validity() const {
  coverage::Validity all = paths_.validity();
  for (const TableNeed& table : tables_) all = all & table.validity();
  return all;
}

std::vector<store::TableView> StoreLookup::views() const {
  std::vector<store::TableView> views;
  for (const TableNeed& table : tables_) views.push_back(table.view());
  return views;
}

std::unique_ptr<pg::Rows> StoreLookup::open(bool to_the_end) {
  if (trial_) return std::move(trial_);
  return local::run(part_, parameters_, views(), snapshot_->get(), to_the_end, instance_);
}

std::optional<int> StoreLookup::top_column() const {
  if (!footprint_.top || footprint_.scans.size() != 1 || tables_[0].scans[0].is_by_unique_key()) {
    return std::nullopt;
  }
  const store::Heap& heap = *tables_[0].probe.heap;
  const int column = heap.repository_columns.at(footprint_.top->column);
  return heap.has_primary_key() && column >= 0 ? std::optional(column) : std::nullopt;
}

std::optional<wire::TableRequest::Top> StoreLookup::top_request(source::Source& source) const {
  const std::optional<int> column = top_column();
  if (!column) return std::nullopt;
  // With so few rows there will be no threshold, and asking for one costs more than a few rows.
  const footprint::TopN& top = *footprint_.top;
  if (tables_[0].scans[0].rows < static_cast<double>(top.limit + top.offset)) return std::nullopt;
  Query* query = footprint::threshold_query(part_, top);
  return {{*column, top.descending, query_for(source, query, parameters_)}};
}

std::string StoreLookup::unbounded_by() const {
  std::vector<const footprint::ScanFootprint*> unbounded;
  for (const TableNeed& table : tables_) {
    const space::Curve& curve = table.probe.heap->description.curve;
    std::size_t next = 0;
    for (const footprint::ScanFootprint& scan : footprint_.scans) {
      if (scan.table != table.probe.heap->record.table) continue;
      const bool whole = table.scans[next++].region.keys.contains(curve.home_keys());
      if (whole && curve.dimensions() > 0) unbounded.push_back(&scan);
    }
  }
  if (unbounded.empty()) return {};
  std::string condition;
  try {
    budget_.charge([&] { condition = footprint::unused_condition(part_, parameters_, unbounded); });
  } catch (const space::OverBudget&) {
    // The route has been chosen, and the reason can do without this.
  }
  return condition;
}

}  // namespace delta::routing
