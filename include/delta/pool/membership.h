#pragma once

// This server's standing in etcd. Under the fleet's prefix:
//
//   pool/layout            the Layout, which only the coordinator writes
//   pool/coordinator       its identity, on its lease
//   pool/members/IDENTITY  each server that uses the pool, on its lease
//   pool/settled           the members' calls of delta.settle() that may return

#include <map>

#include "delta/fleet/etcd.h"
#include "delta/pool/layout.h"

namespace delta::pool {

/// Names a call of delta.settle(). Later ones are greater.
using Ticket = std::int64_t;

struct Member {
  bool has_provider = false;
  Ticket asked = 0;
  std::string address;
  bool operator==(const Member&) const = default;
};
using Members = std::map<Identity, Member>;

/// Methods throw fleet::EtcdError.
class Membership {
 public:
  /// Announces `own`, learns the layout, and takes or leaves the coordinator's office.
  void synchronize(const Member& own);
  /// Keeps the lease through long work.
  void keep_alive();
  /// The settings may name another pool now, whose layout then holds.
  void distrust_layout() { trusts_layout_ = false; }

  // As of the last `synchronize`.
  const Members& members() const { return members_; }
  bool is_coordinator() const { return office_ != 0; }
  Ticket settled() const;

  /// Gives `layout` a new version, and makes it the pool's. It fails if the office has been lost.
  void publish(Layout layout);
  /// The pool has come to rest since `members` asked.
  void publish_settled(const Members& members);

 private:
  void announce(const Member& own);
  void read_layout(const std::string& text);
  void campaign(const std::optional<fleet::Etcd::Entry>& holder, const Member& own);
  void put_in_office(std::string key, std::string value);

  fleet::Etcd etcd_;
  fleet::Etcd::Lease lease_ = 0;
  std::int64_t renewed_at_ = 0;
  std::optional<Member> announced_;
  Members members_;
  std::string settled_;
  std::int64_t stored_version_ = 0;
  bool trusts_layout_ = true;
  /// The revision at which this server became the coordinator, if it is.
  std::int64_t office_ = 0;
};

}  // namespace delta::pool
