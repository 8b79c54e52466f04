// The log only names the rows that may have changed. What is sent comes from the table.

#include <algorithm>
#include <map>
#include <set>

#include "delta/core/coverage/holdings.h"
#include "delta/pg/lifetime.h"
#include "delta/repository/rows.h"

namespace delta::repository {
namespace {

using coverage::Region;

/// Bounds a pull's memory, to about 200 MB.
constexpr std::size_t max_pulled_rows = 1 << 20;

/// Which updates matter to one pulled region, in the attributes of one leaf.
struct PulledAttributes {
  const space::RangeSet* keys;
  AttributeMask columns = 0;
  AttributeMask cuts = 0;
};

std::vector<PulledAttributes> interests_of(const wire::TableRequest::Pull& pull, const Leaf& leaf) {
  std::vector<PulledAttributes> interests;
  for (const Region& region : pull.regions) {
    PulledAttributes& interest = interests.emplace_back(PulledAttributes{&region.keys});
    for (const int column : region.columns.members()) {
      interest.columns |= mask_of(leaf.attributes[column]);
    }
    for (const coverage::Cut& cut : region.cuts) {
      interest.cuts |= mask_of(leaf.attributes[cut.column]);
    }
  }
  return interests;
}

/// The rows to look at, and for each, whether it may have left a pulled region.
using CandidateRows = std::map<RowName, bool>;

void consider(const Change& change, std::span<const PulledAttributes> interests,
              CandidateRows& candidates) {
  bool matters = false;
  bool may_have_left = false;
  for (const PulledAttributes& interest : interests) {
    if (!interest.keys->contains(change.key)) continue;
    if (change.kind == Change::Kind::updated) {
      matters |= (change.attributes & (interest.columns | interest.cuts)) != 0;
      may_have_left |= (change.attributes & interest.cuts) != 0;
    } else {
      matters = true;
      may_have_left |= change.kind == Change::Kind::deleted;
    }
  }
  if (matters) candidates[{change.key, std::string(change.primary_key)}] |= may_have_left;
}

bool lies_elsewhere(const Summary& summary, std::span<const PulledAttributes> interests) {
  for (const Summary::ObjectCount& counted : summary.object_counts) {
    for (const PulledAttributes& interest : interests) {
      if (interest.keys->intersects(summary.keys_of(counted))) return false;
    }
  }
  return true;
}

/// It sees just the transactions that each of `instants` sees.
Instant seen_by_all(std::span<const Instant> instants) {
  const Xid xmax = std::ranges::min_element(instants, {}, &Instant::xmax)->xmax;
  std::set<Xid> running;
  for (const Instant& instant : instants) {
    running.insert(instant.running.begin(), std::ranges::lower_bound(instant.running, xmax));
  }
  return {xmax, {running.begin(), running.end()}};
}

/// Finds rows of a leaf by their names.
class RowFinder {
 public:
  RowFinder(const Leaf& leaf, Snapshot snapshot)
      : leaf_(leaf),
        key_(leaf.layout.key, leaf.relation.get()),
        conditions_(pg::equality_keys(leaf.layout.primary_index)),
        scan_(leaf.relation.get(), leaf.layout.primary_index, snapshot,
              static_cast<int>(conditions_.size())) {}

  /// Null unless there is a row with exactly this key and primary key.
  TupleTableSlot* find(const RowName& name, std::span<const Datum> primary_key) {
    for (std::size_t i = 0; i < conditions_.size(); ++i) {
      conditions_[i].sk_argument = primary_key[i];
    }
    TupleTableSlot* row = nullptr;
    {
      // The scan allocates on first use, and must not do so in the caller's scratch space.
      const pg::InContext in_home(home_);
      scan_.search(conditions_);
      row = scan_.next();
    }
    const bool same = row != nullptr && leaf_.layout.primary_key_of(row) == name.second &&
                      pg::call([&] { return key_.of_row(row); }) == name.first;
    return same ? row : nullptr;
  }

