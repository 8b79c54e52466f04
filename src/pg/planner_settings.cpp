#include "delta/pg/planner_settings.h"

#include <cstring>
#include <span>
#include <vector>

#include "delta/pg/error.h"

extern "C" {
#include "common/hashfn.h"
#include "utils/guc_tables.h"
}

namespace delta::pg {
namespace {

using Variable = std::span<const std::byte>;

template <typename Config>
Variable variable_of(const config_generic* setting) {
  return std::as_bytes(std::span(reinterpret_cast<const Config*>(setting)->variable, 1));
}

std::vector<Variable> planner_variables() {
  int count = 0;
  config_generic** settings = call([&] {
#if PG_VERSION_NUM >= 160000
    return get_guc_variables(&count);
#else
    count = GetNumConfigOptions();
    return get_guc_variables();
#endif
  });
  std::vector<Variable> variables;
  for (const config_generic* setting : std::span(settings, count)) {
    if ((setting->flags & GUC_EXPLAIN) == 0) continue;
    if (setting->vartype == PGC_BOOL) variables.push_back(variable_of<config_bool>(setting));
    if (setting->vartype == PGC_INT) variables.push_back(variable_of<config_int>(setting));
    if (setting->vartype == PGC_REAL) variables.push_back(variable_of<config_real>(setting));
    if (setting->vartype == PGC_ENUM) variables.push_back(variable_of<config_enum>(setting));
  }
  return variables;
}

}  // namespace

std::uint64_t hash_of_planner_settings() {
  static const std::vector<Variable> variables = planner_variables();
  std::uint64_t hash = 0;
  for (const Variable variable : variables) {
    std::uint64_t value = 0;
    std::memcpy(&value, variable.data(), variable.size());
    hash = hash_combine64(hash, value) * 0x9e3779b97f4a7c15;
  }
  return hash;
}

}  // namespace delta::pg
