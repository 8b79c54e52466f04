// Puts a scan's premises in disjunctive normal form, as far as they equate the wanted columns with
// something. Whatever is left out only lets more rows through.

#include "delta/cache/footprint/pins.h"

#include <algorithm>
#include <set>

#include "delta/core/space/budget.h"

namespace delta::footprint {
namespace {

/// A row passes if it agrees with any one of them. A column that one leaves open has no type.
using Alternatives = std::vector<Pins::Tuple>;

bool is_pinned(const Operand& operand) { return OidIsValid(operand.type); }

bool is_complete(const Pins::Tuple& tuple) { return std::ranges::all_of(tuple, is_pinned); }

/// A bit for each column.
unsigned pinned_in(const Pins::Tuple& tuple) {
  unsigned columns = 0;
  for (std::size_t i = 0; i < tuple.size(); ++i) columns |= is_pinned(tuple[i]) ? 1U << i : 0;
  return columns;
}

unsigned pinned_by_all(const Alternatives& alternatives) {
  unsigned columns = ~0U;
  for (const Pins::Tuple& tuple : alternatives) columns &= pinned_in(tuple);
  return columns;
}

bool adds_a_column(const Alternatives& more, const Alternatives& known) {
  const unsigned open = ~pinned_by_all(known);
  return std::ranges::any_of(more, [&](auto& tuple) { return (pinned_in(tuple) & open) != 0; });
}

Alternatives both(Alternatives a, Alternatives b) {
  space::spend(std::ssize(a) + std::ssize(b));
  if (b.size() < a.size()) std::swap(a, b);
  if (!adds_a_column(b, a)) return a;
  if (!adds_a_column(a, b) || a.size() * b.size() > max_pinned_values) return b;
  Alternatives product;
  for (const Pins::Tuple& left : a) {
    for (const Pins::Tuple& right : b) {
      space::spend(space::steps_per_node);
      Pins::Tuple& tuple = product.emplace_back(left);
      for (std::size_t i = 0; i < tuple.size(); ++i) {
        if (!is_pinned(tuple[i])) tuple[i] = right[i];
      }
    }
  }
  return product;
}

/// Works on one use of a table.
class Pinning {
 public:
  Pinning(const Premises& premises, const Scan& scan, std::span<const int> columns)
      : premises_(premises), scan_(scan), columns_(columns) {}

  /// Calls `visit` with each column of the scan that is compared, and what it is compared with.
  template <typename Visit>
  void for_each_comparison(const Visit& visit) const {
    for (const Premise& premise : scan_.premises) {
      if (applies(premise)) visit_comparisons(*premise.condition, visit);
    }
  }

  /// The sources that one of the columns is equated with.
  std::set<int> partners() const {
    std::set<int> sources;
    for_each_comparison([&](int column, const Operand& other) {
      if (!other.is_constant() && std::ranges::count(columns_, column) > 0) {
        sources.insert(other.source);
      }
    });
    sources.erase(scan_.source);
    return sources;
  }

  std::optional<Pins> with_partner(int partner) {
    partner_ = partner;
    Pins pins{nothing_known()};
    for (const Premise& premise : scan_.premises) {
      if (!applies(premise)) continue;
      Alternatives own = of(*premise.condition);
      if (is_unused(premise, scan_) && pinned_by_all(own) != 0) ++pins.used_conditions;
      pins.tuples = both(std::move(pins.tuples), std::move(own));
    }
    if (!std::ranges::all_of(pins.tuples, is_complete)) return std::nullopt;
    return pins;
  }

 private:
  bool applies(const Premise& premise) const {
    return premise.condition->has_equality && !premise.hidden.contains(scan_.source);
  }

  /// A column of a set operation around the scan stands for that of the scan's own branch.
  std::optional<Operand> in_own_branch(std::optional<Operand> operand) const {
    while (operand && !operand->is_constant()) {
      const Listing* listing = listing_with(operand->source, premises_.listings());
      const std::optional<std::size_t> branch =
          listing != nullptr ? listing->branch_of(scan_.source) : std::nullopt;
      if (!branch) break;
      operand = listing->operand_for(*operand, *branch);
    }
    return operand;
  }

  template <typename Visit>
  void visit_comparisons(const ConditionNode& condition, const Visit& visit) const {
    space::spend(1);
    if (!condition.equality) {
      for (const Condition& part : condition.parts) {
        if (part->has_equality) visit_comparisons(*part, visit);
      }
      return;
    }
    const std::optional<Operand> subject = in_own_branch(condition.equality->subject);
    for (const Operand& written : condition.equality->candidates) {
      space::spend(1);
      const std::optional<Operand> candidate = in_own_branch(written);
      if (!subject || !candidate) continue;
      if (subject->source == scan_.source) visit(subject->column, *candidate);
      if (candidate->source == scan_.source) visit(candidate->column, *subject);
    }
  }

  Alternatives nothing_known() const { return {Pins::Tuple(columns_.size())}; }

  Alternatives of(const ConditionNode& condition) const {
    space::spend(space::steps_per_node);
    if (condition.kind == ConditionNode::Kind::never) return {};
    if (condition.equality) return of(*condition.equality);
    if (!condition.has_equality) return nothing_known();
    if (condition.kind == ConditionNode::Kind::all) {
      Alternatives all = nothing_known();
      for (const Condition& part : condition.parts) all = both(std::move(all), of(*part));
      return all;
    }
    Alternatives any;
    for (const Condition& part : condition.parts) {
      Alternatives more = of(*part);
      if (pinned_by_all(more) == 0 || any.size() + more.size() > max_pinned_values) {
        return nothing_known();
      }
      std::ranges::move(more, std::back_inserter(any));
    }
    return any;
  }

