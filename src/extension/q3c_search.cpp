#include "delta/extension/q3c_search.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/footprint/call.h"
#include "delta/cache/footprint/constant.h"
#include "delta/cache/planner/origins.h"
#include "delta/cache/planner/tree.h"
#include "delta/core/space/sphere.h"
#include "delta/extension/q3c.h"
#include "delta/extension/q3c_proper_motion.h"
#include "delta/pg/error.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/geo_decls.h"
#include "utils/lsyscache.h"
}

namespace delta::extension {
namespace {

using Kind = Q3cSearch::Kind;
using Way = Q3cSearch::Way;
using footprint::as_call;
using footprint::fold;
using planner::as_node;

/// q3c has room for this many, and does not check.
constexpr std::size_t max_vertices = 100;
/// From about 23 degrees on, q3c may raise an error.
constexpr double widest_polygon = 22;
/// Between this and the wide radii, what is lost depends on q3c's version.
constexpr double widest_ellipse = 15;

/// Each vertex's RA and Dec. Empty if an array has a NULL.
std::vector<double> angles_of(const Const& polygon) {
  if (polygon.consttype == POLYGONOID) {
    const POLYGON* shape = pg::call([&] { return DatumGetPolygonP(polygon.constvalue); });
    std::vector<double> angles;
    for (int i = 0; i < shape->npts; ++i) {
      angles.insert(angles.end(), {shape->p[i].x, shape->p[i].y});
    }
    return angles;
  }
  ArrayType* array = pg::call([&] { return DatumGetArrayTypeP(polygon.constvalue); });
  if (ARR_ELEMTYPE(array) != FLOAT8OID || ARR_HASNULL(array)) return {};
  const auto* first = reinterpret_cast<const double*>(ARR_DATA_PTR(array));
  return {first,
          first + pg::call([&] { return ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)); })};
}

bool is_ordinary_polygon(const std::vector<double>& angles) {
  if (angles.size() % 2 != 0 || angles.size() < 6 || angles.size() > 2 * max_vertices) return false;
  const double least_cosine = std::cos(widest_polygon * space::radians_per_degree);
  std::vector<space::Vector> vertices;
  for (std::size_t i = 0; i < angles.size(); i += 2) {
    if (!(std::abs(angles[i]) <= 720 && std::abs(angles[i + 1]) <= 90)) return false;
    const space::Vector vertex = space::unit_vector({angles[i], angles[i + 1]});
    const auto is_far = [&](const space::Vector& other) {
      return dot(vertex, other) < least_cosine;
    };
    if (std::ranges::any_of(vertices, is_far)) return false;
    vertices.push_back(vertex);
  }
  return true;
}

/// A polygon that varies has no way, since q3c keeps the ranges of the first that it meets.
void judge_polygon(Q3cSearch& search, const Const* polygon) {
  if (polygon == nullptr) return;
  if (polygon->constisnull) {
    search.way = Way::test;
    return;
  }
  search.shape = angles_of(*polygon);
  if (is_ordinary_polygon(search.shape)) search.way = Way::test_and_ranges;
}

/// Whether q3c takes `value` as the number at `place` in a shape.
bool is_ordinary(Kind kind, std::size_t place, double value) {
  switch (place) {
    case 0:
      return std::abs(value) <= 720;
    case 1:
      return std::abs(value) <= 90;
    case 2:
      if (kind == Kind::ellipse) {
        return (0 <= value && value <= widest_ellipse) ||
               (q3c_limits::wide.low <= value && value <= 90);
      }
      return (0 <= value && value <= q3c_limits::cone.high) || q3c_limits::wide.contains(value);
    case 3:
      return 0 < value && value <= 1;
    default:
      return std::isfinite(value);
  }
}

