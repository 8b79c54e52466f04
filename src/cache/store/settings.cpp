#include "delta/cache/store/settings.h"

#include <climits>
#include <limits>
#include <vector>

#include "delta/pg/error.h"
#include "delta/pg/module.h"

extern "C" {
#include "utils/guc.h"
}

namespace delta::store::settings {
namespace {

constexpr int kilobytes_in_gigabyte = 1024 * 1024;

int policy_number = 0;
int cache_kilobytes = kilobytes_in_gigabyte;
bool preship_enabled = false;
int loaders = 2;

const config_enum_entry* policy_names() {
  static std::vector<config_enum_entry> names;
  for (const policy::Kind& kind : policy::kinds()) {
    names.push_back({kind.name.data(), static_cast<int>(names.size()), false});
  }
  names.push_back({nullptr, 0, false});
  return names.data();
}

const pg::Settings define_settings([] {
  const config_enum_entry* policies = policy_names();
  pg::call([&] {
    DefineCustomEnumVariable("delta.policy",
                             "Chooses each query's route, and what the cache holds.", nullptr,
                             &policy_number, 0, policies, PGC_SIGHUP, 0, nullptr, nullptr, nullptr);
    DefineCustomIntVariable("delta.cache_size", "Bounds the heap bytes of live cached rows.",
                            "All databases of the server share it.", &cache_kilobytes,
                            kilobytes_in_gigabyte, 0, INT_MAX, PGC_SIGHUP, GUC_UNIT_KB, nullptr,
                            nullptr, nullptr);
    DefineCustomBoolVariable("delta.preship", "Pulls the changes of hot objects ahead of queries.",
                             "This spends bytes to save time.", &preship_enabled, false, PGC_SIGHUP,
                             0, nullptr, nullptr, nullptr);
    if (!pg::preloaded()) return;
    DefineCustomIntVariable(
        "delta.workers", "Sets how many background loads may run at a time.",
        "As many extra appliers may run. All count against max_worker_processes.", &loaders, 2, 1,
        max_workers, PGC_POSTMASTER, 0, nullptr, nullptr, nullptr);
  });
});

}  // namespace

const policy::Kind& policy_kind() { return policy::kinds()[policy_number]; }

policy::Bytes capacity() {
  // Small enough to be doubled.
  constexpr policy::Bytes unlimited = std::numeric_limits<policy::Bytes>::max() / 4;
  return policy_kind().unbounded ? unlimited : policy::Bytes{cache_kilobytes} * 1024;
}

bool preship() { return preship_enabled; }

int workers() { return loaders; }

}  // namespace delta::store::settings
