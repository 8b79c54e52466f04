#pragma once

// PostgreSQL's tree walkers, for lambdas. They may ereport, so the lambdas must not throw.

#include "delta/pg/server.h"

extern "C" {
#include "nodes/nodeFuncs.h"
#include "nodes/parsenodes.h"
}

namespace delta::footprint {
namespace detail {

template <typename Result, typename Visit>
auto callback_for(Visit& /*visit*/) {
  Result (*typed)(Node*, void*) = [](Node* node, void* visit) -> Result {
    return node == nullptr ? Result{} : (*static_cast<Visit*>(visit))(node);
  };
  return reinterpret_cast<Result (*)()>(reinterpret_cast<void (*)()>(typed));
}

}  // namespace detail

template <typename T>
Node* as_node(T* pointer) {
  return reinterpret_cast<Node*>(pointer);
}

/// Whether `visit` is true of one of the children of `node`.
template <typename Visit>
bool any_child(Node* node, Visit visit) {
  return expression_tree_walker(node, detail::callback_for<bool>(visit), &visit);
}

/// A copy of `node`, with each child replaced by what `visit` makes of it. A Query is changed in
/// place.
template <typename Visit>
Node* map_children(Node* node, Visit visit) {
  const auto callback = detail::callback_for<Node*>(visit);
  if (!IsA(node, Query)) return expression_tree_mutator(node, callback, &visit);
  return as_node(query_tree_mutator(castNode(Query, node), callback, &visit, QTW_DONT_COPY_QUERY));
}

/// Whether `test` is true of `node` or of anything below it, subqueries aside.
template <typename Test>
bool any_node(Node* node, const Test& test) {
  return node != nullptr &&
         (test(node) || any_child(node, [&](Node* child) { return any_node(child, test); }));
}

/// The members of a List, for a range-based `for`.
template <typename T>
class Each {
 public:
  explicit Each(const List* list) : list_(list) {}

  struct Iterator {
    const ListCell* cell;
    T* operator*() const { return static_cast<T*>(lfirst(cell)); }
    void operator++() { ++cell; }
    bool operator==(const Iterator&) const = default;
  };
  Iterator begin() const { return {list_head(list_)}; }
  Iterator end() const { return {list_head(list_) + list_length(list_)}; }

 private:
  const List* list_;
};

}  // namespace delta::footprint
