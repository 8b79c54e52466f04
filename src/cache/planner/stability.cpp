#include "delta/cache/planner/stability.h"

#include <algorithm>
#include <initializer_list>
#include <string_view>

extern "C" {
#include "access/transam.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace delta::planner {
namespace {

constexpr Dependencies on_all_settings =
    on_time_zone | on_date_style | on_interval_style | on_float_digits | on_bytea_output;

bool is_among(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::ranges::find(names, name) != names.end();
}

/// Of turning a value of `type` into text.
Dependencies of_printing(Oid type) {
  type = getBaseType(type);
  if (const Oid element = get_element_type(type); OidIsValid(element)) return of_printing(element);
  switch (type) {
    case FLOAT4OID:
    case FLOAT8OID:
      return on_float_digits;
    case DATEOID:
    case TIMESTAMPOID:
      return on_date_style;
    case TIMESTAMPTZOID:
      return on_date_style | on_time_zone;
    case INTERVALOID:
      return on_interval_style;
    case BYTEAOID:
      return on_bytea_output;
    default:
      break;
  }
  if (type_is_enum(type)) return 0;
  if (type_is_rowtype(type) || type_is_range(type) || type_is_multirange(type)) {
    return on_all_settings;
  }
  Oid output = InvalidOid;
  bool is_varlena = false;
  getTypeOutputInfo(type, &output, &is_varlena);
  if (func_volatile(output) != PROVOLATILE_IMMUTABLE) return on_this_server;
  // Geometric types and those of extensions print floats, whatever their functions claim.
  const bool prints_floats = type >= FirstGenbkiObjectId || [&] {
    char category = 0;
    bool preferred = false;
    get_type_category_preferred(type, &category, &preferred);
    return category == TYPCATEGORY_GEOMETRIC;
  }();
  return prints_floats ? on_float_digits : 0;
}

Dependencies of_printing(List* arguments) {
  Dependencies result = 0;
  for (Node* argument : each<Node>(arguments)) {
    if (IsA(argument, TargetEntry)) argument = as_node(castNode(TargetEntry, argument)->expr);
    result |= of_printing(exprType(argument));
  }
  return result;
}

Dependencies of_reading(Oid type) {
  Oid input = InvalidOid;
  Oid parameter = InvalidOid;
  getTypeInputInfo(type, &input, &parameter);
  return input == F_ENUM_IN || func_volatile(input) == PROVOLATILE_IMMUTABLE ? 0 : on_this_server;
}

/// to_char() follows the locale only for some patterns.
Dependencies of_to_char(List* arguments) {
  Node* format = as_node(lsecond(arguments));
  if (!IsA(format, Const) || castNode(Const, format)->constisnull) return on_this_server;
  const std::string_view pattern = TextDatumGetCString(castNode(Const, format)->constvalue);
  const Oid type = getBaseType(exprType(as_node(linitial(arguments))));
  if (type != TIMESTAMPOID && type != TIMESTAMPTZOID && type != INTERVALOID) {
    return pattern.find_first_of("DGLSdgls") == pattern.npos ? 0 : on_this_server;
  }
  const bool translated = pattern.find("TM") != pattern.npos || pattern.find("tm") != pattern.npos;
  return translated ? on_this_server : on_time_zone;
}

bool prints_its_arguments(std::string_view name) {
  // Such as json_agg and jsonb_object_agg_unique_strict.
  if (name.starts_with("json") && name.find("_agg") != name.npos) return true;
  return is_among(name, {"concat", "concat_ws", "format", "array_to_string", "textanycat",
                         "anytextcat", "quote_literal", "quote_nullable", "to_json", "to_jsonb",
                         "row_to_json", "array_to_json", "json_build_object", "json_build_array",
                         "jsonb_build_object", "jsonb_build_array"});
}

bool reads_time_zone_only(std::string_view name) {
  if (name.find("timestamptz") != name.npos) return !name.ends_with("_in");
  return is_among(name, {"date", "time", "timestamp", "date_part", "date_trunc", "extract",
                         "overlaps", "generate_series"});
}

/// The settings that a function reads, although its volatility or its name does not show it.
Dependencies hidden_in(Oid function) {
  switch (function) {
    case F_AGE_TIMESTAMPTZ_TIMESTAMPTZ:
      return on_time_zone;
    case F_TIMEZONE_TEXT_TIMESTAMP:
    case F_TIMEZONE_TEXT_TIMESTAMPTZ:
    case F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT:
    case F_MAKE_TIMESTAMPTZ_INT4_INT4_INT4_INT4_INT4_FLOAT8_TEXT:
      return on_zone_names;
    case F_QUOTE_IDENT:
    case F_FORMAT_TEXT_ANY:
      return on_quoting;
    default:
      return 0;
  }
}

Dependencies of_call(Oid function, List* arguments, bool is_aggregate) {
  const char volatility = func_volatile(function);
  // Aggregates are all marked immutable, whatever they do.
  if (volatility == PROVOLATILE_IMMUTABLE && !is_aggregate) return 0;
  const Dependencies otherwise = volatility == PROVOLATILE_IMMUTABLE ? 0 : on_this_server;
  if (volatility == PROVOLATILE_VOLATILE || function >= FirstGenbkiObjectId) return otherwise;

  const std::string_view name = get_func_name(function);
  if (prints_its_arguments(name)) return of_printing(arguments);
  if (name == "to_char") return of_to_char(arguments);
  return reads_time_zone_only(name) ? on_time_zone : otherwise;
}

List* arguments_of(Node* node) {
  switch (nodeTag(node)) {
    case T_FuncExpr:
      return castNode(FuncExpr, node)->args;
    case T_OpExpr:
      return castNode(OpExpr, node)->args;
    case T_Aggref:
      return castNode(Aggref, node)->args;
    case T_WindowFunc:
      return castNode(WindowFunc, node)->args;
    default:
      return NIL;
  }
}

/// `RANGE '1 day' PRECEDING` over a timestamptz counts the days of the session's zone.
Dependencies of_window_frames(const Query* query) {
  for (const WindowClause* window : each<WindowClause>(query->windowClause)) {
    for (const Oid in_range : {window->startInRangeFunc, window->endInRangeFunc}) {
      if (OidIsValid(in_range) && func_volatile(in_range) != PROVOLATILE_IMMUTABLE) {
        return on_time_zone;
      }
    }
  }
  return 0;
}

}  // namespace

Dependencies dependencies_of(Node* node) {
  if (IsA(node, Query)) return of_window_frames(castNode(Query, node));
  if (IsA(node, CoerceViaIO)) {
    const auto* cast = castNode(CoerceViaIO, node);
    return of_printing(exprType(as_node(cast->arg))) | of_reading(cast->resulttype);
  }
  struct Search {
    Node* node;
    Dependencies found;
  } search{node, 0};
  check_functions_in_node(
      node,
      [](Oid function, void* context) {
        auto& [node, found] = *static_cast<Search*>(context);
        found |= hidden_in(function) |
                 of_call(function, arguments_of(node), IsA(node, Aggref) || IsA(node, WindowFunc));
        return false;
      },
      &search);
  return search.found;
}

}  // namespace delta::planner
