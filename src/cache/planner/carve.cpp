#include "delta/cache/planner/carve.h"

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/crossing.h"
#include "delta/cache/planner/local_lists.h"
#include "delta/cache/planner/placeholder.h"
#include "delta/cache/planner/select_list.h"

extern "C" {
#include "catalog/pg_class.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "utils/memutils.h"
}

namespace delta::planner {
namespace {

/// Whether the planner can merge `query` into its parent and lose nothing that would have shipped.
/// It then knows more of the tables than it would of a placeholder.
bool is_plain_scan(const Query* query) {
  if (combines_rows(query) || has_limit(query) || query->hasTargetSRFs || query->hasSubLinks ||
      query->sortClause != NIL || query->cteList != NIL ||
      list_length(query->jointree->fromlist) != 1) {
    return false;
  }
  Node* item = as_node(linitial(query->jointree->fromlist));
  if (!IsA(item, RangeTblRef)) return false;
  const RangeTblEntry* entry = rt_fetch(castNode(RangeTblRef, item)->rtindex, query->rtable);
  return entry->rtekind == RTE_RELATION ||
         (entry->rtekind == RTE_SUBQUERY && is_plain_scan(entry->subquery));
}

/// Whether the planner could make joins of `query`, a sublink's, and of a sublink on local tables
/// within it. In a part, that one would be searched from its start for each outer row.
bool is_better_joined(Query* query) {
  if (!query->hasSubLinks || combines_rows(query) || has_limit(query) || !is_correlated(query)) {
    return false;
  }
  for (Node* condition : each<Node>(conjuncts(query->jointree->quals))) {
    if (is_notclause(condition)) condition = as_node(get_notclausearg(condition));
    if (!IsA(condition, SubLink)) continue;
    const SubLinkType type = castNode(SubLink, condition)->subLinkType;
    const bool is_local = any_entry(condition, [](const RangeTblEntry* entry) {
      return entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW &&
             !is_delta_entry(entry);
    });
    // IN of the part's own column sends a list, which the repository can hash.
    const bool is_join =
        contain_vars_of_level(condition, 0) ? type == EXISTS_SUBLINK : is_correlated(condition);
    if (is_local && is_join) return true;
  }
  return false;
}

bool may_round_outputs(const Extract& extract) {
  for (const TargetEntry* output : each<TargetEntry>(outputs_of(extract.query))) {
    if (may_arrive_rounded(exprType(as_node(output->expr)), extract.destination)) return true;
  }
  return false;
}

/// Whether `query` has a condition that cannot ship, and that the planner would apply within
/// `subquery`, its entry `index`, before the rows are grouped or made distinct.
bool filters_here_first(Query* query, int index, Query* subquery) {
  const auto keeps_it_outside = [&](Node* node, int) {
    if (!IsA(node, Var)) return IsA(node, SubLink);
    const auto* column = castNode(Var, node);
    if (column->varlevelsup > 0) return false;
    if (column->varno != index || column->varattno <= 0) return true;
    Node* output = as_node(list_nth(subquery->targetList, column->varattno - 1));
    return contain_aggs_of_level(output, 0) || contain_windowfuncs(output);
  };
  return any_outside_subqueries(query->jointree, [&](Node* node) {
    Node* conditions = IsA(node, FromExpr)   ? castNode(FromExpr, node)->quals
                       : IsA(node, JoinExpr) ? castNode(JoinExpr, node)->quals
                                             : nullptr;
    for (Node* condition : each<Node>(conjuncts(conditions))) {
      Extract trial{.destination = destination_of(subquery)};
      if (contain_vars_of_level(condition, 0) && !any_node(condition, keeps_it_outside) &&
          !contain_volatile_functions(condition) && OidIsValid(trial.destination.server) &&
          extract_expression(condition, {}, &trial) == nullptr) {
        return true;
      }
    }
    return false;
  });
}

bool filters_cte_here_first(Query* query, const CommonTableExpr* cte) {
  for (int index = 1; index <= list_length(query->rtable); ++index) {
    const RangeTblEntry* entry = rt_fetch(index, query->rtable);
    if (entry->rtekind == RTE_CTE && entry->ctelevelsup == 0 &&
        strcmp(entry->ctename, cte->ctename) == 0 &&
        filters_here_first(query, index, castNode(Query, cte->ctequery))) {
      return true;
    }
  }
  return false;
}

class Carver {
 public:
  explicit Carver(const Query* statement)
      : statement_(statement), rechecks_rows_(any_node(statement, [](Node* node, int) {
          if (!IsA(node, Query)) return false;
          const auto* query = castNode(Query, node);
          return query->rowMarks != NIL ||
                 (query->commandType != CMD_SELECT && query->commandType != CMD_INSERT);
        })) {}

