#pragma once

// How far q3c's searches can be trusted. Each is an SQL function: up to a hundred ranges of q3c's
// index, and then an exact test. The ranges should hold every point that passes the test, but do
// not always, and the repository's answer lacks what they miss. The limits here come from trying
// q3c 2.0.0 on shapes all over the sky.

#include <optional>
#include <vector>

#include "delta/core/space/interval.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/params.h"
#include "nodes/parsenodes.h"
}

namespace delta::extension {

namespace q3c_limits {

/// Radii, in degrees, at which the ranges hold the whole shape, if it is clear of the corners.
inline constexpr space::Interval cone{1e-5, 25};
inline constexpr space::Interval ellipse{1e-4, 10};
inline constexpr space::Interval axis_ratio{0.01, 1};
/// This one holds at the corners too.
inline constexpr space::Interval join{0, 15};
/// At these the ranges are the whole sky.
inline constexpr space::Interval wide{36, 180};

/// q3c projects the sky onto a cube, whose corners are at this Dec, north and south.
inline constexpr double corner_dec = 35.264389682754654;
/// How many radii a centre must be from them.
inline constexpr double cone_clearance = 0.5;
inline constexpr double ellipse_clearance = 2;

}  // namespace q3c_limits

struct Q3cSearch {
  enum class Kind { radial, join, ellipse, polygon };
  /// What gives the repository's answer over the store.
  enum class Way {
    test,             ///< The exact test alone.
    test_and_ranges,  ///< It and q3c's own ranges for `shape`.
    guarded,          ///< The shape varies. The test within the limits, and else the search itself.
    none,             ///< Nothing: q3c may fail, or its versions may differ.
  };

  Kind kind = Kind::radial;
  Way way = Way::none;
  /// In the order of the function's definition.
  List* arguments = NIL;
  /// Unless it varies: the centre, radius, axis ratio and angle, or each vertex's RA and Dec.
  std::vector<double> shape;
};

/// Nothing unless `function`, which is q3c's, is one of its searches.
std::optional<Q3cSearch::Kind> q3c_search_kind(Oid function);
std::optional<Q3cSearch> as_q3c_search(FuncExpr* call, ParamListInfo parameters);

/// The limit with which q3c compares the `q3c_sindist` of a radius, computed as it does.
pg::Ereports<Node*> squared_sine_of_half(Node* degrees);

/// Whether q3c_radial_query finds every point of this cone.
bool q3c_finds_whole_cone(double ra, double dec, double radius);

/// The ranges of q3c's index that `search`, a call of `function`, would look in: a bigint[] of
/// their beginnings and ends, ascending. Null if this version of q3c does not tell.
Const* q3c_ranges(const Q3cSearch& search, Oid function);

}  // namespace delta::extension
