// Writes cones for a repository. One that lacks Delta's functions gets their formulas. Neither a
// formula nor a comparison of a distance can search an index, so each cone that a row must lie in
// is joined by a slightly wider condition which can.

#include <algorithm>
#include <array>

#include "delta/cache/footprint/constant.h"
#include "delta/core/space/curve.h"
#include "delta/extension/cones.h"
#include "delta/extension/nodes.h"
#include "delta/source/remote/cone_index.h"
#include "delta/source/remote/fallback_tracking.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/ordinal_sql.h"

extern "C" {
#include "parser/parsetree.h"
}

namespace delta::extension {
namespace {

using planner::as_node;
using planner::each;
using remote::constant_sql;

/// In degrees, for rounding.
constexpr double allowance = 1e-9;
/// Each range is some forty bytes of SQL.
constexpr std::size_t most_shipped_ranges = 8;

bool has_cone_functions(remote::Link& link) {
  const std::optional<remote::RemoteExtension> delta = link.extension("delta");
  return delta && delta->version != "1.0" && link.expects_extension();
}

/// The arguments of `node` in their order, if it calls one of the two functions.
List* cone_arguments(Node* node) {
  if (dynamic_cast<const Cones*>(planner::translator_of_portable(node)) == nullptr) return NIL;
  return pg::entry([&] { return footprint::as_call(node)->arguments; });
}

Node* with_formulas(Node* tree) {
  static const std::array formulas = pg::entry([] {
    return std::array{separation_sql(), in_cone_sql()};
  });
  return planner::rewritten(tree, [](Node* node, int) -> Node* {
    List* arguments = cone_arguments(node);
    if (arguments == NIL) return nullptr;
    return planner::sql_fragment(formulas[exprType(node) == BOOLOID],
                                 castNode(List, with_formulas(as_node(arguments))), exprType(node));
  });
}

/// A condition that is true only of two positions within some distance of each other.
struct Nearness {
  List* positions = NIL;
  Node* radius = nullptr;
  /// It is a call of delta.in_cone, rather than a comparison.
  bool is_call = false;
};

/// `limit / factor`, rounded up, for a distance that is compared in another unit.
Node* in_degrees(Node* limit, Node* factor, ParamListInfo parameters) {
  const std::optional<double> divisor = footprint::fold_number(factor, parameters);
  const std::optional<double> dividend = footprint::fold_number(limit, parameters);
  if (!divisor || !dividend || !(*divisor > 1e-9 && *divisor < 1e12)) return nullptr;
  return pg::call([&] { return float_node(*dividend / *divisor + allowance); });
}

std::optional<Nearness> as_nearness(Node* condition, ParamListInfo parameters) {
  const auto arguments_of = [](Node* node) {
    return pg::call([&] { return cone_arguments(node); });
  };
  if (List* arguments = arguments_of(condition)) {
    return Nearness{arguments, as_node(llast(arguments)), true};
  }
  const auto as_operation = [](Node* node) {
    const auto call = IsA(node, OpExpr) ? footprint::as_call(node) : std::nullopt;
    return call && call->is_built_in ? *call : footprint::Call();
  };
  const footprint::Call comparison = as_operation(condition);
  const bool at_most = comparison.is("<", 2) || comparison.is("<=", 2);
  if (!at_most && !comparison.is(">", 2) && !comparison.is(">=", 2)) return std::nullopt;
  Node* subject = comparison[at_most ? 0 : 1];
  Node* radius = comparison[at_most ? 1 : 0];
  if (const footprint::Call product = as_operation(subject); product.is("*", 2)) {
    const int side = arguments_of(product[0]) != NIL ? 0 : 1;
    subject = product[side];
    if (arguments_of(subject) != NIL) radius = in_degrees(radius, product[1 - side], parameters);
  }
  List* positions = arguments_of(subject);
  if (list_length(positions) != 4 || radius == nullptr) return std::nullopt;
  return Nearness{positions, radius};
}

struct TableColumn {
  Oid table = InvalidOid;
  AttrNumber number = 0;
};

/// What `column` of `query` comes from, through joins and subqueries.
TableColumn table_column(const Var* column, const Query* query) {
  if (column == nullptr || column->varattno <= 0) return {};
  const RangeTblEntry* entry = rt_fetch(column->varno, query->rtable);
  if (entry->rtekind == RTE_RELATION) return {entry->relid, column->varattno};
  const void* source = nullptr;
  if (entry->rtekind == RTE_JOIN) source = list_nth(entry->joinaliasvars, column->varattno - 1);
  if (entry->rtekind == RTE_SUBQUERY) {
    query = entry->subquery;
    const TargetEntry* output = get_tle_by_resno(query->targetList, column->varattno);
    if (output != nullptr) source = output->expr;
  }
  return source == nullptr ? TableColumn() : table_column(bare_column(as_node(source)), query);
}

/// The SQL by which one table's indexes can find a cone. $1 and $2 are its columns, $3 and $4 the
/// centre, and $5 the radius. No value of those may make it raise an error.
class ConeSearch {
 public:
  ConeSearch(List* arguments, const planner::Shipment& shipment) : shipment_(shipment) {
    const auto known = [&](int i) {
      return footprint::fold_number(as_node(list_nth(arguments, i)), shipment.parameters);
    };
    const std::optional<double> ra = known(2);
    const std::optional<double> dec = known(3);
    if (ra && dec && is_position(*ra, *dec)) centre_ = {*ra - 360 * std::floor(*ra / 360), *dec};
    if (const std::optional<double> radius = known(4); radius && !std::isnan(*radius)) {
      radius_ = std::clamp(*radius, 0.0, 180.0);
    }
  }

