#pragma once

// The values to which a query's equalities confine some columns of a scan. Leaving out the rows
// that have other values does not change the part's answer.
//
// A pin may name a column of another scan, its partner. It then stands for that column's value in
// each row of the partner's footprint. That is sound for the same reason as any premise: one holds
// whatever the other tables contain, so it still holds once the partner has lost the rows outside
// its footprint. It follows that partners must not form a circle.

#include <boost/container/small_vector.hpp>
#include <map>
#include <memory>
#include <span>

#include "delta/cache/footprint/premises.h"

namespace delta::footprint {

/// A row is needed only if its columns equal the operands of one of `tuples`. An operand that is no
/// constant is a column of the partner, and those of one tuple are of one of its rows.
struct Pins {
  using Tuple = boost::container::small_vector<Operand, 2>;

  std::vector<Tuple> tuples;
  /// The partner's place in Footprint::scans.
  std::optional<std::size_t> partner;
  /// How many of the scan's `unused_conditions` these put to use.
  int used_conditions = 0;
};

/// A part's premises, and the place in Footprint::scans of each source that is a table.
struct PlacedPremises {
  PlacedPremises(Query* query, ParamListInfo parameters) : premises(query, parameters) {}

  Premises premises;
  std::map<int, std::size_t> places;
};

/// The equalities among the premises of one reference to a table.
class Equalities {
 public:
  /// A condition that equates a column with a constant which is not NULL.
  struct Constant {
    int column = 0;
    Operand value;
    /// Whether it is one of the scan's `unused_conditions`.
    bool is_unused = false;
  };

  Equalities() = default;
  /// For a scan that has no other equalities.
  explicit Equalities(std::vector<Constant> constants) : constants_(std::move(constants)) {}
  /// `uses` are among the scans of `part`. There are several if the table is in a CTE.
  Equalities(std::shared_ptr<const PlacedPremises> part, std::vector<const Scan*> uses);

  bool empty() const { return uses_.empty() && constants_.empty(); }
  /// The columns that any of them compares with something, in ascending order.
  std::vector<int> columns() const;
  /// By constants and lists alone. Missing unless those confine all of `columns`.
  std::optional<Pins> constant_pins(std::span<const int> columns) const;
  /// For each scan that can be a partner.
  std::vector<Pins> joined_pins(std::span<const int> columns) const;

 private:
  std::shared_ptr<const PlacedPremises> part_;
  std::vector<const Scan*> uses_;
  std::vector<Constant> constants_;
};

}  // namespace delta::footprint
