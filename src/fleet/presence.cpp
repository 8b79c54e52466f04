#include "delta/fleet/presence.h"

#include "delta/fleet/peers.h"
#include "delta/fleet/settings.h"
#include "delta/pg/clock.h"

namespace delta::fleet {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::seconds lease_time = 10s;
constexpr coverage::Moment renewal_interval = 2'500'000;
constexpr std::chrono::milliseconds farewell_timeout = 200ms;

}  // namespace

void Presence::renew(bool now) {
  if (!now && pg::monotonic_now() < renew_at_) return;
  try {
    const auto start = std::chrono::steady_clock::now();
    keep_lease();
    const bool quick = std::chrono::steady_clock::now() - start < settings::peer_timeout() / 2;
    if (!is_intact()) forget_values();
    if (written_ != wanted_) write_differences();
    failing_ = false;
    if (quick) peers::trust_etcd();
  } catch (const EtcdError& error) {
    failing_ = true;
    peers::avoid_etcd(error);
  }
}

void Presence::show(Entries entries) {
  wanted_ = std::move(entries);
  if (failing_ || lease_ == 0) return;
  try {
    write_differences();
  } catch (const EtcdError& error) {
    failing_ = true;
    peers::avoid_etcd(error);
  }
}

void Presence::withdraw() {
  if (lease_ == 0 || failing_) return;
  try {
    etcd_.set_timeout(farewell_timeout);
    etcd_.revoke(std::exchange(lease_, 0));
  } catch (const EtcdError&) {
    return;  // The lease will run out.
  }
}

void Presence::keep_lease() {
  renew_at_ = pg::monotonic_now() + renewal_interval;
  if (lease_ != 0 && etcd_.keep_alive(lease_)) return;
  lease_ = 0;
  written_.clear();
  lease_ = etcd_.grant(lease_time);
}

bool Presence::is_intact() {
  if (written_.empty()) return true;
  const auto& [key, value] = *written_.begin();
  const std::optional<Etcd::Entry> found = etcd_.get(key);
  return found && found->value == value;
}

void Presence::forget_values() {
  for (auto& [key, value] : written_) value.clear();
}

void Presence::write_differences() {
  std::vector<Etcd::Operation> changes;
  for (const auto& [key, value] : written_) {
    if (!wanted_.contains(key)) changes.push_back(Etcd::Operation::erase(Etcd::Keys::only(key)));
  }
  for (const auto& [key, value] : wanted_) {
    const auto found = written_.find(key);
    if (found == written_.end() || found->second != value) {
      changes.push_back(Etcd::Operation::put(key, value, lease_));
    }
  }
  std::vector<Etcd::Operation> batch;
  for (Etcd::Operation& change : changes) {
    batch.push_back(std::move(change));
    if (batch.size() == Etcd::max_operations) write(batch);
  }
  if (!batch.empty()) write(batch);
}

void Presence::write(std::vector<Etcd::Operation>& batch) {
  // A long listing must not outlast its lease. If that is lost all the same, the write fails.
  if (pg::monotonic_now() >= renew_at_ && etcd_.keep_alive(lease_)) {
    renew_at_ = pg::monotonic_now() + renewal_interval;
  }
  for (const Etcd::Operation& change : batch) written_[change.keys.first].clear();
  etcd_.transact({}, batch);
  for (Etcd::Operation& change : std::exchange(batch, {})) {
    if (change.kind == Etcd::Operation::Kind::put) {
      written_[change.keys.first] = std::move(change.value);
    } else {
      written_.erase(change.keys.first);
    }
  }
}

}  // namespace delta::fleet
