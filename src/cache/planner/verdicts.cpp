// A form is a query whose constants are NULL. Forms are found by a hash, and compared with equal().

#include "delta/cache/planner/verdicts.h"

#include <cstdint>

#include "delta/pg/error.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"

extern "C" {
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
}

namespace delta::planner {
namespace {

constexpr std::size_t max_bytes = 8 << 20;

struct Verdict {
  const Query* form;
  /// One who may not use a schema cannot parse the names in it.
  Oid user;
  bool holds;
};

std::unordered_multimap<std::uint64_t, Verdict> verdicts;
MemoryContext forms_context = nullptr;
bool catalog_changed = false;

const pg::AtLoad forget_verdicts_on_change([] {
  for (const int cache : {PROCOID, OPEROID, TYPEOID, NAMESPACEOID, ATTNUM, FOREIGNTABLEREL}) {
    pg::watch_syscache(cache, [](Datum, int, uint32) { catalog_changed = true; });
  }
});

/// What one walk over a query finds of its form.
class Outline {
 public:
  explicit Outline(Query* query) { visit(as_node(query), false); }

  std::uint64_t hash() const { return hash_; }

  /// `use()`, while the query is its form.
  template <typename Use>
  auto as_form(const Use& use) const {
    set_null(true);
    const auto result = use();
    set_null(false);
    return result;
  }

 private:
  void set_null(bool is_null) const {
    for (Const* constant : each<Const>(constants_)) constant->constisnull = is_null;
  }

  void mix(std::uint64_t value) { hash_ = hash_combine64(hash_ * 31, value); }

  /// Also hashes what the deparser reads and equal() does not.
  void visit(Node* node, bool values_matter) {
    mix(nodeTag(node));
    switch (nodeTag(node)) {
      case T_Const: {
        auto* constant = castNode(Const, node);
        mix(constant->consttype);
        const bool is_kept = constant->constisnull || values_matter;
        if (!is_kept) constants_ = lappend(constants_, constant);
        return;
      }
      case T_Var:
        mix(castNode(Var, node)->varnosyn);
        mix(castNode(Var, node)->varattnosyn);
        return;
      case T_RangeTblEntry:
        mix(castNode(RangeTblEntry, node)->relid);
        return;
      case T_OpExpr:
        mix(castNode(OpExpr, node)->opno);
        break;
      case T_FuncExpr:
        mix(castNode(FuncExpr, node)->funcid);
        mix(castNode(FuncExpr, node)->funcformat);
        // Special syntax may write text as a keyword, as EXTRACT does its field.
        if (castNode(FuncExpr, node)->funcformat == COERCE_SQL_SYNTAX) {
          for (Node* argument : each<Node>(castNode(FuncExpr, node)->args)) {
            visit(argument,
                  values_matter || (IsA(argument, Const) && exprType(argument) == TEXTOID));
          }
          return;
        }
        break;
      default:
        break;
    }
    // Whether two keys of grouping sets are told apart depends on whether they are equal.
    const bool has_sets = IsA(node, Query) && castNode(Query, node)->groupingSets != NIL;
    const void* keys = has_sets ? castNode(Query, node)->targetList : nullptr;
    any_child(node, [&](Node* child) {
      visit(child, values_matter || child == keys);
      return false;
    });
  }

  std::uint64_t hash_ = 0;
  List* constants_ = NIL;
};

void forget_if_due() {
  if (forms_context == nullptr) {
    forms_context = AllocSetContextCreate(TopMemoryContext, "delta forms", ALLOCSET_DEFAULT_SIZES);
  }
  if (!catalog_changed && MemoryContextMemAllocated(forms_context, false) < max_bytes) return;
  catalog_changed = false;
  verdicts.clear();
  MemoryContextReset(forms_context);
}

const Verdict* find(const Query* form, std::uint64_t hash) {
  const auto [first, last] = verdicts.equal_range(hash);
  for (auto each = first; each != last; ++each) {
    if (each->second.user == GetUserId() && equal(each->second.form, form)) return &each->second;
  }
  return nullptr;
}

const Query* lasting_copy(const Query* form) {
  MemoryContext caller = MemoryContextSwitchTo(forms_context);
  const Query* copy = copy_of(form);
  MemoryContextSwitchTo(caller);
  return copy;
}

}  // namespace

bool remembered_verdict(Query* query, bool (*judge)(Query*)) {
  forget_if_due();
  const Outline outline(query);
  if (const Verdict* known = outline.as_form([&] { return find(query, outline.hash()); })) {
    return known->holds;
  }
  const bool holds = judge(query);
  const Verdict verdict{outline.as_form([&] { return lasting_copy(query); }), GetUserId(), holds};
  pg::entry([&] { verdicts.emplace(outline.hash(), verdict); });
  return holds;
}

}  // namespace delta::planner
