#pragma once

// How much may ride on an estimate. A policy chooses by what shipping is thought to cost, which can
// be wrong by the size of the table. So a fetch may lose only what shipping is known to have cost
// or saved. For more than that, the result's rows are counted at the repository first.
//
// All figures are bytes on the link.

namespace delta::policy {

/// What an estimate of shipping rests on, from the surest to the least sure.
enum class Basis {
  /// The density of the table, which the fetch's own size follows.
  density,
  /// The statistics of other columns too, which may be stale or correlated.
  statistics,
  /// A condition that statistics say nothing of.
  guess,
};

struct Stake {
  /// What the fetch is expected to cost, and the most that the policy would pay.
  double cost = 0;
  double budget = 0;
  /// What earlier queries have paid to ship for want of these rows.
  double paid = 0;
  /// The balance of the table's account, which is below zero in debt.
  double credit = 0;
  Basis basis = Basis::statistics;

  /// What can be lost if the result turns out to be empty.
  double affordable() const;
  /// Whether earlier queries have shipped a good part of what the fetch costs.
  bool is_paid_for() const { return 2 * paid >= cost; }
  bool needs_count() const { return cost > affordable(); }

  /// The most that the repository may send, if the result was not counted.
  double limit() const;
  /// The same, if shipping is known to cost `known` times the estimate. Zero if it is not worth
  /// asking.
  double limit(double known) const;
};

}  // namespace delta::policy
