#pragma once

// Takes a part apart into its form and its inputs (form.h), and evaluates those.

#include <cstdint>

#include "delta/pg/error.h"

extern "C" {
#include "nodes/params.h"
#include "nodes/parsenodes.h"
}

namespace delta::footprint {

/// It shares nodes with the query from which it was made.
struct Outline {
  /// As Form::query. Null if the query has no form.
  Query* query = nullptr;
  List* inputs = NIL;
  std::uint64_t hash = 0;
  int nodes = 0;
  bool is_built_in = true;
};

pg::Ereports<Outline> outline_of(const Query* query);

/// The values of `inputs`, which do not point into that list. Null if one is NULL, or raises an
/// error: the planner must see such a value, to fold it as it would at the repository.
ParamListInfo values_of_inputs(const List* inputs, ParamListInfo parameters);

}  // namespace delta::footprint
