#include "delta/core/choice/choose.h"

#include <algorithm>
#include <array>

#include "delta/core/choice/rules.h"

namespace delta::choice {
namespace {

/// The least weight that is worth a curve.
constexpr double least_weight = 20;

/// A table that costs little to hold whole serves every query and join that way. The larger it is,
/// the weaker the evidence for a curve that outweighs this.
void propose_whole(const Table& table, Proposals& out) {
  if (table.rows <= 0 || table.rows > 10'000 || table.bytes > 2e6) return;
  const double weight = table.rows <= 200 ? 101 : table.rows <= 1000 ? 66 : 40;
  out.push_back({weight,
                 {"none", "it is small enough to hold whole, with about " +
                              std::to_string(static_cast<int>(table.rows)) +
                              (table.rows < 2 ? " row" : " rows")}});
}

/// The last resort. New rows of a serial key fall in few objects, and ranges of it can be held.
void propose_unique_key(const Table& table, Proposals& out) {
  for (const Column& column : table.columns) {
    const Access access = access_by(table, column);
    if (!(access.unique || access.primary_key) || column.type == Column::Type::other) continue;
    const bool has_order = is_number(column) || is_time(column);
    const std::string name = spelled(column.name);
    out.push_back({access.unique ? (access.primary_key ? 30.0 : 28.0) : 22.0,
                   {(has_order ? "range(" : "key(") + name + ')',
                    "nothing suggests a search by other columns than its key, " + name}});
  }
}

constexpr std::array rules{propose_whole, propose_positions, propose_shared_values, propose_ranges,
                           propose_unique_key};

}  // namespace

Choice choose_partitioning(const Table& table) {
  Proposals proposals{{least_weight, {"none", "no column stands out as one that is searched"}}};
  for (const auto rule : rules) rule(table, proposals);
  return std::ranges::max_element(proposals, {}, &Proposal::weight)->choice;
}

}  // namespace delta::choice
