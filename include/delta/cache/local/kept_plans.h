#pragma once

// Keeps the plans of small local runs with their form, since planning would be most of their time.
//
// A kept plan is made without the values of the inputs, and its scans take their keys from the
// views of each run. So it is right for any values. It is also never far from the best: it serves
// only runs of about the size for which it was made, and reads no more than their views.

#include <memory>
#include <span>

#include "delta/cache/footprint/form.h"
#include "delta/cache/local/compiled_scan.h"
#include "delta/cache/local/scan_plan.h"
#include "delta/cache/store/view.h"

namespace delta::local {

/// A run keeps its plan alive. Any number may use one at once, since the executor does not change
/// it.
struct KeptPlan {
  pg::LastingContext memory{"delta kept plan"};
  /// Its parameters are the form's inputs.
  PlannedStmt* statement = nullptr;
  /// Whether it can be run as a CompiledScan, and one that no run is using.
  bool can_be_compiled = false;
  std::unique_ptr<CompiledScan> idle_scan;
};

/// The plan for a run of `form` over `views`, made now if need be. Null if the run should have a
/// plan of its own.
std::shared_ptr<KeptPlan> kept_plan(footprint::Form& form, std::span<const store::TableView> views,
                                    bool may_be_parallel);

/// While it lasts, the scans that start are those of a kept plan, and read `views`. With no views,
/// they read the keys for which they were planned.
class CurrentViews {
 public:
  explicit CurrentViews(std::span<const store::TableView> views)
      : enclosing_(std::exchange(current, views)) {}
  CurrentViews(const CurrentViews&) = delete;
  CurrentViews& operator=(const CurrentViews&) = delete;
  ~CurrentViews() { current = enclosing_; }

  static ScanPlan aimed(ScanPlan plan);

 private:
  static inline std::span<const store::TableView> current;
  std::span<const store::TableView> enclosing_;
};

}  // namespace delta::local