  /// Empty if nothing need be added.
  std::string sql(TableColumn ra_column, TableColumn dec_column, bool is_call) const {
    if (radius_ > 60) return {};
    const remote::TableOptions table = remote::table_options(ra_column.table);
    const std::string& ra = table.column_names.at(ra_column.number - 1);
    const std::string& dec = table.column_names.at(dec_column.number - 1);
    remote::Link& link = shipment_.link;
    const bool has_functions = has_cone_functions(link);
    // There delta.in_cone finds the key index by itself (cone_planning.cpp).
    const std::string by_call = is_call ? "" : "delta.in_cone($1,$2,$3,$4," + reach_sql() + ")";
    const bool is_published = table.tracking == remote::Tracking::automatic &&
                              table.partition_by == "htm(" + ra + ", " + dec + ")" &&
                              !remote::fallback_tracking(table);
    if (has_functions && is_published) return by_call;

    const auto keys = remote::IndexKeys::of(link, ra_column.table);
    const bool has_key_index = keys.has("delta.key('htm'::text, " + ra + ", " + dec + ")");
    if (has_key_index && has_functions) return by_call;
    if (const auto index = keys.cone_index(link, ra, dec); index && radius_) {
      if (const std::string search = by_extension(*index); !search.empty()) return search;
    }
    if (has_key_index && centre_ && radius_) return by_keys();
    // Even with no index, a test of the Dec spares most rows the formula.
    return keys.has(ra) ? by_dec() + " AND " + by_ra() : by_dec();
  }

 private:
  std::string reach_sql() const {
    if (radius_) return constant_sql(*radius_ + allowance);
    return "(least(greatest($5,0),180)+" + constant_sql(allowance) + ")";
  }

  /// Plain numbers suit an index on a column of any numeric type.
  std::string by_dec() const {
    if (!centre_ || !radius_) return "$2 BETWEEN $4-" + reach_sql() + " AND $4+" + reach_sql();
    const double reach = *radius_ + allowance;
    return "$2 BETWEEN " + constant_sql(centre_->dec - reach) + " AND " +
           constant_sql(centre_->dec + reach);
  }

  /// A row whose RA is not near the centre's is at least most of a turn away from it.
  std::string by_ra() const {
    std::array<std::string, 4> ends;
    if (centre_ && radius_) {
      const double farthest = std::abs(centre_->dec) + *radius_;
      const double width = farthest < 89 ? *radius_ / std::cos(farthest * degree) + allowance : 180;
      ends = {constant_sql(centre_->ra - width), constant_sql(centre_->ra + width),
              constant_sql(centre_->ra + width - 360), constant_sql(centre_->ra - width + 360)};
    } else {
      const std::string farthest = "abs($4)+" + reach_sql();
      const std::string width = "CASE WHEN " + farthest + "<89 THEN " + reach_sql() + "/cosd(" +
                                farthest + ")ELSE 180 END";
      ends = {"$3-" + width, "$3+" + width, "$3-360+" + width, "$3+360-" + width};
    }
    return "($1 BETWEEN " + ends[0] + " AND " + ends[1] + " OR $1<=" + ends[2] +
           " OR $1>=" + ends[3] + ")";
  }

