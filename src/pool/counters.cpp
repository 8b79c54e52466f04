#include "delta/pool/counters.h"

#include <algorithm>
#include <boost/container/static_vector.hpp>

#include "delta/pg/shared.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::pool::counters {
namespace {

struct Line {
  std::pair<Oid, Oid> function;  ///< With its database.
  Counts counts;
};

/// In the order of their functions. When it is full, the least called function gives way.
using Lines = boost::container::static_vector<Line, 4096>;
pg::Shared<Lines> shared_lines("delta pool counters");

auto place_of(auto& lines, Oid function) {
  return std::lower_bound(lines.begin(), lines.end(), std::pair(MyDatabaseId, function),
                          [](const Line& line, const auto& key) { return line.function < key; });
}

auto find(auto& lines, Oid function) {
  const auto line = place_of(lines, function);
  const bool found = line != lines.end() && line->function == std::pair(MyDatabaseId, function);
  return found ? line : lines.end();
}

}  // namespace

void add(Oid function, const Counts& counts) {
  const auto lines = shared_lines.write();
  auto line = find(*lines, function);
  if (line == lines->end()) {
    if (lines->size() == Lines::static_capacity) {
      lines->erase(std::ranges::min_element(
          *lines, {}, [](const Line& each) { return each.counts.hits + each.counts.misses; }));
    }
    line = lines->insert(place_of(*lines, function), Line{{MyDatabaseId, function}});
  }
  line->counts.hits += counts.hits;
  line->counts.misses += counts.misses;
  line->counts.time_saved += counts.time_saved;
  line->counts.time_computing += counts.time_computing;
}

Counts of(Oid function) {
  const auto lines = shared_lines.read();
  const auto line = find(*lines, function);
  return line != lines->end() ? line->counts : Counts{};
}

void forget(Oid function) {
  const auto lines = shared_lines.write();
  if (const auto line = find(*lines, function); line != lines->end()) lines->erase(line);
}

}  // namespace delta::pool::counters