  Alternatives of(const Equality& equality) const {
    const std::optional<Operand> subject = in_own_branch(equality.subject);
    Alternatives any;
    for (const Operand& written : equality.candidates) {
      space::spend(space::steps_per_node / 4);
      const std::optional<Operand> candidate = in_own_branch(written);
      Pins::Tuple& tuple = any.emplace_back(columns_.size());
      if (!subject || !candidate ||
          !(pin(tuple, *subject, *candidate) || pin(tuple, *candidate, *subject))) {
        return nothing_known();
      }
    }
    return any;
  }

  bool pin(Pins::Tuple& tuple, const Operand& own, const Operand& other) const {
    const auto place = std::ranges::find(columns_, own.column);
    if (own.source != scan_.source || place == columns_.end() ||
        (!other.is_constant() && other.source != partner_)) {
      return false;
    }
    // That a column is NULL behind an outer join says nothing of the row that is absent.
    if (other.value.isnull && own.null_extended) return false;
    Operand& pinned = tuple[place - columns_.begin()] = other;
    pinned.is_exact &= own.is_exact;
    return true;
  }

  const Premises& premises_;
  const Scan& scan_;
  std::span<const int> columns_;
  int partner_ = Operand::no_source;
};

/// Puts each row of `listing` in the place of its columns. False if one is no constant.
bool spell_out(Pins& pins, const Listing& listing) {
  if (pins.tuples.size() * listing.rows > max_pinned_values) return false;
  Alternatives spelled;
  for (const Pins::Tuple& tuple : pins.tuples) {
    if (std::ranges::all_of(tuple, &Operand::is_constant)) {
      spelled.push_back(tuple);
      continue;
    }
    for (std::size_t row = 0; row < listing.rows; ++row) {
      space::spend(space::steps_per_node);
      bool can_match = true;
      for (Operand& operand : spelled.emplace_back(tuple)) {
        if (operand.is_constant()) continue;
        const std::optional<Operand> cell = listing.operand_for(operand, row);
        if (!cell || !cell->is_constant()) return false;
        operand = *cell;
        can_match &= !operand.value.isnull;
      }
      if (!can_match) spelled.pop_back();
    }
  }
  pins.tuples = std::move(spelled);
  return true;
}

std::optional<Pins> pins_without_tables(Pinning pinning, const Premises& premises) {
  if (std::optional<Pins> pins = pinning.with_partner(Operand::no_source)) return pins;
  for (const int source : pinning.partners()) {
    const Listing* listing = listing_with(source, premises.listings());
    std::optional<Pins> pins = listing != nullptr ? pinning.with_partner(source) : std::nullopt;
    if (pins && spell_out(*pins, *listing)) return pins;
  }
  return std::nullopt;
}

std::optional<Pins> pins_among(std::span<const Equalities::Constant> constants,
                               std::span<const int> columns) {
  Pins pins;
  Pins::Tuple& tuple = pins.tuples.emplace_back(columns.size());
  for (const auto& [column, value, is_unused] : constants) {
    const auto place = std::ranges::find(columns, column);
    if (place == columns.end()) continue;
    if (Operand& pin = tuple[place - columns.begin()]; !is_pinned(pin)) pin = value;
    pins.used_conditions += is_unused ? 1 : 0;
  }
  if (!is_complete(tuple)) return std::nullopt;
  return pins;
}

bool can_be_pinned(std::span<const int> columns) {
  return !columns.empty() && columns.size() <= std::numeric_limits<unsigned>::digits;
}

}  // namespace

Equalities::Equalities(std::shared_ptr<const PlacedPremises> part, std::vector<const Scan*> uses) {
  const auto has_any = [](const Scan* use) {
    return std::ranges::any_of(
        use->premises, [](const Premise& premise) { return premise.condition->has_equality; });
  };
  if (uses.empty() || !std::ranges::all_of(uses, has_any)) return;
  part_ = std::move(part);
  uses_ = std::move(uses);
}

std::vector<int> Equalities::columns() const {
  std::set<int> compared;
  for (const Constant& constant : constants_) compared.insert(constant.column);
  for (const Scan* use : uses_) {
    Pinning(part_->premises, *use, {}).for_each_comparison([&](int column, const Operand&) {
      compared.insert(column);
    });
  }
  return {compared.begin(), compared.end()};
}

std::optional<Pins> Equalities::constant_pins(std::span<const int> columns) const {
  if (empty() || !can_be_pinned(columns)) return std::nullopt;
  if (uses_.empty()) return pins_among(constants_, columns);
  Pins all;
  for (const Scan* use : uses_) {
    std::optional<Pins> own =
        pins_without_tables({part_->premises, *use, columns}, part_->premises);
    if (!own || all.tuples.size() + own->tuples.size() > max_pinned_values) return std::nullopt;
    std::ranges::move(own->tuples, std::back_inserter(all.tuples));
    all.used_conditions = std::max(all.used_conditions, own->used_conditions);
  }
  return all;
}

std::vector<Pins> Equalities::joined_pins(std::span<const int> columns) const {
  // Each use of a CTE would have partners of its own.
  if (uses_.size() != 1 || !can_be_pinned(columns)) return {};
  std::vector<Pins> ways;
  Pinning pinning(part_->premises, *uses_.front(), columns);
  for (const int source : pinning.partners()) {
    const auto place = part_->places.find(source);
    if (place == part_->places.end()) continue;
    if (std::optional<Pins> pins = pinning.with_partner(source)) {
      pins->partner = place->second;
      ways.push_back(std::move(*pins));
    }
  }
  return ways;
}

}  // namespace delta::footprint