  /// `query` or its replacement. `whole` is false if the query itself must keep its shape.
  /// `is_merged` says that the planner may merge it into the query around it.
  Query* carve(Query* query, bool whole, bool is_merged = false) {
    if (!OidIsValid(destination_of(query).server)) return query;
    if (whole) {
      if (Query* replacement = try_as_part(query, is_merged && has_outputs_to_put_off(query)))
        return carve_children(replacement);
    }
    return carve_children(query);
  }

  List* parts() const { return parts_; }

 private:
  /// An attempt copies the query several times, and may fail at every level of a deep one.
  Query* try_as_part(Query* query, bool puts_off_outputs) {
    MemoryContext attempt =
        AllocSetContextCreate(CurrentMemoryContext, "delta part", ALLOCSET_START_SMALL_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(attempt);
    Query* replacement = as_part(query, puts_off_outputs);
    MemoryContextSwitchTo(caller);
    if (replacement == nullptr) MemoryContextDelete(attempt);
    return replacement;
  }

  Query* as_part(Query* query, bool puts_off_outputs) {
    if (query->commandType != CMD_SELECT) return nullptr;
    Extract* whole = puts_off_outputs ? nullptr : extract_with_local_lists(query);
    if (whole != nullptr && (query == statement_ || !may_round_outputs(*whole))) {
      return placeholder(whole);
    }

    const SplitSelect split = split_select_list(query, puts_off_outputs);
    Extract* extract = split.lower == nullptr ? nullptr : extract_with_local_lists(split.lower);
    if (extract == nullptr) return nullptr;
    Query* result = placeholder(extract);
    result->targetList = split.upper;
    result->hasSubLinks |= checkExprHasSubLink(as_node(split.upper));
    return result;
  }

  Query* placeholder(Extract* extract) {
    parts_ = lappend(parts_, extract->query);
    Query* query = placeholder_query(extract);
    if (rechecks_rows_) {
      // OFFSET 0 keeps a subquery scan above the node, to replay a row that is checked again.
      query->limitOffset = bigint_constant(0);
      query->limitOption = LIMIT_OPTION_COUNT;
    }
    return query;
  }

  Query* carve_children(Query* query) {
    const bool is_filtered = is_under_local_filter_;
    for (int index = 1; index <= list_length(query->rtable); ++index) {
      RangeTblEntry* entry = rt_fetch(index, query->rtable);
      if (entry->rtekind != RTE_SUBQUERY) continue;
      Query* subquery = entry->subquery;
      is_under_local_filter_ = has_fallible_combination(subquery) &&
                               (is_filtered || filters_here_first(query, index, subquery));
      entry->subquery = carve(subquery, !is_plain_scan(subquery) && !is_under_local_filter_,
                              query->commandType != CMD_INSERT);
    }
    for (CommonTableExpr* cte : each<CommonTableExpr>(query->cteList)) {
      is_under_local_filter_ = is_inlined(cte) &&
                               has_fallible_combination(castNode(Query, cte->ctequery)) &&
                               filters_cte_here_first(query, cte);
      carve_cte(cte);
    }
    is_under_local_filter_ = false;
    any_child(as_node(query), [&](Node* child) { return carve_sublinks(child); });
    return query;
  }

  void carve_cte(CommonTableExpr* cte) {
    auto* query = castNode(Query, cte->ctequery);
    if (cte->cterecursive) {
      if (Extract* extract = extract_recursion(cte)) {
        cte->ctequery = as_node(carve_children(placeholder(extract)));
        cte->cterecursive = false;
        return;
      }
    }
    const bool is_merged = is_inlined(cte);
    const bool keeps_shape =
        cte->cterecursive || is_under_local_filter_ || (is_merged && is_plain_scan(query));
    cte->ctequery = as_node(carve(query, !keeps_shape, is_merged));
  }

  /// `WITH RECURSIVE cte AS (...) SELECT * FROM cte`, if it refers to nothing around it.
  static Extract* extract_recursion(const CommonTableExpr* cte) {
    const bool looks_outside = any_node(cte->ctequery, [&](Node* node, int depth) {
      if (IsA(node, Var)) return static_cast<int>(castNode(Var, node)->varlevelsup) > depth;
      if (!IsA(node, RangeTblEntry)) return false;
      const auto* entry = castNode(RangeTblEntry, node);
      return entry->rtekind == RTE_CTE && static_cast<int>(entry->ctelevelsup) > depth &&
             !(entry->self_reference && strcmp(entry->ctename, cte->ctename) == 0);
    });
    if (looks_outside) return nullptr;

    RangeTblEntry* entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_CTE;
    entry->ctename = cte->ctename;
    entry->eref = makeAlias(cte->ctename, cte->ctecolnames);
    entry->coltypes = cte->ctecoltypes;
    entry->coltypmods = cte->ctecoltypmods;
    entry->colcollations = cte->ctecolcollations;
    entry->inFromCl = true;

    Query* query = empty_select();
    query->cteList = list_make1(copy_of(cte));
    linitial_node(CommonTableExpr, query->cteList)->cterefcount = 1;
    query->hasRecursive = true;
    query->jointree->fromlist = list_make1(add_entry(query, entry));
    for (const TargetEntry* output :
         each<TargetEntry>(outputs_of(castNode(Query, cte->ctequery)))) {
      add_output(query, var_for(1, output->resno, output->expr),
                 strVal(list_nth(cte->ctecolnames, output->resno - 1)));
    }
    return extract_query(query);
  }

  bool carve_sublinks(Node* node) {
    if (IsA(node, Query)) return false;
    if (IsA(node, SubLink)) {
      auto* sublink = castNode(SubLink, node);
      sublink->subselect = as_node(carve_sublink(sublink));
    }
    return any_child(node, [&](Node* child) { return carve_sublinks(child); });
  }

  Query* carve_sublink(SubLink* sublink) {
    auto* query = castNode(Query, sublink->subselect);
    if (sublink->subLinkType == EXISTS_SUBLINK) {
      if (is_better_joined(query)) return carve(query, false);
      if (Extract* extract = extract_query(witness_query(sublink))) {
        return carve_children(placeholder(extract));
      }
    }
    // IN over a plain scan becomes a join, which can send the keys instead of fetching the column.
    const bool becomes_join = sublink->subLinkType == ANY_SUBLINK && is_plain_scan(query);
    return carve(query, !becomes_join);
  }

  /// `SELECT WHERE EXISTS (...)`: one row stands for all.
  static Query* witness_query(const SubLink* exists) {
    SubLink* nested = copy_of(exists);
    IncrementVarSublevelsUp(nested->subselect, 1, 1);
    Query* query = empty_select();
    query->jointree->quals = as_node(nested);
    query->hasSubLinks = true;
    add_output(query, makeBoolConst(true, false));
    return query;
  }

  const Query* statement_;
  /// A local condition stands ready to be pushed into the query in hand.
  bool is_under_local_filter_ = false;
  /// The statement locks or changes rows, and so may check one again after a concurrent update.
  bool rechecks_rows_;
  List* parts_ = NIL;
};

}  // namespace

Query* carve(Query* query, List** parts) {
  Carver carver(query);
  Query* result = carver.carve(query, true);
  *parts = carver.parts();
  result->queryId = query->queryId;
  result->canSetTag = query->canSetTag;
  result->stmt_location = query->stmt_location;
  result->stmt_len = query->stmt_len;
  return result;
}

}  // namespace delta::planner
