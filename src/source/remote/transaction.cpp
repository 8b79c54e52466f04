#include "delta/source/transaction.h"

#include <algorithm>
#include <map>
#include <vector>

#include "delta/pg/clock.h"
#include "delta/source/remote/login.h"

namespace delta::source {
namespace {

std::uint64_t viewpoints_made = 0;
std::vector<const Viewpoint*> open_viewpoints;

/// For each server, the first viewpoint that sees a write there.
std::map<Oid, Viewpoint::Number> first_writes;
std::map<std::size_t, coverage::Moment> commits_by_address;
coverage::Moment latest_commit = coverage::never;

}  // namespace

Viewpoint::Viewpoint(std::function<bool(Oid)> may_read)
    : number_(Number{viewpoints_made++}), may_read_(std::move(may_read)) {
  open_viewpoints.push_back(this);
}

Viewpoint::~Viewpoint() { std::erase(open_viewpoints, this); }

Viewpoint::Number Viewpoint::next() { return Number{viewpoints_made}; }

bool Viewpoint::may_read(Number number, Oid server) {
  const auto found = std::ranges::find(open_viewpoints, number, &Viewpoint::number);
  return found != open_viewpoints.end() && (*found)->may_read_(server);
}

void Viewpoint::for_each_reader(Oid server, const std::function<void(Number)>& visit) {
  for (const Viewpoint* viewpoint : open_viewpoints) {
    if (viewpoint->may_read_(server)) visit(viewpoint->number_);
  }
}

bool has_written(Oid server, Viewpoint::Number by) {
  const auto first = first_writes.find(server);
  return first != first_writes.end() && first->second <= by;
}

bool has_written_anywhere() { return !first_writes.empty(); }

coverage::Moment last_commit(Oid server) {
  if (commits_by_address.empty()) return coverage::never;
  const auto found = commits_by_address.find(remote::address_of(server));
  return found == commits_by_address.end() ? coverage::never : found->second;
}

coverage::Moment last_commit_anywhere() { return latest_commit; }

void note_write(Oid server) { first_writes.try_emplace(server, Viewpoint::next()); }

void note_commit(std::size_t address) {
  commits_by_address[address] = latest_commit = pg::monotonic_now();
}

void forget_writes() noexcept { first_writes.clear(); }

}  // namespace delta::source
