// What q3c's searches and distances say of a position.

#include <cmath>

#include "delta/extension/q3c.h"
#include "delta/extension/q3c_proper_motion.h"
#include "delta/extension/q3c_search.h"
#include "delta/pg/error.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/geo_decls.h"
}

namespace delta::extension {
namespace {

/// Where a search can miss rows, its being false proves nothing.
bool finds_every_row(const CallSite& site, double radius) {
  if (site.call.name == "q3c_join") return q3c_limits::join.contains(radius);
  const std::optional<double> ra = evaluate(site.value(2));
  const std::optional<double> dec = evaluate(site.value(3));
  return ra && dec && q3c_finds_whole_cone(*ra, *dec, radius);
}

Condition cone(const CallSite& site, bool truth) {
  // q3c compares squared sines, so the radius's sign does not count.
  const Value radius = apply(Unary::abs, site.value(4));
  if (truth) return at_most(site.separation(), radius);
  const std::optional<double> given = evaluate(radius->arguments[0]);
  if (!given || !finds_every_row(site, *given)) return nullptr;
  return at_most(radius, site.separation());
}

/// The band of sky within the ellipse's minor axis of the great circle along its major one.
Condition along_major_axis(const Value& ra, const Value& dec, space::SkyPoint centre, double angle,
                           double half_width) {
  const auto times = [](Value x, Value y) { return apply(Binary::multiply, x, y); };
  const Value turn = apply(Unary::radians, apply(Binary::subtract, ra, number(centre.ra)));
  const Value latitude = apply(Unary::radians, dec);
  // The position's component along the minor axis, which points east if `angle` is zero.
  const double east = std::cos(angle * degree);
  const double north = -std::sin(angle * degree);
  const Value level =
      apply(Binary::subtract, times(number(east), apply(Unary::sin, turn)),
            times(number(north * std::sin(centre.dec * degree)), apply(Unary::cos, turn)));
  const Value across =
      apply(Binary::add, times(apply(Unary::cos, latitude), level),
            times(number(north * std::cos(centre.dec * degree)), apply(Unary::sin, latitude)));
  return at_most(apply(Unary::abs, across), number(half_width));
}

/// The arguments from `centre` on are the ellipse's centre, and from `position` on, the point.
Condition ellipse(const CallSite& site, int position, int centre) {
  const Value major = apply(Unary::abs, site.value(4));
  const Value ratio = apply(Unary::abs, site.value(5));
  // q3c's test subtracts squares, which blurs the ends of a thin ellipse.
  const Value blur = apply(Binary::divide, number(1e-5), ratio);
  const Value reach = apply(Binary::multiply, major, apply(Binary::greatest, ratio, number(1)));
  Condition circle = at_most(site.separation(), apply(Binary::add, reach, blur));

  const auto ra = evaluate(site.value(centre));
  const auto dec = evaluate(site.value(centre + 1));
  const auto length = evaluate(major);
  const auto thinness = evaluate(ratio);
  const auto angle = evaluate(site.value(6));
  if (!ra || !dec || !length || !thinness || !angle || *length > 45 || *thinness > 0.8) {
    return circle;
  }
  const double half_width = std::tan(*length * degree) * *thinness + 1e-6;
  return footprint::all_of({circle, along_major_axis(site.value(position), site.value(position + 1),
                                                     {*ra, *dec}, *angle, half_width)});
}

std::vector<space::SkyPoint> q3c_vertices(const Const& polygon) {
  std::vector<space::SkyPoint> vertices;
  if (polygon.consttype == POLYGONOID) {
    const POLYGON* shape = pg::call([&] { return DatumGetPolygonP(polygon.constvalue); });
    for (int i = 0; i < shape->npts; ++i) vertices.push_back({shape->p[i].x, shape->p[i].y});
    return vertices;
  }
  const std::vector<Value> members = FormulaBuilder::members(polygon);
  if (members.size() % 2 != 0) return {};
  for (std::size_t i = 0; i < members.size(); i += 2) {
    const auto ra = evaluate(members[i]);
    const auto dec = evaluate(members[i + 1]);
    if (!ra || !dec) return {};
    vertices.push_back({*ra, *dec});
  }
  return vertices;
}

Condition polygon(const CallSite& site) {
  const Const* shape = site.builder.constant(site.argument(2));
  if (shape == nullptr) return nullptr;
  if (shape->constisnull) return never();
  return in_polygon(site.value(0), site.value(1), q3c_vertices(*shape));
}

}  // namespace

Condition Q3c::condition(const CallSite& site, bool truth) const {
  if (site.call.is("q3c_radial_query", 5) || site.call.is("q3c_join", 5)) return cone(site, truth);
  if (!truth) return nullptr;
  if (q3c_join_pm::is_call(site.call)) return q3c_join_pm::condition(site);
  if (site.call.is("q3c_ellipse_query", 7) || site.call.is("q3c_in_ellipse", 7)) {
    return ellipse(site, 0, 2);
  }
  if (site.call.is("q3c_ellipse_join", 7)) return ellipse(site, 2, 0);
  if (site.call.is("q3c_poly_query", 3) || site.call.is("q3c_in_poly", 3)) return polygon(site);
  return nullptr;
}

Value Q3c::value(const CallSite& site) const {
  return site.call.is("q3c_dist", 4) ? site.separation() : nullptr;
}

Condition Q3c::limited(const CallSite& site, Expression limit) const {
  if (!site.call.is("q3c_sindist", 4)) return nullptr;
  const Value half = apply(Unary::asin, apply(Unary::sqrt, site.builder.value(limit)));
  return at_most(site.separation(),
                 apply(Binary::multiply, apply(Unary::degrees, half), number(2)));
}

}  // namespace delta::extension
