#include "delta/repository/partition_bounds.h"

#include <algorithm>
#include <cmath>

#include "delta/core/space/cover.h"

extern "C" {
#include "catalog/partition.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "nodes/parsenodes.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"
#include "utils/syscache.h"
}

namespace delta::repository {
namespace {

using space::infinity;
using space::Interval;

/// Below this magnitude, no two values of `type` share an ordinal.
double exact_below(Oid type) {
  switch (pg::call([&] { return getBaseType(type); })) {
    case INT2OID:
    case INT4OID:
    case FLOAT4OID:
    case FLOAT8OID:
    case DATEOID:
      return infinity;
    case INT8OID:
      return 0x1p53;
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
      return 0x1p32;
    default:
      return 0;
  }
}

/// The name of the one column by whose usual order `table` is partitioned, or null.
pg::Ereports<char*> partition_column(Relation table) {
  PartitionKey key = RelationGetPartitionKey(table);
  if (key == nullptr || key->strategy == PARTITION_STRATEGY_HASH || key->partnatts != 1 ||
      key->partattrs[0] <= 0) {
    return nullptr;
  }
  const Oid usual = GetDefaultOpClass(key->parttypid[0], BTREE_AM_OID);
  if (!OidIsValid(usual) || get_opclass_family(usual) != key->partopfamily[0]) return nullptr;
  return get_attname(RelationGetRelid(table), key->partattrs[0], false);
}

/// Null unless `leaf` is a partition of `table` itself.
pg::Ereports<PartitionBoundSpec*> bounds_of(Oid leaf, Oid table) {
  if (get_partition_parent(leaf, true) != table) return nullptr;
  HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf));
  if (row == nullptr) return nullptr;
  bool is_null = false;
  const Datum stored = SysCacheGetAttr(RELOID, row, Anum_pg_class_relpartbound, &is_null);
  void* bounds = is_null ? nullptr : stringToNode(TextDatumGetCString(stored));
  ReleaseSysCache(row);
  return static_cast<PartitionBoundSpec*>(bounds);
}

/// Turns the bounds of a partition into the ordinals of just its rows.
class BoundReader {
 public:
  explicit BoundReader(const PublishedTable::Column& column)
      : ordinal_(column.ordinal), limit_(exact_below(column.type.type)) {}

  /// Empty if there are no such.
  std::vector<Interval> read(const PartitionBoundSpec& bounds) const {
    if (bounds.is_default || limit_ == 0) return {};
    if (bounds.strategy == PARTITION_STRATEGY_LIST) return read_list(bounds.listdatums);
    const std::optional<double> low = read_end(bounds.lowerdatums);
    const std::optional<double> high = read_end(bounds.upperdatums);
    if (!low || !high) return {};
    return {{*low, *high == infinity ? infinity : std::nextafter(*high, -infinity)}};
  }

 private:
  std::optional<double> read_value(const void* node) const {
    const auto* value = static_cast<const Const*>(node);
    if (value->constisnull) return std::nullopt;
    const double ordinal = pg::call([&] { return ordinal_(value->constvalue); });
    return std::abs(ordinal) < limit_ ? std::optional(ordinal) : std::nullopt;
  }

  std::optional<double> read_end(const List* datums) const {
    const auto* end = static_cast<const PartitionRangeDatum*>(linitial(datums));
    if (end->kind == PARTITION_RANGE_DATUM_VALUE) return read_value(end->value);
    return end->kind == PARTITION_RANGE_DATUM_MINVALUE ? -infinity : infinity;
  }

  std::vector<Interval> read_list(const List* values) const {
    std::vector<Interval> points;
    for (int i = 0; i < list_length(values); ++i) {
      const std::optional<double> value = read_value(list_nth(values, i));
      if (!value) return {};
      points.push_back({*value, *value});
    }
    return points;
  }

  pg::Ordinal ordinal_;
  double limit_;
};

std::vector<Interval> joined_where_adjacent(std::vector<Interval> intervals) {
  std::ranges::sort(intervals, {}, &Interval::low);
  std::vector<Interval> joined;
  for (const Interval& next : intervals) {
    if (!joined.empty() && next.low <= std::nextafter(joined.back().high, infinity)) {
      joined.back() = joined.back() | next;
    } else {
      joined.push_back(next);
    }
  }
  return joined;
}

}  // namespace

std::optional<SurvivingPartitions> surviving_partitions(const PublishedTable& table,
                                                        const std::vector<bool>& logged) {
  const OpenRelation root = open_relation(table.oid);
  const char* name = pg::call([&] { return partition_column(root.get()); });
  if (name == nullptr) return std::nullopt;
  const auto column =
      std::ranges::find(table.columns, std::string_view(name), &PublishedTable::Column::name);
  const BoundReader reader(*column);

  std::vector<Interval> intervals;
  std::vector<bool> leaves(logged.size());
  for (std::size_t i = 0; i < logged.size(); ++i) {
    if (!logged[i]) continue;
    const PartitionBoundSpec* bounds =
        pg::call([&] { return bounds_of(table.leaves[i].oid(), table.oid); });
    if (bounds == nullptr) continue;
    const std::vector<Interval> own = reader.read(*bounds);
    leaves[i] = !own.empty();
    intervals.insert(intervals.end(), own.begin(), own.end());
  }
  if (intervals.empty()) return std::nullopt;
  return SurvivingPartitions{{static_cast<int>(column - table.columns.begin()),
                              joined_where_adjacent(std::move(intervals))},
                             std::move(leaves)};
}

space::RangeSet keys_outside(const wire::Survivors& survivors, const PublishedTable& table) {
  using space::Filter;
  using space::Term;
  if (!table.curve.keeps_order()) return table.curve.all_keys();
  const Term value = Term::column(survivors.column);
  std::vector<Filter> gaps{Filter::is_null(survivors.column)};
  Filter past_the_last;
  for (const Interval& interval : survivors.intervals) {
    if (interval.low > -infinity) {
      const Term end = Term::constant(std::nextafter(interval.low, -infinity));
      gaps.push_back(Filter::all_of({past_the_last, Filter::at_most(value, end)}));
    }
    past_the_last =
        interval.high == infinity
            ? Filter::never()
            : Filter::at_most(Term::constant(std::nextafter(interval.high, infinity)), value);
  }
  gaps.push_back(past_the_last);
  return space::cover(table.curve, table.position_columns, Filter::any_of(std::move(gaps)), {})
      .keys;
}

}  // namespace delta::repository
