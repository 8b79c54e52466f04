#include "delta/pool/membership.h"

#include <algorithm>
#include <iomanip>
#include <sstream>

#include "delta/pg/clock.h"
#include "delta/pool/node.h"
#include "delta/wire/damaged.h"

extern "C" {
#include "utils/timestamp.h"
}

namespace delta::pool {
namespace {

using fleet::Etcd;
using Operation = Etcd::Operation;

constexpr const char* pool_prefix = "pool/";
constexpr const char* layout_key = "pool/layout";
constexpr const char* coordinator_key = "pool/coordinator";
constexpr const char* settled_key = "pool/settled";
constexpr std::string_view member_prefix = "pool/members/";

constexpr std::chrono::seconds lease_time{6};
constexpr std::int64_t renewal_interval = 1'000'000;

std::string own_name() { return std::to_string(node::identity()); }

void read_member(const Etcd::Entry& entry, Members& members) {
  std::istringstream in(entry.key.substr(member_prefix.size()) + ' ' + entry.value);
  Identity identity = 0;
  Member member;
  if (in >> identity >> member.has_provider >> member.asked >> std::quoted(member.address)) {
    members[identity] = member;
  }
}

}  // namespace

void Membership::synchronize(const Member& own) {
  announce(own);
  const std::vector<Etcd::Entry> entries = etcd_.range(Etcd::Keys::under(pool_prefix));
  members_.clear();
  settled_.clear();
  stored_version_ = 0;
  std::optional<Etcd::Entry> holder;
  for (const Etcd::Entry& entry : entries) {
    if (entry.key == layout_key) read_layout(entry.value);
    if (entry.key == coordinator_key) holder = entry;
    if (entry.key == settled_key) settled_ = entry.value;
    if (entry.key.starts_with(member_prefix)) read_member(entry, members_);
  }
  trusts_layout_ = true;
  if (!members_.contains(node::identity())) announced_.reset();
  campaign(holder, own);

  // If etcd has lost its data, this may be the only record of the nodes that were started.
  const auto known = node::layout();
  if (is_coordinator() && known->version > stored_version_) publish(*known);
}

void Membership::announce(const Member& own) {
  keep_alive();
  if (lease_ == 0) {
    lease_ = etcd_.grant(lease_time);
    renewed_at_ = pg::monotonic_now();
    announced_.reset();
  }
  if (announced_ == own) return;
  std::ostringstream value;
  value << own.has_provider << ' ' << own.asked << ' ' << std::quoted(own.address);
  etcd_.put(std::string(member_prefix) + own_name(), value.str(), lease_);
  announced_ = own;
}

void Membership::keep_alive() {
  if (lease_ == 0 || pg::monotonic_now() - renewed_at_ < renewal_interval) return;
  if (!etcd_.keep_alive(lease_)) lease_ = 0;
  renewed_at_ = pg::monotonic_now();
}

void Membership::read_layout(const std::string& text) {
  try {
    stored_version_ = parse_layout(text).version;
    if (!trusts_layout_) node::leave_pool();
    node::learn(text);
  } catch (const wire::Damaged&) {
    // The coordinator will write over it.
  }
}

/// A server without a provider gives way to one that can start and stop nodes.
void Membership::campaign(const std::optional<Etcd::Entry>& holder, const Member& own) {
  const bool is_fit = own.has_provider || std::ranges::none_of(members_, [](const auto& member) {
                        return member.second.has_provider;
                      });
  const bool is_mine = holder && holder->value == own_name();
  const Etcd::Unchanged as_read{coordinator_key, holder ? holder->revision : 0};
  if (is_mine && is_fit && holder->lease == lease_) {
    office_ = holder->revision;
    return;
  }
  office_ = 0;
  if (is_mine && !is_fit) {
    etcd_.transact({as_read}, {Operation::erase(Etcd::Keys::only(coordinator_key))});
  } else if (is_fit && (is_mine || !holder)) {
    // The last coordinator may have written the layout once more before its lease ran out.
    const Etcd::Outcome outcome =
        etcd_.transact({as_read}, {Operation::put(coordinator_key, own_name(), lease_),
                                   Operation::get(Etcd::Keys::only(layout_key))});
    for (const Etcd::Entry& entry : outcome.entries) read_layout(entry.value);
    if (outcome.succeeded) office_ = outcome.revision;
  }
}

Ticket Membership::settled() const {
  std::istringstream in(settled_);
  Identity identity = 0;
  Ticket ticket = 0;
  while (in >> identity >> ticket) {
    if (identity == node::identity()) return ticket;
  }
  return 0;
}

void Membership::publish(Layout layout) {
  // By the clock, so that a new pool's layout replaces that of a forgotten one.
  layout.version = std::max<std::int64_t>(layout.version + 1, GetCurrentTimestamp());
  const std::string text = to_text(layout);
  put_in_office(layout_key, text);
  node::learn(text);
}

void Membership::publish_settled(const Members& members) {
  std::ostringstream lines;
  for (const auto& [identity, member] : members) lines << identity << ' ' << member.asked << '\n';
  if (lines.str() == settled_) return;
  put_in_office(settled_key, lines.str());
  settled_ = lines.str();
}

void Membership::put_in_office(std::string key, std::string value) {
  const Operation put = Operation::put(std::move(key), std::move(value));
  if (is_coordinator() && etcd_.transact({{coordinator_key, office_}}, {put}).succeeded) return;
  office_ = 0;
  throw fleet::EtcdError(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                         "this server is no longer the pool's coordinator");
}

}  // namespace delta::pool
