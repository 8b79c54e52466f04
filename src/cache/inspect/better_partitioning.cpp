#include "delta/cache/inspect/better_partitioning.h"

#include <algorithm>
#include <map>

#include "delta/core/space/curve_kinds.h"
#include "delta/pg/ordinal.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/pg_statistic.h"
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::inspect {
namespace {

using journal::Expense;
using journal::Search;

/// A column with fewer values than this picks out too much of a table.
constexpr float fewest_values = 5;

/// In the order of how well they narrow a search, and so of preference.
enum class Use : std::uint8_t { sky, equal, joined, ranged };

struct Candidate {
  Use use;
  std::vector<int> attributes;
  auto operator<=>(const Candidate&) const = default;
};

bool lists(std::span<const std::int16_t> columns, int attribute) {
  return std::ranges::count(columns, attribute) > 0;
}

bool is_served(const Search& search, const store::Heap& heap) {
  const auto is_pinned = [&](int own) {
    return lists(search.equal, own + 1) || lists(search.joined, own + 1);
  };
  const auto is_bounded = [&](int own) {
    return is_pinned(own) || lists(search.ranged, own + 1) || lists(search.sky, own + 1);
  };
  const auto is_given = [&](int column) {
    const auto own = std::ranges::find(heap.repository_columns, column);
    return lists(search.equal, static_cast<int>(own - heap.repository_columns.begin()) + 1);
  };
  const bool by_position = heap.description.curve.keeps_order()
                               ? std::ranges::any_of(heap.position, is_bounded)
                               : std::ranges::all_of(heap.position, is_pinned);
  return (by_position && !heap.position.empty()) ||
         (heap.description.finds_rows &&
          std::ranges::any_of(heap.unique_keys, [&](const store::Heap::UniqueKey& key) {
            return std::ranges::all_of(key.columns, is_given);
          }));
}

std::vector<Candidate> candidates_in(const Search& search) {
  std::vector<Candidate> found;
  if (search.sky[0] != 0) found.push_back({Use::sky, {search.sky[0], search.sky[1]}});
  for (const auto& [use, columns] :
       {std::pair{Use::equal, search.equal}, std::pair{Use::joined, search.joined},
        std::pair{Use::ranged, search.ranged}}) {
    for (const int attribute : columns) {
      if (attribute != 0) found.push_back({use, {attribute}});
    }
  }
  return found;
}

/// As pg_statistic has it: negative for a share of the rows, and zero if it is not known.
float distinct_values(Oid table, int attribute) {
  return pg::call([&] {
    HeapTuple row = SearchSysCache3(STATRELATTINH, ObjectIdGetDatum(table),
                                    Int16GetDatum(attribute), BoolGetDatum(false));
    if (row == nullptr) return 0.0F;
    const float count = reinterpret_cast<Form_pg_statistic>(GETSTRUCT(row))->stadistinct;
    ReleaseSysCache(row);
    return count;
  });
}

bool can_place_rows(Oid table, const store::Heap* heap, int attribute) {
  const Oid type = pg::call([&] { return get_atttype(table, static_cast<AttrNumber>(attribute)); });
  const float values = distinct_values(table, attribute);
  const bool is_stored = heap == nullptr || (attribute <= std::ssize(heap->repository_columns) &&
                                             heap->repository_columns[attribute - 1] >= 0);
  return OidIsValid(type) && type != BOOLOID && is_stored &&
         (values <= 0 || values >= fewest_values);
}

/// Null if the source has no curve for it.
const space::CurveKind* curve_for(Oid table, const Candidate& candidate, bool has_keys) {
  if (candidate.use == Use::sky) return &space::htm_curve;
  if (candidate.use == Use::ranged) return &space::range_curve;
  const Oid type = pg::call(
      [&] { return get_atttype(table, static_cast<AttrNumber>(candidate.attributes[0])); });
  if (has_keys) return &space::key_curve;
  return pg::call([&] { return pg::ordinal_for(type); }) != nullptr ? &space::range_curve : nullptr;
}

/// A use that narrows less must account for clearly more bytes.
double weight_of(Use use) {
  constexpr double weights[] = {1, 0.9, 0.6, 0.5};
  return weights[static_cast<int>(use)];
}

}  // namespace

std::int64_t bytes_of(std::span<const Expense> expenses) {
  std::int64_t bytes = 0;
  for (const Expense& expense : expenses) bytes += expense.bytes;
  return bytes;
}

std::optional<Proposal> better_partitioning(Oid table, const store::Heap* heap,
                                            std::span<const Expense> expenses, bool has_keys) {
  std::int64_t served_bytes = 0;
  std::map<Candidate, std::vector<Expense>> candidates;
  for (const Expense& expense : expenses) {
    if (heap != nullptr && is_served(expense.subject.search, *heap)) {
      served_bytes += expense.bytes;
      continue;
    }
    for (const Candidate& candidate : candidates_in(expense.subject.search)) {
      candidates[candidate].push_back(expense);
    }
  }

  std::optional<Proposal> best;
  std::pair<double, float> best_score;
  const std::vector<std::string> names = remote::table_options(table).column_names;
  for (const auto& entry : candidates) {
    const Candidate& candidate = entry.first;
    const auto can_place = [&](int attribute) { return can_place_rows(table, heap, attribute); };
    if (!std::ranges::all_of(candidate.attributes, can_place)) continue;
    const space::CurveKind* kind = curve_for(table, candidate, has_keys);
    const std::int64_t bytes = bytes_of(entry.second);
    // Of columns that are always searched together, the one with the most values narrows most.
    const float values = distinct_values(table, candidate.attributes[0]);
    const std::pair score{static_cast<double>(bytes) * weight_of(candidate.use),
                          values < 0 ? -values * 1e12F : values};
    if (kind == nullptr || bytes <= served_bytes || (best && score <= best_score)) continue;
    best = Proposal{.curve = kind, .served = entry.second};
    best_score = score;
    for (const int attribute : candidate.attributes) {
      best->here.emplace_back(
          pg::call([&] { return get_attname(table, static_cast<AttrNumber>(attribute), false); }));
      best->there.push_back(names.at(attribute - 1));
    }
  }
  return best;
}

}  // namespace delta::inspect
