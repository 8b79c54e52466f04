#include "delta/cache/write/running_copy.h"

#include <utility>

#include "delta/pg/module.h"
#include "delta/pg/server.h"
#include "delta/pg/walker.h"

extern "C" {
#include "nodes/nodeFuncs.h"
#include "tcop/utility.h"
}

namespace delta::write {
namespace {

RunningCopy* innermost_copy = nullptr;
ProcessUtility_hook_type previous_utility_hook = nullptr;

/// The tree has not been analyzed, so nothing is known of the functions.
bool has_function_call(Node* node, void* context) {
  if (node == nullptr) return false;
  return IsA(node, FuncCall) ||
         raw_expression_tree_walker(node, pg::as_walker(has_function_call), context);
}

void watch_copy(PlannedStmt* planned, const char* text, bool read_only_tree,
                ProcessUtilityContext context, ParamListInfo parameters,
                QueryEnvironment* environment, DestReceiver* destination,
                QueryCompletion* completion) {
  const auto run = [&] {
    (previous_utility_hook != nullptr ? previous_utility_hook : standard_ProcessUtility)(
        planned, text, read_only_tree, context, parameters, environment, destination, completion);
  };
  if (!IsA(planned->utilityStmt, CopyStmt)) return run();

  RunningCopy copy{
      has_function_call(castNode(CopyStmt, planned->utilityStmt)->whereClause, nullptr)};
  RunningCopy* const outer = std::exchange(innermost_copy, &copy);
  PG_TRY();
  { run(); }
  PG_FINALLY();
  { innermost_copy = outer; }
  PG_END_TRY();
  if (completion != nullptr) completion->nprocessed -= copy.passed_over;
}

const pg::AtLoad install_copy_hook([] {
  if (pg::preloaded()) previous_utility_hook = std::exchange(ProcessUtility_hook, watch_copy);
});

}  // namespace

RunningCopy* running_copy() noexcept { return innermost_copy; }

}  // namespace delta::write