 private:
  const Leaf& leaf_;
  KeyFunction key_;
  std::vector<ScanKeyData> conditions_;
  IndexScan scan_;
  MemoryContext home_ = CurrentMemoryContext;
};

/// A changed row replaces the cache's, so it needs the columns of every region that has it.
std::vector<Region> all_regions(const wire::TableRequest& request) {
  std::vector<Region> regions = request.wanted;
  regions.insert(regions.end(), request.held.begin(), request.held.end());
  for (const auto& pull : request.pulls) {
    regions.insert(regions.end(), pull.regions.begin(), pull.regions.end());
  }
  return regions;
}

void send(const CandidateRows& candidates, const Leaf& leaf, const PublishedTable& table,
          std::span<const Region> regions, Snapshot snapshot, RowGroupBuilder& builder,
          std::set<RowName>& sent) {
  RowFinder finder(leaf, snapshot);
  pg::Scratch scratch;
  for (const auto& [name, may_have_left] : candidates) {
    if (builder.over_limit()) return;
    const pg::InContext in_scratch(scratch.reset());
    const std::vector<Datum> primary_key = leaf.layout.primary_key_values(name.second);
    TupleTableSlot* slot = finder.find(name, primary_key);
    const auto columns =
        slot == nullptr ? std::nullopt : columns_at({leaf, slot, name.first}, regions, table);
    if (columns) {
      builder.add(RowGroupBuilder::Kind::changed, *columns, leaf, slot);
      sent.insert(name);
    } else if (may_have_left) {
      builder.add_removal(name.first, leaf, primary_key);
    }
  }
}

}  // namespace

std::optional<std::set<RowName>> pull(const PublishedTable& table,
                                      const wire::TableRequest& request,
                                      std::span<const Instant> instants, LogReader& log,
                                      Snapshot snapshot, RowGroupBuilder& builder) {
  std::set<RowName> sent;
  if (request.pulls.empty()) return sent;
  const std::vector<Region> regions = all_regions(request);
  const space::RangeSet keys = coverage::keys_of(regions);
  // The log is read once, however many versions are pulled from.
  const Instant since = seen_by_all(instants);
  for (const Leaf& leaf : table.leaves) {
    std::vector<std::vector<PulledAttributes>> interests;
    interests.reserve(request.pulls.size());
    for (const auto& pull : request.pulls) interests.push_back(interests_of(pull, leaf));
    CandidateRows candidates;
    bool changed = false;
    const auto skip = [&](const Summary& summary, Xid writer) {
      changed = true;
      for (std::size_t i = 0; i < instants.size(); ++i) {
        if (!instants[i].sees(writer) && !lies_elsewhere(summary, interests[i])) return false;
      }
      return true;
    };
    const auto note = [&](const Change& change, Xid writer) {
      changed = true;
      if (!keys.contains(change.key) || sent.size() + candidates.size() > max_pulled_rows) return;
      for (std::size_t i = 0; i < instants.size(); ++i) {
        if (!instants[i].sees(writer)) consider(change, interests[i], candidates);
      }
    };
    const bool readable = log.read(leaf.oid(), leaf.layout, since, skip, note);
    // Under row security, even whether a region has changed would tell of hidden rows.
    if (!readable || (changed && table.row_security)) return std::nullopt;
    if (candidates.empty()) continue;
    if (table.primary_key.empty()) return std::nullopt;
    if (sent.size() + candidates.size() > max_pulled_rows) builder.overflow();
    send(candidates, leaf, table, regions, snapshot, builder, sent);
  }
  return sent;
}

bool pull_whole(const Leaf& leaf, const PublishedTable& table, const wire::TableRequest& request,
                Snapshot snapshot, RowGroupBuilder& builder, std::set<RowName>& sent) {
  // Under row security, even whether it has any would tell of hidden rows.
  if (table.row_security) return false;
  const std::vector<Region> regions = all_regions(request);
  space::RangeSet keys;
  for (const auto& pull : request.pulls) keys = keys | coverage::keys_of(pull.regions);
  bool has_rows = false;
  scan_keys(leaf, keys, snapshot, [&](const KeyedRow& row) {
    has_rows = true;
    if (table.primary_key.empty()) return false;
    const std::optional<coverage::ColumnSet> columns = columns_at(row, regions, table);
    if (columns && sent.emplace(row.key, leaf.layout.primary_key_of(row.slot)).second) {
      builder.add(RowGroupBuilder::Kind::changed, *columns, leaf, row.slot);
    }
    if (sent.size() > max_pulled_rows) builder.overflow();
    return !builder.over_limit();
  });
  return !has_rows || !table.primary_key.empty();
}

}  // namespace delta::repository
