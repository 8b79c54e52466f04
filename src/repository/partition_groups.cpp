#include "delta/repository/partition_groups.h"

#include <algorithm>
#include <numeric>
#include <span>

#include "delta/repository/version.h"

namespace delta::repository {
namespace {

constexpr std::size_t lone_partitions = 8;
constexpr std::size_t group_digest_bytes = 4;

std::vector<std::size_t> in_order_of_attachment(const PublishedTable& table) {
  std::vector<std::size_t> places(table.leaves.size());
  std::iota(places.begin(), places.end(), 0);
  std::ranges::sort(places, {}, [&](std::size_t place) { return table.leaves[place].trigger; });
  return places;
}

std::string group_digest(std::span<const std::size_t> members,
                         const std::vector<std::string>& evidence) {
  Record facts;
  for (const std::size_t member : members) facts.string(evidence[member]);
  return short_digest(facts.view()).substr(0, group_digest_bytes);
}

}  // namespace

std::string encode_groups(const PublishedTable& table, const std::vector<std::string>& evidence) {
  const std::vector<std::size_t> places = in_order_of_attachment(table);
  Record out;
  Oid previous = InvalidOid;
  std::size_t size = 1;
  for (std::size_t begin = 0; begin < places.size(); begin += size) {
    if (begin >= lone_partitions) size *= 2;
    const auto members = std::span(places).subspan(begin, std::min(size, places.size() - begin));
    const Oid last = table.leaves[members.back()].trigger;
    out.varint(last - std::exchange(previous, last));
    out.bytes(group_digest(members, evidence));
  }
  return out.take();
}

GroupVerdict check_groups(std::string_view groups, const PublishedTable& table,
                          const std::vector<std::string>& evidence) {
  const std::vector<std::size_t> places = in_order_of_attachment(table);
  GroupVerdict verdict{std::vector<bool>(places.size())};
  std::uint64_t last = InvalidOid;
  auto begin = places.begin();
  for (RecordReader in(groups); !in.at_end();) {
    last += in.varint();
    const auto end = std::find_if(
        begin, places.end(), [&](std::size_t place) { return table.leaves[place].trigger > last; });
    const bool is_intact = in.take(group_digest_bytes) == group_digest({begin, end}, evidence);
    verdict.are_all_intact &= is_intact;
    for (; begin != end; ++begin) verdict.vouched_for[*begin] = is_intact;
  }
  return verdict;
}

}  // namespace delta::repository
