// From conditions on many sources to a filter on one, the subject. A listed source is tried row by
// row. Any other stands for whatever its own filter allows.

#include "delta/cache/footprint/projection.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "delta/core/space/budget.h"

namespace delta::footprint {
namespace {

using space::Filter;
using space::Term;
using ValueKind = ValueNode::Kind;
using ConditionKind = ConditionNode::Kind;

/// How many joins a bound may pass through.
constexpr std::size_t longest_chain = 3;
constexpr long most_conditions = 8'000'000;
constexpr std::size_t most_combinations = 2'000'000;
/// In degrees. More than the rounding and the tolerances of the extensions' functions.
constexpr double margin = 2e-7;

bool is_on_the_sky(space::SkyPoint point) {
  return std::abs(point.dec) <= 90 && std::abs(point.ra) <= 3600;
}

space::SkyPoint wrapped(space::SkyPoint point) {
  return {point.ra - 360 * std::floor(point.ra / 360), point.dec};
}

/// A larger polygon may have either of its sides taken for the inside.
bool is_modest(const std::vector<space::SkyPoint>& vertices) {
  if (vertices.size() < 3) return false;
  const space::SkyPoint first = vertices.front();
  return std::ranges::all_of(vertices, [&](space::SkyPoint vertex) {
    const double cosine = std::sin(first.dec * degree) * std::sin(vertex.dec * degree) +
                          std::cos(first.dec * degree) * std::cos(vertex.dec * degree) *
                              std::cos((first.ra - vertex.ra) * degree);
    return is_on_the_sky(vertex) && cosine > std::cos(85 * degree);
  });
}

/// What is known of a source other than the subject.
struct Other {
  Filter filter;
  std::optional<std::vector<Filter::Bound>> bounds;
};

/// What all the projections for one scan share.
struct Problem {
  std::span<const Premise> premises;
  std::span<const Listing> listings;
  /// For each set operation around the scan, the branch that holds the scan.
  std::map<int, std::size_t> branches;
  /// The subjects of the projections under way, outermost first.
  std::vector<int> chain;
  /// By source and length of the chain. Many chains may lead to a source, and its filter is true
  /// whichever was taken.
  std::map<std::pair<int, std::size_t>, Other> others;
  long conditions = 0;

  const Listing* listing(int source) const { return listing_with(source, listings); }
};

class Projection {
 public:
  Projection(Problem& problem, int subject)
      : problem_(problem), subject_(subject), rows_(problem.branches) {}

  Filter filter() {
    std::vector<const Premise*> premises;
    for (const Premise& premise : problem_.premises) {
      const RowSources& sources = premise.condition->sources;
      space::spend(1 + static_cast<space::Steps>(sources.size()));
      if (may_confine_subject(sources)) premises.push_back(&premise);
    }
    problem_.chain.push_back(subject_);
    Filter result = of_all(premises, 1);
    problem_.chain.pop_back();
    return result;
  }

 private:
  struct Position {
    int source;
    int ra;
    int dec;
  };

  /// A condition that reads no source may be false.
  bool may_confine_subject(const RowSources& sources) const {
    return sources.empty() || std::ranges::any_of(sources, [&](int source) {
             return source == subject_ || problem_.listing(source) != nullptr;
           });
  }

  bool may_read_subject(const RowSources& sources) const {
    return std::ranges::any_of(sources, [&](int source) {
      return source == subject_ || problem_.branches.contains(source);
    });
  }

  /// A listing that one of `premises` ties to the subject.
  const Listing* next_listing(std::span<const Premise* const> premises, std::size_t combinations) {
    for (const Premise* premise : premises) {
      if (!may_read_subject(premise->condition->sources)) continue;
      for (const int source : premise->condition->sources) {
        const Listing* listing = problem_.listing(source);
        if (listing != nullptr && !rows_.contains(source) && !premise->hidden.contains(source) &&
            listing->rows * combinations <= most_combinations) {
          return listing;
        }
      }
    }
    return nullptr;
  }

