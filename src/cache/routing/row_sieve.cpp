#include "delta/cache/routing/row_sieve.h"

#include <algorithm>

#include "delta/core/space/budget.h"

namespace delta::routing {
namespace {

/// A cross-match's filter has a cone for each position, and is too long to try on each row.
constexpr double most_test_steps = space::Budget::base / 8.0;

pg::ValueHash hash_for(Oid type) {
  return pg::call([&] { return pg::value_hash_for(type); });
}

}  // namespace

RowSieve::RowSieve(const ScanNeed& scan) : scan_(scan) {
  const footprint::ScanFootprint& footprint = scan.footprint();
  space::RowTest test(footprint.filter);
  if (static_cast<double>(test.cost()) * scan.rows_under(scan.reach()) <= most_test_steps) {
    filter_ = std::move(test);
  }
  for (const int column : footprint.equalities.columns()) add_choice(column);
}

void RowSieve::add_choice(int local_column) {
  const footprint::ScanFootprint& footprint = scan_.footprint();
  if (!footprint.columns.contains(local_column)) return;
  const std::optional<footprint::Pins> pins =
      footprint.equalities.constant_pins({&local_column, 1});
  if (!pins) return;
  const int column = scan_.heap().repository_columns[local_column];
  if (column < 0) return;
  Choice choice{column, hash_for(scan_.heap().types[column].type)};
  for (const footprint::Pins::Tuple& tuple : pins->tuples) {
    const NullableDatum constant = tuple[0].value;
    choice.allows_null |= constant.isnull;
    if (constant.isnull) continue;
    const pg::ValueHash hash = hash_for(tuple[0].type);
    choice.hashes.insert(pg::call([&] { return hash(constant.value); }));
  }
  if (choice.hash != nullptr) choices_.push_back(std::move(choice));
}

bool RowSieve::passes(const store::Row& row) {
  const auto allows = [&](const Choice& choice) {
    if (row.is_null(choice.column)) return choice.allows_null;
    return choice.hashes.contains(pg::call([&] { return choice.hash(row.value(choice.column)); }));
  };
  return row.columns().contains(scan_.read_columns) && std::ranges::all_of(choices_, allows) &&
         (!filter_ || filter_->may_pass([&](int column) { return values_of(row, column); }));
}

space::Values RowSieve::values_of(const store::Row& row, int local_column) const {
  const int column = scan_.heap().repository_columns.at(local_column);
  if (column < 0 || !row.columns().contains(column)) return {};
  if (row.is_null(column)) return space::Values::only_null();
  const double ordinal = row.ordinal(column);
  return space::Values::of(std::isnan(ordinal) ? space::Interval{}
                                               : space::Interval{ordinal, ordinal});
}

}  // namespace delta::routing
