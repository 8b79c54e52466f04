#pragma once

// Recognizes parts that differ only in the values that their conditions compare with, so that what
// was worked out for one run serves the next. It makes no difference whether the values are
// constants or the parameters of a prepared statement.
//
// A backend keeps a few forms, and drops one as soon as a catalog that bears on it changes.

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "delta/cache/planner/part.h"
#include "delta/pg/lasting_context.h"

namespace delta::footprint {

/// A query on tables alone, with no subquery. Its *inputs* are the operands of its WHERE clause's
/// operators that read no row, and its LIMIT and OFFSET.
class Form {
 public:
  Form(const Query* query, std::uint64_t hash, int nodes, bool is_built_in);

  /// Each input is a parameter, numbered from one, and it has no other parameters.
  const Query* query() const { return query_; }
  std::uint64_t hash() const { return hash_; }
  int nodes() const { return nodes_; }
  /// Whether it calls no function or operator of an extension.
  bool is_built_in() const { return is_built_in_; }
  std::size_t bytes() const { return memory_.bytes(); }

  /// What some module keeps for the form. It is made from `arguments` on first use.
  template <typename T, typename... Arguments>
  T& kept(const Arguments&... arguments) {
    static const char kind = 0;
    for (const auto& [its_kind, value] : kept_) {
      if (its_kind == &kind) return *static_cast<T*>(value.get());
    }
    const auto made = std::make_shared<T>(arguments...);
    kept_.emplace_back(&kind, made);
    return *made;
  }

  /// Call before keeping anything that rests on the definition of `relation`.
  void depend_on(Oid relation);
  /// Marks the form as outdated if it depends on `relation`, or if that is invalid.
  void note_change(Oid relation);
  /// Nothing that an outdated form has kept may be used for a new run.
  bool is_outdated() const { return is_outdated_; }

 private:
  pg::LastingContext memory_{"delta form"};
  const Query* query_;
  std::uint64_t hash_;
  int nodes_;
  bool is_built_in_;
  bool is_outdated_ = false;
  std::vector<Oid> relations_;
  std::vector<std::pair<const void*, std::shared_ptr<void>>> kept_;
};

/// One run of a form.
struct Instance {
  std::shared_ptr<Form> form;
  /// The parameters of the form's query. None is NULL.
  ParamListInfo inputs = nullptr;
};

/// Missing if the part has no form, if its form has not been seen lately, or if an input is NULL or
/// raises an error. The inputs are allocated in the current memory context.
std::optional<Instance> instance_of(const planner::Part& part, ParamListInfo parameters);

}  // namespace delta::footprint