  Filter of_all(std::span<const Premise* const> premises, std::size_t combinations) {
    const Listing* listing = rows_.size() < 16 ? next_listing(premises, combinations) : nullptr;
    std::vector<Filter> filters;
    if (listing == nullptr) {
      for (const Premise* premise : premises) {
        hidden_ = premise->hidden;
        filters.push_back(of(*premise->condition));
      }
      return Filter::all_of(std::move(filters));
    }

    std::vector<const Premise*> tied;
    std::vector<const Premise*> free;
    for (const Premise* premise : premises) {
      (premise->condition->sources.contains(listing->source) ? tied : free).push_back(premise);
    }
    // An empty listing gets one row of NULLs, as an outer join would give it.
    const std::size_t rows = std::max<std::size_t>(listing->rows, 1);
    for (std::size_t row = 0; row < rows; ++row) {
      space::spend(space::steps_per_node + std::ssize(tied));
      rows_[listing->source] = row;
      filters.push_back(of_all(tied, combinations * rows));
    }
    Filter rest = of_all(free, combinations);
    rows_.erase(listing->source);
    return Filter::all_of({Filter::any_of(std::move(filters)), std::move(rest)});
  }

  Filter of(const ConditionNode& condition) {
    space::spend(space::steps_per_node);
    if (++problem_.conditions > most_conditions) return {};
    switch (condition.kind) {
      case ConditionKind::unknown:
        return {};
      case ConditionKind::never:
        return Filter::never();
      case ConditionKind::all:
      case ConditionKind::any: {
        std::vector<Filter> parts;
        for (const Condition& part : condition.parts) parts.push_back(of(*part));
        return condition.kind == ConditionKind::all ? Filter::all_of(std::move(parts))
                                                    : Filter::any_of(std::move(parts));
      }
      case ConditionKind::cases: {
        const Values& values = condition.values;
        return Filter::any_of(
            {Filter::all_of({of(*at_most(values[0], values[1])), of(*condition.parts[0])}),
             Filter::all_of({of(*at_most(values[1], values[0])), of(*condition.parts[1])})});
      }
      default:
        return of_atom(condition);
    }
  }

  Filter of_atom(const ConditionNode& atom) {
    Values values;
    for (const Value& value : atom.values) values.push_back(specialised(value));
    const bool reads_subject = std::ranges::any_of(
        values, [&](const Value& value) { return value->sources.contains(subject_); });
    if (atom.kind == ConditionKind::is_null) {
      if (!atom.values[0]->null_extended && evaluate(values[0])) return Filter::never();
      const bool is_column =
          reads_subject && values[0]->kind == ValueKind::column && !values[0]->null_extended;
      return is_column ? Filter::is_null(values[0]->column) : Filter();
    }
    if (values[0]->kind == ValueKind::null || values[1]->kind == ValueKind::null) {
      return Filter::never();
    }
    if (atom.kind == ConditionKind::at_most) {
      return of_comparison(values[0], values[1], reads_subject);
    }
    if (!reads_subject) return {};
    if (atom.kind == ConditionKind::in_polygon) return of_polygon(values, atom.vertices);
    return of_distance(*values[0], evaluate(values[1]), atom.kind == ConditionKind::near);
  }

  /// `value` with the listings' current rows put in, hidden sources taken out, and NULL carried up.
  Value specialised(const Value& value) {
    space::spend(space::steps_per_node / 4);
    const auto changes = [&](int source) {
      return hidden_.contains(source) || rows_.contains(source);
    };
    if (value->kind == ValueKind::column) {
      if (!changes(value->source)) return value;
      if (hidden_.contains(value->source)) return unknown_value();
      const Listing& listing = *problem_.listing(value->source);
      const std::size_t row = rows_.at(value->source);
      return row < listing.rows ? specialised(listing.cell(row, value->column)) : null_value();
    }
    if (value->kind == ValueKind::unknown || value->kind == ValueKind::choice) {
      return unknown_value();
    }
    if (value->arguments.empty()) return value;

    Values arguments;
    for (const Value& argument : value->arguments) arguments.push_back(specialised(argument));
    const auto null = std::ranges::find(arguments, ValueKind::null, &ValueNode::kind);
    if (null != arguments.end()) {
      return value->skips_nulls() ? arguments[null == arguments.begin() ? 1 : 0] : *null;
    }
    return arguments == value->arguments ? value : with_arguments(*value, std::move(arguments));
  }

  Filter of_comparison(const Value& left, const Value& right, bool reads_subject) {
    if (left->kind == ValueKind::number && right->kind == ValueKind::number) {
      return left->interval.low <= right->interval.high ? Filter() : Filter::never();
    }
    if (!reads_subject || is_unbounded(*left) || is_unbounded(*right)) return {};
    return Filter::at_most(term(*left, true), term(*right, true));
  }

  bool is_unbounded(const ValueNode& value) {
    if (value.kind == ValueKind::column) return value.source != subject_ && !bounds_of(value);
    return value.kind == ValueKind::unknown || value.kind == ValueKind::distance;
  }