  std::string by_keys() const {
    const std::string key = "delta.key('htm'::text,$1,$2)";
    std::string sql = "(" + key + "=" + std::to_string(space::stray_key);
    for (const space::Range& range : cone_keys(*centre_, *radius_, most_shipped_ranges)) {
      sql += " OR " + key + " BETWEEN " + std::to_string(range.begin) + " AND " +
             std::to_string(range.end - 1);
    }
    return sql + ")";
  }

  std::string by_extension(const remote::FoundConeIndex& index) const {
    const std::optional<std::string> search = index.search_sql(
        {"$1", "$2",
         centre_ ? constant_sql(centre_->ra) : "CASE WHEN abs($3)<=3600 THEN $3 ELSE 0 END",
         centre_ ? constant_sql(centre_->dec) : "CASE WHEN abs($4)<=90 THEN $4 ELSE 0 END",
         *radius_});
    // A repository with Delta sets the path by itself.
    if (search && !shipment_.link.expects_extension() &&
        std::ranges::count(shipment_.settings, index.search_path()) == 0) {
      shipment_.settings.push_back(index.search_path());
    }
    return search.value_or("");
  }

  const planner::Shipment& shipment_;
  /// Each is there if it is the same for all rows.
  std::optional<space::SkyPoint> centre_;
  std::optional<double> radius_;
};

/// Either position may be the one that is searched for, as in a join of two foreign tables.
void add_searches(Node** condition, const Query* query, const planner::Shipment& shipment) {
  const std::optional<Nearness> near = as_nearness(*condition, shipment.parameters);
  for (int own = 0; near && own < 4; own += 2) {
    const auto at = [&](int i) { return as_node(list_nth(near->positions, (own + i) % 4)); };
    TableColumn ra;
    TableColumn dec;
    List* arguments = pg::call([&]() -> List* {
      ra = table_column(bare_column(at(0)), query);
      dec = table_column(bare_column(at(1)), query);
      if (!OidIsValid(ra.table) || ra.table != dec.table) return NIL;
      return list_of(
          {as_node(bare_column(at(0))), as_node(bare_column(at(1))), at(2), at(3), near->radius});
    });
    if (arguments == NIL) continue;
    const std::string search = ConeSearch(arguments, shipment).sql(ra, dec, near->is_call);
    if (search.empty()) continue;
    *condition = pg::call([&] {
      return and_node({planner::sql_fragment(search, arguments, BOOLOID), *condition});
    });
  }
}

/// Lists where the conditions under `place` are kept. NULL and false are alike for those, so each
/// may be joined by what follows from it.
List* conditions_under(Node** place, List* found) {
  check_stack_depth();
  Node* node = *place;
  List* parts = NIL;
  if (node == nullptr || IsA(node, RangeTblRef)) return found;
  if (IsA(node, FromExpr)) {
    parts = castNode(FromExpr, node)->fromlist;
    found = conditions_under(&castNode(FromExpr, node)->quals, found);
  } else if (IsA(node, JoinExpr)) {
    auto* join = castNode(JoinExpr, node);
    for (Node** part : {&join->larg, &join->rarg, &join->quals})
      found = conditions_under(part, found);
  } else if (is_andclause(node) || is_orclause(node)) {
    parts = castNode(BoolExpr, node)->args;
  } else {
    return lappend(found, place);
  }
  ListCell* cell = nullptr;
  foreach (cell, parts) found = conditions_under(reinterpret_cast<Node**>(&lfirst(cell)), found);
  return found;
}

}  // namespace

bool Cones::is_portable(Oid function) const {
  const std::string_view name = get_func_name(function);
  return name == "in_cone" || name == "separation";
}

Query* Cones::for_repository(Query* query, const planner::Shipment& shipment) const {
  // Inner queries come first, since an outer condition is copied along with those inside it.
  List* levels = NIL;
  pg::call([&] {
    planner::for_each_query(query, [&](Query* level, int) { levels = lcons(level, levels); });
  });
  for (const Query* level : each<Query>(levels)) {
    Node* from = as_node(level->jointree);
    for (Node** condition : each<Node*>(pg::call([&] { return conditions_under(&from, NIL); }))) {
      add_searches(condition, level, shipment);
    }
  }
  if (has_cone_functions(shipment.link)) return query;
  Node* written = pg::call([&] { return with_formulas(as_node(query)); });
  return castNode(Query, written);
}

}  // namespace delta::extension
