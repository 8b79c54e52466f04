#pragma once

struct Node;

namespace delta::pg {

/// For expression_tree_walker, its mutator and their kin, whose callbacks PostgreSQL 15 declares
/// without parameters.
template <typename Result>
auto as_walker(Result (*callback)(Node*, void*)) {
  return reinterpret_cast<Result (*)()>(reinterpret_cast<void (*)()>(callback));
}

}  // namespace delta::pg