  Term term(const ValueNode& value, bool is_whole) {
    switch (value.kind) {
      case ValueKind::number: {
        const auto [low, high] = value.interval;
        // An infinite ordinal may be NaN, which orders like infinity but computes unlike it.
        if (!is_whole && !std::isfinite(high - low)) return Term::unknown();
        return low == high ? Term::constant(low) : Term::within(value.interval);
      }
      case ValueKind::column: {
        if (value.source == subject_) return Term::column(value.column);
        const std::optional<space::Interval> bounds = bounds_of(value);
        return bounds ? Term::within(*bounds) : Term::unknown();
      }
      case ValueKind::unary:
        return Term::apply(value.unary, term(*value.arguments[0], false));
      case ValueKind::binary:
        return Term::apply(value.binary, term(*value.arguments[0], false),
                           term(*value.arguments[1], false));
      default:
        return Term::unknown();
    }
  }

  /// The two columns of one source that `ra` and `dec` are, whatever units they went through.
  static std::optional<Position> position(const Value& ra, const Value& dec) {
    const Scaled x = unscale(ra);
    const Scaled y = unscale(dec);
    const auto is_plain = [](const Scaled& scaled) {
      return scaled.core->kind == ValueKind::column && std::abs(scaled.factor - 1) < 1e-13;
    };
    if (!is_plain(x) || !is_plain(y) || x.core->source != y.core->source) return std::nullopt;
    return Position{x.core->source, x.core->column, y.core->column};
  }

  Filter of_polygon(const Values& values, std::vector<space::SkyPoint> vertices) const {
    const std::optional<Position> own = position(values[0], values[1]);
    if (!own || !is_modest(vertices)) return {};
    std::ranges::transform(vertices, vertices.begin(), wrapped);
    return Filter::in_polygon(own->ra, own->dec, std::move(vertices));
  }

  Filter of_distance(const ValueNode& distance, std::optional<double> limit, bool near) {
    if (distance.kind != ValueKind::distance || !limit || *limit > 179) return {};
    const Values& arguments = distance.arguments;
    const bool first = arguments[0]->sources.contains(subject_);
    const std::optional<Position> own =
        position(arguments[first ? 0 : 2], arguments[first ? 1 : 3]);
    const Value& ra = arguments[first ? 2 : 0];
    const Value& dec = arguments[first ? 3 : 1];
    if (!own || own->source != subject_) return {};

    const double outer = std::max(*limit, 0.0) + margin;
    if (const auto x = evaluate(ra), y = evaluate(dec); x && y && is_on_the_sky({*x, *y})) {
      if (near) return Filter::in_cone(own->ra, own->dec, wrapped({*x, *y}), outer);
      if (*limit <= margin) return {};
      return Filter::outside_cone(own->ra, own->dec, wrapped({*x, *y}), *limit - margin);
    }
    const std::optional<Position> partner = position(ra, dec);
    if (!near || !partner) return {};
    const Filter& allowed = other(partner->source).filter;
    if (allowed.is_trivial()) return {};
    return Filter::near(own->ra, own->dec, outer, allowed, partner->ra, partner->dec);
  }

  Other& other(int source) {
    const std::vector<int>& chain = problem_.chain;
    const bool circular = std::ranges::find(chain, source) != chain.end();
    if (circular || chain.size() > longest_chain || problem_.listing(source) != nullptr) {
      return problem_.others[{source, 0}];  // No chain has that length, so nothing is known.
    }
    const auto [found, is_new] = problem_.others.try_emplace({source, chain.size()});
    if (is_new) found->second.filter = Projection(problem_, source).filter();
    return found->second;
  }

  std::optional<space::Interval> bounds_of(const ValueNode& column) {
    Other& source = other(column.source);
    if (!source.bounds) source.bounds = source.filter.bounds();
    const auto found = std::ranges::find(*source.bounds, column.column, &Filter::Bound::column);
    if (found == source.bounds->end() || found->interval.empty()) return std::nullopt;
    return found->interval;
  }

  Problem& problem_;
  int subject_;
  /// The row that each listing now stands for.
  std::map<int, std::size_t> rows_;
  /// That of the premise in hand.
  SourceRange hidden_;
};

}  // namespace

Filter project(int source, std::span<const Premise> premises, std::span<const Listing> listings) {
  Problem problem{premises, listings};
  space::spend(std::ssize(listings) / 8);
  for (const Listing& listing : listings) {
    if (const auto branch = listing.branch_of(source)) problem.branches[listing.source] = *branch;
  }
  return Projection(problem, source).filter();
}

}  // namespace delta::footprint
