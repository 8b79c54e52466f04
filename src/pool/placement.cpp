#include "delta/pool/placement.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "delta/pg/error.h"
#include "delta/repository/partitioning.h"

extern "C" {
#include "catalog/pg_proc.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"
#include "utils/varlena.h"
}

namespace delta::pool {
namespace {

/// Calls at one position differ in these bits, so that any bucket can be split.
constexpr int hash_bits = 16;
/// The asinh of every bigint lies within this.
constexpr space::Axis magnitudes{-45, 45};

struct Argument {
  std::string name;
  Oid type;
};

std::vector<Argument> arguments_of(Oid function) {
  Oid* types = nullptr;
  char** names = nullptr;
  int count = 0;
  int named = 0;
  pg::call([&] {
    get_func_signature(function, &types, &count);
    HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
    bool null = false;
    named = get_func_input_arg_names(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proargnames, &null),
                                     SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proargmodes, &null),
                                     &names);
    ReleaseSysCache(row);
  });
  std::vector<Argument> arguments;
  for (int i = 0; i < count; ++i) {
    const bool has_name = i < named && names[i] != nullptr;
    arguments.push_back({has_name ? names[i] : '$' + std::to_string(i + 1), types[i]});
  }
  return arguments;
}

repository::Partitioning parse(const std::string& partition_by) {
  if (partition_by.find('(') != std::string::npos) {
    return repository::parse_partitioning(partition_by);
  }
  List* names = NIL;
  const bool is_list =
      pg::call([&] { return SplitIdentifierString(pstrdup(partition_by.c_str()), ',', &names); });
  if (!is_list || names == NIL || list_length(names) > space::max_dimensions) {
    throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE,
                    "invalid partition_by \"" + partition_by + "\"",
                    "List one to four arguments, or write htm(ra, dec), "
                    "grid(lat -90 90, lon -180 180), range(argument) or none.");
  }
  repository::Partitioning listed{space::CurveKind::range};
  for (int i = 0; i < list_length(names); ++i) {
    listed.columns.emplace_back(static_cast<char*>(list_nth(names, i)));
  }
  return listed.columns == std::vector<std::string>{"none"} ? repository::Partitioning{} : listed;
}

}  // namespace

Placement::Placement(const std::string& partition_by, Oid function) {
  const repository::Partitioning partitioning = parse(partition_by);
  const std::vector<Argument> arguments = arguments_of(function);
  for (const std::string& name : partitioning.columns) {
    const std::string subject = "argument \"" + name + "\" of function " +
                                pg::call([&] { return format_procedure(function); });
    const auto argument = std::ranges::find(arguments, name, &Argument::name);
    if (argument == arguments.end()) {
      throw pg::Error(ERRCODE_UNDEFINED_COLUMN, subject + " does not exist",
                      "Name the function's arguments. The first unnamed one is \"$1\", with the "
                      "double quotes.");
    }
    const pg::Ordinal ordinal = pg::call([&] { return pg::ordinal_for(argument->type); });
    if (ordinal == nullptr) {
      const char* type = pg::call([&] { return format_type_be(argument->type); });
      throw pg::Error(ERRCODE_DATATYPE_MISMATCH, subject + " has type " + type,
                      "Name other arguments, or leave partition_by out.",
                      "A curve needs numbers, dates or timestamps.");
    }
    coordinates_.push_back({static_cast<int>(argument - arguments.begin()), ordinal});
  }
  is_unbounded_ = partitioning.kind == space::CurveKind::range;
  curve_ = is_unbounded_ ? space::Curve(space::CurveKind::grid, {coordinates_.size(), magnitudes})
                         : space::Curve(partitioning.kind, partitioning.axes);
}

ring::Key Placement::key(std::span<const NullableDatum> arguments, std::uint64_t hash,
                         ring::Key origin) const {
  if (coordinates_.empty()) return hash;
  std::array<double, space::max_dimensions> position{};
  for (std::size_t i = 0; i < coordinates_.size(); ++i) {
    const NullableDatum& argument = arguments[coordinates_[i].argument];
    if (argument.isnull) return hash;
    position[i] = pg::call([&] { return coordinates_[i].ordinal(argument.value); });
    if (is_unbounded_) position[i] = std::asinh(position[i]);
  }
  const space::Key place = curve_.key({position.data(), coordinates_.size()});
  if (place == space::stray_key) return hash;
  const int unused_bits = std::countl_zero(static_cast<ring::Key>(curve_.real_keys().end - 1));
  const ring::Key along = origin + (static_cast<ring::Key>(place) << unused_bits);
  return along >> hash_bits << hash_bits | hash >> (64 - hash_bits);
}

}  // namespace delta::pool
