#include "delta/cache/local/scan_plan.h"

#include <algorithm>

#include "delta/core/space/cover.h"
#include "delta/core/space/curve_kinds.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/error.h"
#include "delta/pg/varlena.h"

extern "C" {
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
}

namespace delta::local {
namespace {

/// All but the curve.
auto fields_of(auto& plan) {
  return std::tie(plan.access, plan.heap, plan.index, plan.index_conditions, plan.copied_indexes,
                  plan.columns, plan.converted, plan.cut, plan.keys, plan.position,
                  plan.keys_per_row);
}

/// Splitting a cell costs about as much as reading this many rows.
constexpr double rows_per_cell = 4;

}  // namespace

void ScanPlan::add_column(const store::TableView& view, int own, int slot_index) {
  if (const int column = view.repository_columns.at(own); column >= 0) {
    columns.push_back({column, slot_index});
  }
  for (const store::Heap::ConvertedColumn& column : view.converted) {
    if (column.own == own) converted.push_back({{column.stored, slot_index}, column.declared});
  }
}

void ScanPlan::set_keys(const space::Curve& along, const space::RangeSet& wanted, double rows) {
  curve = along;
  keys = wanted;
  keys_per_row =
      static_cast<double>(keys.clipped(curve.home_keys()).measure()) / std::max(rows, 1.0);
}

Node* ScanPlan::to_node() const {
  std::string bytes;
  const auto put = [&](const auto&... fields) { (wire::flat::put(bytes, fields), ...); };
  std::apply(put, fields_of(*this));
  put(curve.kind().number, curve.axes());
  const Datum value = pg::datum_of(bytes);
  return pg::call([&] {
    return reinterpret_cast<Node*>(makeConst(BYTEAOID, -1, InvalidOid, -1, value, false, false));
  });
}

ScanPlan ScanPlan::from_node(Node* node) {
  std::string_view bytes = pg::bytes_of(castNode(Const, node)->constvalue);
  const auto take = [&](auto&... fields) { (wire::flat::take(bytes, fields), ...); };
  ScanPlan plan;
  std::apply(take, fields_of(plan));
  unsigned kind = 0;
  std::vector<space::Axis> axes;
  take(kind, axes);
  plan.curve = space::Curve(*space::curve_kind_numbered(kind), std::move(axes));
  return plan;
}

space::RangeSet ScanPlan::keys_for(const space::Filter& filter, double excess) const {
  if (filter.is_trivial()) return keys;
  const double finest = std::clamp(rows_per_cell * keys_per_row, 1.0, 1e18);
  const space::Precision precision{
      .excess = excess, .finest_cell = static_cast<space::Key>(finest), .max_cells = 1024};
  const space::Cover cover = space::cover(curve, position, filter, precision);
  // A join asks once for each outer row, so the time must not grow with the size of `keys`.
  space::RangeSet allowed;
  for (const space::Range& range : cover.keys) {
    for (const space::Range& part : keys.clipped(range)) allowed.add(part);
  }
  return allowed;
}

void find_ranges_to_search(const space::RangeSet& keys, double keys_per_row,
                           std::vector<space::Range>& ranges) {
  constexpr double rows_per_descent = 6;
  ranges.clear();
  for (const space::Range& range : keys) {
    if (!ranges.empty() &&
        static_cast<double>(range.begin - ranges.back().end) < rows_per_descent * keys_per_row) {
      ranges.back().end = range.end;
    } else {
      ranges.push_back(range);
    }
  }
}

}  // namespace delta::local
