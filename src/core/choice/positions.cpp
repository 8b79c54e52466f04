// Two columns are a position if their names differ only as those of its coordinates do, as in
// "RAJ2000" and "DEJ2000" or "pickup_lng" and "pickup_lat", and their values do not say otherwise.

#include <algorithm>
#include <cmath>

#include "delta/core/choice/rules.h"
#include "delta/core/space/curve_text.h"

namespace delta::choice {
namespace {

/// Two columns, of which the first runs east and the second north.
struct Pair {
  const Column& east;
  const Column& north;
  /// What their names have besides the coordinates' words.
  std::string affixes;

  std::string names() const { return spelled(east.name) + " and " + spelled(north.name); }
};

/// Whether the rest of a name makes it a motion, an error or a bound of a position.
bool is_derived(const std::string& affixes) {
  return has_word(affixes, {"pm",     "mu",   "e",     "d",    "err",  "error", "sig",  "sigma",
                            "std",    "rms",  "unc",   "var",  "ivar", "cov",   "corr", "off",
                            "offset", "diff", "delta", "rate", "min",  "max",   "size", "scale"});
}

std::vector<Pair> pairs_named(const Table& table, Words east_words, Words north_words) {
  std::vector<Pair> pairs;
  for (const Column& east : table.columns) {
    if (!is_number(east)) continue;
    const std::string name = lowered(east.name);
    for (const std::string_view word : east_words) {
      for (auto at = name.find(word); at != std::string::npos; at = name.find(word, at + 1)) {
        const std::string before = name.substr(0, at);
        const std::string after = name.substr(at + word.size());
        if (is_derived(before + '_' + after)) continue;
        for (const Column& north : table.columns) {
          const std::string other = lowered(north.name);
          const auto matches = [&](std::string_view each) {
            return other == before + std::string(each) + after;
          };
          if (is_number(north) && std::ranges::any_of(north_words, matches)) {
            pairs.push_back({east, north, before + after});
          }
        }
      }
    }
  }
  return pairs;
}

bool lies_within(const Column& column, double low, double high) {
  return !column.extent || (low <= column.extent->low && column.extent->high <= high);
}

bool is_indexed(const Table& table, const Pair& pair) {
  return std::ranges::any_of(table.indexes, [&](const Index& index) {
    const auto is_coordinate = [&](const std::string& name) {
      return name == pair.east.name || name == pair.north.name;
    };
    return !index.columns.empty() && is_coordinate(index.columns[0]);
  });
}

/// Rows that each have a time as well may be the history of something that is searched by its key.
/// Among several positions, the one with the plainest names is the table's own.
double weight_of(const Table& table, const Pair& pair) {
  const bool may_be_history = !table.is_referenced && std::ranges::any_of(table.columns, is_time);
  const double weight = is_indexed(table, pair) ? 95 : may_be_history ? 71 : 84;
  return (weight - (pair.affixes.empty() ? 0 : 1)) * (1 - pair.east.null_share);
}

std::string axis(const Column& column, double low, double high) {
  return spelled(column.name) + ' ' + space::shortest_text(low) + ' ' + space::shortest_text(high);
}

/// Nothing unless the values are degrees.
std::optional<std::string> grid_of_globe(const Pair& pair) {
  if (!lies_within(pair.north, -90, 90) || !lies_within(pair.east, -180, 360)) return std::nullopt;
  const bool is_signed = lies_within(pair.east, -180, 180);
  const double west = !is_signed && lies_within(pair.east, 0, 360) ? 0 : -180;
  return "grid(" + axis(pair.north, -90, 90) + ", " + axis(pair.east, west, is_signed ? 180 : 360) +
         ')';
}

void propose_on_sky(const Pair& pair, double weight, const std::string& reason, Proposals& out) {
  // To htm(), a negative right ascension is no position.
  if (lies_within(pair.east, 0, 360) && lies_within(pair.north, -90, 90)) {
    const std::string columns = spelled(pair.east.name) + ", " + spelled(pair.north.name);
    out.push_back({weight, {"htm(" + columns + ')', reason}});
  } else if (const auto grid = grid_of_globe(pair)) {
    out.push_back({weight, {*grid, reason}});
  }
}

void propose_sky(const Table& table, Proposals& out) {
  for (const Index& index : table.indexes) {
    if (index.kind != Index::Kind::sky || index.columns.size() != 2) continue;
    const Column* east = column_named(table, index.columns[0]);
    const Column* north = column_named(table, index.columns[1]);
    if (east == nullptr || north == nullptr || !is_number(*east) || !is_number(*north)) continue;
    const Pair pair{*east, *north};
    propose_on_sky(pair, 100, pair.names() + " have an index for searches of the sky", out);
  }
  const auto propose = [&](const Pair& pair, double discount) {
    propose_on_sky(pair, weight_of(table, pair) - discount,
                   pair.names() + " look like a position on the sky", out);
  };
  for (const Pair& pair : pairs_named(table, {"ra", "right_ascension", "rightascension"},
                                      {"dec", "de", "decl", "declination"})) {
    propose(pair, 0);
  }
  for (const Pair& pair : pairs_named(table, {"glon", "gal_l"}, {"glat", "gal_b"})) {
    propose(pair, 1.5);
  }
  // These names have many other uses, so the values must be spread as angles would be.
  for (const Pair& pair : pairs_named(table, {"alpha"}, {"delta"})) {
    if (pair.east.extent && pair.east.extent->high > 10) propose(pair, 1.5);
  }
  for (const Pair& pair : pairs_named(table, {"l"}, {"b"})) {
    if (pair.affixes.empty() && pair.east.extent && pair.east.extent->high > 180) propose(pair, 2);
  }
}

void propose_earth(const Table& table, Proposals& out) {
  for (const Pair& pair :
       pairs_named(table, {"lon", "lng", "long", "longitude"}, {"lat", "latitude"})) {
    if (const auto grid = grid_of_globe(pair)) {
      out.push_back({weight_of(table, pair) - 2,
                     {*grid, pair.names() + " look like a longitude and a latitude"}});
    }
  }
}

/// Round bounds, with room for the data to spread by half its extent on either side.
std::optional<std::string> axis_around(const Column& column) {
  if (!column.extent) return std::nullopt;
  const auto [low, high] = *column.extent;
  const double width = high - low;
  if (!(width > 0 && width < 1e15)) return std::nullopt;
  const double step = std::max(1.0, std::pow(10, std::floor(std::log10(width / 2))));
  return axis(column, std::floor((low - width / 2) / step) * step,
              std::ceil((high + width / 2) / step) * step);
}

void propose_plane(const Table& table, Proposals& out) {
  for (const Pair& pair : pairs_named(table, {"x", "easting", "lon", "lng", "longitude"},
                                      {"y", "northing", "lat", "latitude"})) {
    const auto east = axis_around(pair.east);
    const auto north = axis_around(pair.north);
    if (!east || !north) continue;
    out.push_back({(is_indexed(table, pair) ? 68 : 38) * (1 - pair.east.null_share),
                   {"grid(" + *east + ", " + *north + ')',
                    pair.names() + " look like a position in a plane"}});
  }
}

}  // namespace

void propose_positions(const Table& table, Proposals& out) {
  propose_sky(table, out);
  propose_earth(table, out);
  propose_plane(table, out);
}

}  // namespace delta::choice
