// A second way to a server's rows, by which fills are checked. It is an ordinary query on loose
// boxes, and leaves it to the cache to say where each row lies. So it shares with a fill neither
// the index of keys nor the packing, and at an archive neither the numbering of cells nor
// the index of an extension.

#include <algorithm>
#include <cmath>

#include "delta/core/space/cell.h"
#include "delta/core/space/curve_text.h"
#include "delta/pg/type_codec.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/linked_source.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/sql_text.h"

namespace delta::remote {
namespace {

space::Interval around_both(space::Interval a, space::Interval b) {
  return {std::min(a.low, b.low), std::max(a.high, b.high)};
}

double volume_of(const space::Box& box, int axes) {
  double volume = 1;
  for (int axis = 0; axis < axes; ++axis) volume *= box[axis].high - box[axis].low;
  return volume;
}

/// Around the objects but the stray one. Neighbours share a box while they fill half of it.
std::vector<space::Box> boxes_of(const source::Table& table,
                                 std::span<const space::Object> objects) {
  const space::Curve& curve = table.description.curve;
  const int axes = curve.dimensions();
  std::vector<space::Box> boxes;
  double filled = 0;
  for (const space::Object object : objects) {
    if (object == space::stray_object) continue;
    const space::Box box = space::bounding_box(curve, table.tiling.keys_of(object));
    space::Box both = boxes.empty() ? box : boxes.back();
    for (int axis = 0; axis < axes; ++axis) both[axis] = around_both(both[axis], box[axis]);
    filled += volume_of(box, axes);
    if (!boxes.empty() && volume_of(both, axes) <= 2 * filled && filled < 1e300) {
      boxes.back() = both;
    } else {
      boxes.push_back(box);
      filled = volume_of(box, axes);
    }
  }
  return boxes;
}

std::string within_sql(const source::Table& table, int column, space::Interval interval,
                       Side side) {
  return roughly_within_sql(
      {table.description.columns[column].name, pg::portable_type_name(table.types[column].type)},
      interval, side);
}

std::string box_sql(const source::Table& table, const space::Box& box, Side side) {
  std::vector<std::string> conditions;
  for (const int column : table.description.position_columns) {
    conditions.push_back(within_sql(table, column, box[conditions.size()], side));
  }
  return "(" + joined(conditions, " AND ") + ")";
}

/// No box holds a hash, so the repository takes that of every row. The shift keeps it off the
/// index.
std::string hashes_sql(const source::Table& table, std::span<const space::Object> objects) {
  const space::Curve& curve = table.description.curve;
  std::vector<std::string> arguments{literal(space::curve_text(curve)) + "::text"};
  for (const int column : table.description.position_columns) {
    arguments.push_back(identifier(table.description.columns[column].name));
  }
  std::vector<std::string> numbers;
  for (const space::Object object : objects) numbers.push_back(std::to_string(object));
  return "delta.key(" + joined(arguments) + ")>>" +
         std::to_string(curve.shift(table.tiling.depth())) + "=ANY('{" + joined(numbers) +
         "}'::int8[])";
}

std::string positions_sql(const source::Table& table, std::span<const space::Object> objects) {
  const space::Curve& curve = table.description.curve;
  if (curve.dimensions() == 0) return "true";
  if (!curve.keeps_order()) return hashes_sql(table, objects);
  std::vector<std::string> alternatives;
  for (const space::Box& box : boxes_of(table, objects)) {
    alternatives.push_back(box_sql(table, box, Side::outer));
  }
  if (std::ranges::count(objects, space::stray_object) > 0) {
    const space::Box valid = space::bounding_box(curve, curve.real_keys());
    alternatives.push_back("NOT" + box_sql(table, valid, Side::inner));
  }
  return "(" + joined(alternatives, " OR ") + ")";
}

/// For each column on which every region is cut, the widest of those cuts.
std::string common_cuts_sql(const source::Table& table, const coverage::Regions& regions) {
  std::string sql;
  for (coverage::Cut widest : regions.front().cuts) {
    const bool is_in_all = std::ranges::all_of(regions, [&](const coverage::Region& region) {
      const auto cut = std::ranges::find(region.cuts, widest.column, &coverage::Cut::column);
      if (cut != region.cuts.end()) widest.interval = around_both(widest.interval, cut->interval);
      return cut != region.cuts.end();
    });
    if (is_in_all) sql += " AND " + within_sql(table, widest.column, widest.interval, Side::outer);
  }
  return sql;
}

}  // namespace

source::PlainRows LinkedSource::read_plainly(const source::Table& table,
                                             std::span<const space::Object> objects,
                                             const coverage::Regions& regions) {
  coverage::ColumnSet columns;
  std::vector<std::string> names;
  std::vector<pg::ColumnType> types;
  for (const int column : coverage::columns_of(regions).members()) {
    if (!is_exact_in_plain_sql(table.types[column].type)) continue;
    columns.add(column);
    const wire::Description::Column& described = table.description.columns[column];
    names.push_back(column_sql(described) + cast_to_stored(described));
    types.push_back(table.types[column]);
  }
  const wire::Query query{.sql = "SELECT " + joined(names) + " FROM " +
                                 name_at_repository(table.foreign_table) + " t WHERE " +
                                 positions_sql(table, objects) + common_cuts_sql(table, regions),
                          .settings = {{"TimeZone", "UTC"}}};
  return {columns, ship_plain_exactly(line_->link, query, types, /*lazy=*/false)};
}

}  // namespace delta::remote