void judge_round_shape(Q3cSearch& search, ParamListInfo parameters) {
  // A join has its centre first, and the others have the row's position there.
  const int centre = search.kind == Kind::join ? 0 : 2;
  std::vector<int> places{centre, centre + 1, 4};
  if (search.kind == Kind::ellipse) places.insert(places.end(), {5, 6});

  bool varies = false;
  for (const int place : places) {
    const auto value =
        footprint::fold_number(as_node(list_nth(search.arguments, place)), parameters);
    if (value && std::isnan(*value)) {
      search.way = Way::guarded;
      return;
    }
    if (value && !is_ordinary(search.kind, search.shape.size(), *value)) return;
    varies |= !value;
    search.shape.push_back(value.value_or(0));
  }
  const std::vector<double>& shape = search.shape;
  if (varies) {
    search.way = Way::guarded;
  } else if (search.kind == Kind::join) {
    search.way = q3c_limits::join.contains(shape[2]) ? Way::test : Way::guarded;
  } else if (search.kind == Kind::radial && q3c_finds_whole_cone(shape[0], shape[1], shape[2])) {
    search.way = Way::test;
  } else {
    search.way = Way::test_and_ranges;
  }
}

/// The exact test of a polygon overruns its arrays, or fails at the first row, whichever that is.
bool is_unsafe_polygon_test(const footprint::Call& call, ParamListInfo parameters) {
  if (!call.is("q3c_in_poly", 3)) return false;
  const Const* polygon = fold(call[2], parameters);
  return polygon != nullptr && !polygon->constisnull && !is_ordinary_polygon(angles_of(*polygon));
}

bool is_unsafe_call(const footprint::Call& call, ParamListInfo parameters) {
  return q3c_join_pm::is_call(call) ? q3c_join_pm::is_beyond_limits(call, parameters)
                                    : is_unsafe_polygon_test(call, parameters);
}

}  // namespace

std::optional<Kind> q3c_search_kind(Oid function) {
  const std::string_view name = pg::call([&] { return get_func_name(function); });
  if (name == "q3c_radial_query") return Kind::radial;
  if (name == "q3c_join") return Kind::join;
  if (name == "q3c_ellipse_query") return Kind::ellipse;
  if (name == "q3c_poly_query") return Kind::polygon;
  return std::nullopt;
}

std::optional<Q3cSearch> as_q3c_search(FuncExpr* call, ParamListInfo parameters) {
  Node* node = as_node(call);
  const std::optional<Kind> kind = q3c_search_kind(call->funcid);
  if (!kind) return std::nullopt;
  Q3cSearch search{.kind = *kind, .arguments = as_call(node)->arguments};
  const int count = *kind == Kind::polygon ? 3 : *kind == Kind::ellipse ? 7 : 5;
  // A search of any other make is not the one that was tried.
  if (list_length(search.arguments) != count ||
      !pg::call([&] { return planner::is_extension_sql_call(node); })) {
    return std::nullopt;
  }
  if (*kind == Kind::polygon) {
    judge_polygon(search, fold(as_node(lthird(search.arguments)), parameters));
  } else {
    judge_round_shape(search, parameters);
  }
  return search;
}

bool q3c_finds_whole_cone(double ra, double dec, double radius) {
  if (!is_ordinary(Kind::radial, 0, ra) || !is_ordinary(Kind::radial, 1, dec)) return false;
  if (radius == 0 || q3c_limits::wide.contains(radius)) return true;
  const space::Vector centre = space::unit_vector({std::fmod(ra + 720, 90), std::abs(dec)});
  const space::Vector corner = space::unit_vector({45, q3c_limits::corner_dec});
  return q3c_limits::cone.contains(radius) &&
         space::degrees_between(centre, corner) > q3c_limits::cone_clearance * radius;
}

const char* Q3c::reason_to_ship(FuncExpr* call, ParamListInfo parameters) const {
  const std::optional<Q3cSearch> search = as_q3c_search(call, parameters);
  const bool exceeds =
      search ? search->way == Way::none : is_unsafe_call(*as_call(as_node(call)), parameters);
  return exceeds ? "a q3c search is beyond the limits within which the cache can answer it"
                 : nullptr;
}

bool Q3c::rewrites(Oid function) const {
  return q3c_search_kind(function) || q3c_join_pm::is_function(function);
}

}  // namespace delta::extension
