#pragma once

// The footprint of the commonest form: one table, whose columns are compared with inputs. It is the
// one that add_bounds would find, but the query is read only once for all runs.

#include <optional>
#include <vector>

#include "delta/cache/footprint/footprint.h"
#include "delta/cache/footprint/form.h"
#include "delta/pg/ordinal.h"

namespace delta::footprint {

class Comparisons {
 public:
  explicit Comparisons(const Form& form);

  /// False if the form has any other condition, or more tables.
  bool are_all() const { return unbounded_.has_value(); }
  /// Of one run of `part`. Requires `are_all`.
  Footprint footprint(const planner::Part& part, ParamListInfo parameters,
                      ParamListInfo inputs) const;

 private:
  struct Comparison {
    int column = 0;
    int input = 0;
    /// The input's. Null if the column has no order that a filter can follow.
    pg::Ordinal ordinal = nullptr;
    bool is_at_most = false;
    bool is_at_least = false;
    /// The input's base type, if it pins the column.
    Oid pinned_type = InvalidOid;
  };

  bool add(Node* condition);
  static pg::Ereports<std::optional<Comparison>> read(const OpExpr* test);

  std::vector<Comparison> comparisons_;
  std::optional<Footprint> unbounded_;
};

}  // namespace delta::footprint
