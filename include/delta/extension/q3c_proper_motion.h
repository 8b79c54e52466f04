#pragma once

// q3c_join_pm moves its first position to the epoch of its second, and then matches as q3c_join
// does. It looks only in the cells of q3c's index that the first could reach in `max_epoch_delta`,
// and its answer depends on those cells if the epochs are further apart. So the function itself
// still decides each pair, and the store only has to find the few pairs that are worth asking
// about.

#include "delta/extension/vocabulary.h"

extern "C" {
#include "nodes/params.h"
}

namespace delta::extension::q3c_join_pm {

bool is_function(Oid function);
bool is_call(const footprint::Call& call);

/// What follows if the call is true, or raises an error.
Condition condition(const CallSite& site);
/// Whether a constant argument is one for which q3c fails, or has not been tried.
bool is_beyond_limits(const footprint::Call& call, ParamListInfo parameters);
/// The call, behind tests that spare it most pairs. Null if it is of another make.
Node* screened(FuncExpr* call, ParamListInfo parameters);

}  // namespace delta::extension::q3c_join_pm
