#include "delta/core/policy/check_allowance.h"

#include <algorithm>

namespace delta::policy {
namespace {

/// Enough for a few dozen checks, so that trying out a table that was just loaded gives hits.
constexpr double opening_credit_for_checks = 32 * 1024;
/// Old savings must not pay for a long run of dear checks once the workload has changed.
constexpr double most_savings_kept = 8 * 1024;
/// Queries that ship for want of credit earn a check now and then. Within `delta.staleness`, that
/// one may make all the next ones free.
constexpr double share_for_checks = 0.04;
constexpr double weight_of_latest_check = 0.25;

}  // namespace

bool CheckAllowance::has_credit() const { return balance_ + opening_credit_for_checks > 0; }

void CheckAllowance::book(double checked, double result, bool shipped) {
  if (checked > 0)
    check_bytes_ += static_cast<float>(weight_of_latest_check * (checked - check_bytes_));
  const double earned = (shipped ? share_for_checks : 1) * result;
  balance_ = static_cast<float>(std::min(balance_ + earned - checked, most_savings_kept));
}

}  // namespace delta::policy
