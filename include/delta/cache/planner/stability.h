#pragma once

// Says what an expression's value depends on besides its arguments. It can ship only if all of that
// is among the settings that are sent with a query.

#include "delta/cache/planner/tree.h"

namespace delta::planner {

/// A set of the flags below. Empty for an immutable expression.
using Dependencies = unsigned;

inline constexpr Dependencies on_time_zone = 1U << 0;
inline constexpr Dependencies on_date_style = 1U << 1;
inline constexpr Dependencies on_interval_style = 1U << 2;
inline constexpr Dependencies on_float_digits = 1U << 3;
inline constexpr Dependencies on_bytea_output = 1U << 4;
inline constexpr Dependencies on_zone_names = 1U << 5;
inline constexpr Dependencies on_quoting = 1U << 6;
/// The clock, the catalog, the locale or chance: nothing that a setting can carry across.
inline constexpr Dependencies on_this_server = 1U << 7;

struct CarriedSetting {
  Dependencies flag;
  const char* name;
};
inline constexpr CarriedSetting carried_settings[] = {
    {on_time_zone, "TimeZone"},
    {on_date_style, "DateStyle"},
    {on_interval_style, "IntervalStyle"},
    {on_float_digits, "extra_float_digits"},
    {on_bytea_output, "bytea_output"},
    {on_zone_names, "timezone_abbreviations"},
    {on_quoting, "quote_all_identifiers"},
};

/// Of `node` itself, leaving aside its children.
Dependencies dependencies_of(Node* node);

}  // namespace delta::planner
