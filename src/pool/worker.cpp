// The pool's worker. It runs only where delta.etcd is set and the pool is in use. It keeps this
// server's copy of the layout fresh, and on one server at a time it is the coordinator.

#include "delta/pool/worker.h"

#include <algorithm>

#include "delta/fleet/address.h"
#include "delta/fleet/settings.h"
#include "delta/pg/module.h"
#include "delta/pg/settling.h"
#include "delta/pg/shared.h"
#include "delta/pg/worker.h"
#include "delta/pool/client.h"
#include "delta/pool/coordinator.h"
#include "delta/pool/node.h"

extern "C" {
#include "access/xlog.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
}

namespace delta::pool {
namespace {

using namespace std::chrono_literals;
using Progress = Coordinator::Progress;

constexpr const char* worker_type = "delta pool";
constexpr const char* worker_function = "delta_pool_main";
constexpr std::chrono::milliseconds round_interval = 500ms;
constexpr std::chrono::milliseconds eager_interval = 25ms;
/// A worker that has not reported by then is taken not to have found a slot.
constexpr std::chrono::microseconds start_timeout = 10s;

/// Where backends and the worker meet.
struct Desk {
  Latch* worker = nullptr;
  std::optional<std::int64_t> summoned_at;
  /// One that has the extension, or empty.
  NameData database{};
  Ticket asked = 0;
  Ticket answered = 0;
};

pg::Shared<Desk> desk("delta pool worker");

/// Unlike pg::start_worker's, this one comes back after a crash: it may have nodes to stop.
bool start_lasting_worker() {
  BackgroundWorker worker{};
  worker.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
  worker.bgw_start_time = BgWorkerStart_RecoveryFinished;
  worker.bgw_restart_time = 1;
  strlcpy(worker.bgw_name, worker_type, BGW_MAXLEN);
  strlcpy(worker.bgw_type, worker_type, BGW_MAXLEN);
  strlcpy(worker.bgw_library_name, "delta", BGW_MAXLEN);
  strlcpy(worker.bgw_function_name, worker_function, BGW_MAXLEN);
  return pg::call([&] { return RegisterDynamicBackgroundWorker(&worker, nullptr); });
}

void summon() {
  const std::int64_t now = pg::monotonic_now();
  const auto is_due = [&](const Desk& state) {
    return state.worker == nullptr &&
           (!state.summoned_at || now - *state.summoned_at > start_timeout.count());
  };
  if (!is_due(*desk.read()) || RecoveryInProgress()) return;
  desk.write()->summoned_at = now;
  if (start_lasting_worker()) return;
  pg::log_failure("start the pool's worker",
                  {ERRCODE_CONFIGURATION_LIMIT_EXCEEDED, "max_worker_processes is too low"});
}

std::string own_address(const char* database) {
  const std::string advertised = fleet::own_address();
  if (advertised.empty() || *database == '\0') return advertised;
  std::string quoted;
  for (const char c : std::string_view(database)) {
    if (c == '\'' || c == '\\') quoted += '\\';
    quoted += c;
  }
  // Of two, the later one counts.
  return fleet::address_of("dbname='" + quoted + "' " + advertised);
}

class Worker {
 public:
  void run() {
    while (follow_settings()) {
      const Desk state = *desk.read();
      const bool is_awaited = state.asked > state.answered;
      if (state.asked != asked_ || pg::monotonic_now() >= next_round_ ||
          (coordinator_ ? !has_failed_ && coordinator_->has_news() : is_awaited)) {
        try_round(state);
      }
      if (progress_ == Progress::moving) {
        pg::check_for_interrupts();
      } else {
        const bool is_eager = is_awaited || progress_ == Progress::waiting;
        pg::wait_for_latch(is_eager ? eager_interval : interval());
      }
    }
    leave();
  }

 private:
  static std::chrono::milliseconds interval() {
    return std::min(round_interval, settings::slice());
  }

