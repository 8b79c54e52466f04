#pragma once

// An archive shows held rows to be current only by a long statement, which can cost many times a
// small result. So each table's checks are paid for by what its held rows save. Over any workload
// they lose at most a fixed sum, and a share of what shipping would have cost.
//
// All figures are bytes on the link.

namespace delta::policy {

class alignas(8) CheckAllowance {
 public:
  /// What the next check is expected to cost.
  double check_bytes() const { return check_bytes_; }
  /// Whether a check may cost more than the query's result.
  bool has_credit() const;

  /// A query found its rows held. It spent `checked` on a check, if it made one, and then either
  /// shipped a result of `result` bytes or was spared that.
  void book(double checked, double result, bool shipped);

 private:
  /// Together they fit an atomic word.
  float check_bytes_ = 800;
  float balance_ = 0;
};

}  // namespace delta::policy
