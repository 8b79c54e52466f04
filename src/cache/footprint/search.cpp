#include "delta/cache/footprint/search.h"

#include <algorithm>

#include "delta/cache/footprint/bounding_calls.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/changed_calls.h"
#include "delta/pg/ordinal.h"
#include "delta/pg/translator.h"
#include "delta/pg/value_hash.h"

extern "C" {
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace delta::footprint {
namespace {

/// Follows conditions down to one table, through the subqueries that pass its columns on.
class SearchFinder {
 public:
  explicit SearchFinder(const RangeTblEntry* entry) : entry_(entry) {}

  journal::Search find_in(const Query* query) {
    planner::for_each_query(query, [&](const Query* level, int) {
      level_ = level;
      read_condition(planner::as_node(level->jointree));
    });
    return search_;
  }

 private:
  static void add_to(journal::Search::Columns& columns, AttrNumber column) {
    auto* free = std::ranges::find(columns, 0);
    if (free == columns.end() || std::ranges::count(columns, column) > 0) return;
    *free = column;
    std::sort(columns.begin(), free + 1);
  }

  /// Zero unless `node` is a column of the table, but for casts that keep its value.
  AttrNumber column_in(Node* node, const Query* level) const {
    if (IsA(node, RelabelType)) {
      return column_in(planner::as_node(castNode(RelabelType, node)->arg), level);
    }
    if (IsA(node, FuncExpr) && pg::cast_keeps_value(castNode(FuncExpr, node)->funcid)) {
      return column_in(planner::as_node(linitial(castNode(FuncExpr, node)->args)), level);
    }
    if (!IsA(node, Var)) return 0;
    const auto* column = castNode(Var, node);
    if (column->varlevelsup != 0 || column->varattno <= 0) return 0;
    const RangeTblEntry* origin = rt_fetch(column->varno, level->rtable);
    if (origin->rtekind != RTE_SUBQUERY) return origin == entry_ ? column->varattno : AttrNumber{0};
    const TargetEntry* output = get_tle_by_resno(origin->subquery->targetList, column->varattno);
    return output == nullptr ? AttrNumber{0}
                             : column_in(planner::as_node(output->expr), origin->subquery);
  }

  void read_condition(Node* node) {
    if (node == nullptr) return;
    if (IsA(node, FromExpr) || IsA(node, JoinExpr) || IsA(node, List) || is_andclause(node) ||
        is_orclause(node)) {
      planner::any_child(node, [&](Node* child) {
        read_condition(child);
        return false;
      });
    } else if (searches_the_sky(node)) {
      read_position(node);
    } else if (IsA(node, OpExpr)) {
      const auto* test = castNode(OpExpr, node);
      read_comparison(test->opno, test->inputcollid, test->args);
    } else if (IsA(node, ScalarArrayOpExpr) && castNode(ScalarArrayOpExpr, node)->useOr) {
      const auto* test = castNode(ScalarArrayOpExpr, node);
      read_comparison(test->opno, test->inputcollid, test->args);
    }
  }

  static bool searches_the_sky(Node* condition) {
    return planner::any_outside_subqueries(condition, [](Node* node) {
      return IsA(node, FuncExpr) && !pg::is_built_in(castNode(FuncExpr, node)->funcid) &&
             pg::facet_of<BoundingCalls>(ProcedureRelationId, castNode(FuncExpr, node)->funcid) !=
                 nullptr;
    });
  }

  /// The first two columns of a cone or a cross-match are the position.
  void read_position(Node* condition) {
    List* columns = NIL;
    planner::any_outside_subqueries(condition, [&](Node* node) {
      const AttrNumber column = IsA(node, Var) ? column_in(node, level_) : AttrNumber{0};
      if (column != 0 && pg::ordinal_for(exprType(node)) != nullptr) {
        columns = list_append_unique_int(columns, column);
      }
      return false;
    });
    if (list_length(columns) < 2) return;
    search_.sky = {static_cast<std::int16_t>(linitial_int(columns)),
                   static_cast<std::int16_t>(lsecond_int(columns))};
  }

  void read_comparison(Oid operation, Oid collation, const List* operands) {
    if (list_length(operands) != 2) return;
    for (int side = 0; side < 2; ++side) {
      Node* own = planner::as_node(list_nth(operands, side));
      const AttrNumber column = column_in(own, level_);
      if (column == 0) continue;
      Node* other = planner::as_node(list_nth(operands, 1 - side));
      const bool is_join =
          planner::any_outside_subqueries(other, [](Node* node) { return IsA(node, Var); });
      if (pg::is_hashed_equality(operation, collation)) {
        add_to(is_join ? search_.joined : search_.equal, column);
      } else if (!is_join && pg::is_btree_comparison(operation) &&
                 get_oprrest(operation) != F_NEQSEL && pg::ordinal_for(exprType(own)) != nullptr) {
        add_to(get_oprrest(operation) == F_EQSEL ? search_.equal : search_.ranged, column);
      }
    }
  }

  const RangeTblEntry* entry_;
  const Query* level_ = nullptr;
  journal::Search search_;
};

}  // namespace

journal::Search search_of(const Query* query, const RangeTblEntry* entry) {
  return SearchFinder(entry).find_in(query);
}

}  // namespace delta::footprint