  bool follow_settings() {
    const auto etcd = [] {
      return std::pair(fleet::settings::etcd_urls(), fleet::settings::etcd_prefix());
    };
    const auto before = etcd();
    if (pg::reload_if_asked()) next_round_ = 0;
    if (etcd() != before) membership_.distrust_layout();
    return fleet::settings::has_etcd();
  }

  void try_round(const Desk& state) {
    asked_ = state.asked;
    try {
      round({!settings::provider().empty(), asked_, own_address(NameStr(state.database))});
      has_failed_ = false;
    } catch (const pg::Error& error) {
      if (!has_failed_) pg::log_failure("tend the pool", error);
      // The next round deals with a lost node, but nothing can be done without etcd.
      const bool lacks_etcd = dynamic_cast<const fleet::EtcdError*>(&error) != nullptr;
      if (lacks_etcd || has_failed_) answer(asked_);
      has_failed_ = true;
      progress_ = Progress::at_rest;
    }
    const std::chrono::microseconds pause = progress_ == Progress::moving ? 0ms : interval();
    next_round_ = pg::monotonic_now() + pause.count();
  }

  void round(const Member& own) {
    membership_.synchronize(own);
    progress_ = Progress::at_rest;
    if (membership_.is_coordinator()) {
      if (!coordinator_) coordinator_.emplace(membership_);
      progress_ = coordinator_->round();
      if (progress_ == Progress::at_rest) membership_.publish_settled(membership_.members());
    } else {
      coordinator_.reset();
    }
    answer(membership_.settled());
  }

  static void answer(Ticket ticket) {
    const auto state = desk.write();
    state->answered = std::max(state->answered, ticket);
  }

  /// delta.etcd has been cleared. If no other server could, this one stops the started nodes.
  void leave() {
    if (coordinator_ && membership_.members().size() <= 1) coordinator_->stop_all_nodes();
    node::leave_pool();
    desk.write()->summoned_at.reset();
  }

  Membership membership_;
  std::optional<Coordinator> coordinator_;
  Progress progress_ = Progress::at_rest;
  Ticket asked_ = 0;
  std::int64_t next_round_ = 0;
  bool has_failed_ = false;
};

void settle() {
  if (!fleet::settings::has_etcd() || (!settings::are_changed() && !desk.read()->summoned_at))
    return;
  join_pool();
  client::flush();
  Ticket ticket = GetCurrentTimestamp();
  {
    const auto state = desk.write();
    ticket = state->asked = std::max(state->asked + 1, ticket);
    if (state->worker != nullptr) SetLatch(state->worker);
  }
  for (std::int64_t seen_at = pg::monotonic_now();; pg::wait_for_latch(5ms)) {
    const Desk state = *desk.read();
    if (state.answered >= ticket) return;
    if (state.worker != nullptr) seen_at = pg::monotonic_now();
    if (pg::monotonic_now() - seen_at > start_timeout.count()) break;
  }
  pg::call([] {
    ereport(WARNING, errmsg("the pool's worker is not running"),
            errhint("Raise max_worker_processes."));
  });
}

const pg::AtSettle settle_pool(settle);

}  // namespace

void join_pool() {
  static bool has_named_database = false;
  if (!fleet::settings::has_etcd()) return;
  if (!std::exchange(has_named_database, true)) {
    const char* name = pg::call([] { return get_database_name(MyDatabaseId); });
    strlcpy(NameStr(desk.write()->database), name, NAMEDATALEN);
  }
  summon();
}

void register_worker() { pg::register_worker(worker_type, worker_function); }

}  // namespace delta::pool

extern "C" void delta_pool_main(Datum /*unused*/) {
  using namespace delta;
  pg::entry([] {
    pg::begin_worker(InvalidOid);
    {
      const auto state = pool::desk.write();
      if (state->worker != nullptr) return;
      state->worker = MyLatch;
      state->summoned_at = pg::monotonic_now();
    }
    pg::call([] {
      before_shmem_exit(
          [](int, Datum) {
            LWLockReleaseAll();
            pool::desk.write()->worker = nullptr;
          },
          0);
    });
    pool::Worker().run();
  });
}
