#include "delta/cache/routing/timings.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

#include "delta/core/coverage/validity.h"
#include "delta/pg/clock.h"
#include "delta/pg/shared.h"

extern "C" {
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/spin.h"
}

namespace delta::routing::timings {
namespace {

using coverage::Moment;
using decision::TimeAccount;

/// The repository may gain an index, or lose its load, and no local run would show it.
constexpr Moment shipping_lifetime = 600'000'000;
constexpr Moment strain_lifetime = 3'600'000'000;

struct FormSlot {
  std::uint64_t hash = 0;
  Moment used_at = coverage::never;
  Moment renewed_at = coverage::never;
  TimeAccount account;
};

/// A new form displaces the one in its bucket that was used longest ago.
struct FormBucket {
  FormBucket() { SpinLockInit(&lock); }

  FormSlot* find(std::uint64_t hash) {
    const auto found = std::ranges::find(slots, hash, &FormSlot::hash);
    return found == slots.end() ? nullptr : &*found;
  }

  slock_t lock;
  std::array<FormSlot, 4> slots;
};

struct LinkSlot {
  std::atomic<std::uint64_t> server = 0;
  std::atomic<decision::Seconds> round_trip = 0;
  std::atomic<decision::Seconds> per_byte = 0;
};

/// The area's own lock is only ever shared.
struct Timings {
  mutable std::array<FormBucket, 1021> forms;
  mutable std::array<std::atomic<Moment>, 1021> strained_until{};
  mutable std::array<LinkSlot, 1021> links;
};

pg::Shared<Timings> shared_timings("delta timings");

std::uint64_t in_this_database(Oid object) { return std::uint64_t{MyDatabaseId} << 32 | object; }

template <typename Slots>
auto& slot_for(Slots& slots, std::uint64_t subject) {
  return slots[subject % slots.size()];
}

}  // namespace

TimeAccount account_of(const Form& form) {
  const Moment now = pg::monotonic_now();
  const auto all = shared_timings.read();
  FormBucket& bucket = slot_for(all->forms, form.hash);
  TimeAccount account;
  SpinLockAcquire(&bucket.lock);
  if (FormSlot* slot = bucket.find(form.hash)) {
    if (slot->renewed_at < now - shipping_lifetime && !slot->account.is_strained()) {
      slot->account.shipping = {};
      slot->renewed_at = now;
    }
    account = slot->account;
  }
  SpinLockRelease(&bucket.lock);
  return account;
}

void change_account(const Form& form, const std::function<void(TimeAccount&)>& change) {
  const Moment now = pg::monotonic_now();
  const auto all = shared_timings.read();
  FormBucket& bucket = slot_for(all->forms, form.hash);
  SpinLockAcquire(&bucket.lock);
  FormSlot* slot = bucket.find(form.hash);
  if (slot == nullptr) {
    slot = &*std::ranges::min_element(bucket.slots, {}, &FormSlot::used_at);
    *slot = {.hash = form.hash, .renewed_at = now};
  }
  slot->used_at = now;
  change(slot->account);
  const bool is_strained = slot->account.is_strained();
  SpinLockRelease(&bucket.lock);
  if (is_strained) {
    slot_for(all->strained_until, in_this_database(form.table)) = now + strain_lifetime;
  }
}

bool may_be_strained(Oid table) {
  const Moment until = slot_for(shared_timings.read()->strained_until, in_this_database(table));
  return until != 0 && pg::monotonic_now() < until;
}

decision::LinkSpeed speed_of(Oid server) {
  const auto all = shared_timings.read();
  const LinkSlot& slot = slot_for(all->links, in_this_database(server));
  if (slot.server != in_this_database(server)) return {};
  return {slot.round_trip, slot.per_byte};
}

void note_request(Oid server, const decision::FetchWork& work, decision::Seconds waited) {
  const decision::LinkSpeed speed = decision::corrected(speed_of(server), work, waited);
  const auto all = shared_timings.read();
  LinkSlot& slot = slot_for(all->links, in_this_database(server));
  slot.round_trip = speed.round_trip;
  slot.per_byte = speed.per_byte;
  slot.server = in_this_database(server);
}

}  // namespace delta::routing::timings
