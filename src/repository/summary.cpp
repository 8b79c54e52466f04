#include "delta/repository/summary.h"

#include <algorithm>

namespace delta::repository {
namespace {

constexpr std::size_t max_tallies = 32;
constexpr std::size_t min_changes_per_tally = 8;

}  // namespace

std::optional<Summary> Summary::of(std::string_view changes, int shift) {
  Summary summary{shift, {}};
  std::vector<Tally>& tallies = summary.tallies;
  std::size_t count = 0;
  for (RecordReader in(changes); !in.at_end(); ++count) {
    const Change change = Change::read(in);
    const space::Object object = change.key >> shift;
    // Neighbours tend to arrive together, so the search begins with the newest.
    const auto tally = std::find_if(tallies.rbegin(), tallies.rend(), [&](const Tally& known) {
      return known.object == object && known.attributes == change.attributes;
    });
    if (tally != tallies.rend()) {
      ++tally->changes;
    } else if (tallies.size() < max_tallies) {
      tallies.push_back({object, change.attributes, 1});
    } else {
      return std::nullopt;
    }
  }
  if (count < min_changes_per_tally * tallies.size()) return std::nullopt;
  return summary;
}

std::string Summary::encode() const {
  Record out;
  out.varint(shift);
  for (const Tally& tally : tallies) {
    out.varint(tally.object);
    out.varint(~tally.attributes);  // Inserts and deletes have them all.
    out.varint(tally.changes);
  }
  return out.take();
}

Summary Summary::decode(std::string_view bytes) {
  RecordReader in(bytes);
  Summary summary{static_cast<int>(in.varint()), {}};
  while (!in.at_end()) {
    summary.tallies.push_back({static_cast<space::Object>(in.varint()), ~in.varint(), in.varint()});
  }
  return summary;
}

}  // namespace delta::repository
