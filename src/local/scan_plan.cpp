#include "delta/local/scan_plan.h"

#include <algorithm>
#include <type_traits>

#include "delta/pg/error.h"
#include "delta/space/cover.h"

extern "C" {
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
}

namespace delta::local {
namespace {

// The bytes never leave this build of the library, so values are copied as they lie in memory.

template <typename T>
requires std::is_trivially_copyable_v<T>
void put(std::string& bytes, const T& value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof(T));
}

template <typename T>
void put(std::string& bytes, const std::vector<T>& values) {
  put(bytes, values.size());
  for (const T& value : values) put(bytes, value);
}

template <typename T>
requires std::is_trivially_copyable_v<T>
void take(const char*& bytes, T& value) {
  std::memcpy(static_cast<void*>(&value), bytes, sizeof(T));
  bytes += sizeof(T);
}

template <typename T>
void take(const char*& bytes, std::vector<T>& values) {
  std::size_t count = 0;
  take(bytes, count);
  values.resize(count);
  for (T& value : values) take(bytes, value);
}

/// Splitting a cell costs about as much as reading this many rows.
constexpr double rows_per_cell = 4;

}  // namespace

Node* ScanPlan::to_node() const {
  std::string bytes;
  const auto put_all = [&](const auto&... fields) { (put(bytes, fields), ...); };
  put_all(access, heap, index, index_conditions, columns, cut, position, keys_per_row);
  put_all(keys.ranges(), curve.kind(), curve.axes());
  return pg::call([&] {
    const text* value = cstring_to_text_with_len(bytes.data(), static_cast<int>(bytes.size()));
    return reinterpret_cast<Node*>(
        makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(value), false, false));
  });
}

ScanPlan ScanPlan::from_node(Node* node) {
  const char* bytes = VARDATA(DatumGetPointer(castNode(Const, node)->constvalue));
  const auto take_all = [&](auto&... fields) { (take(bytes, fields), ...); };
  ScanPlan plan;
  take_all(plan.access, plan.heap, plan.index, plan.index_conditions, plan.columns, plan.cut,
           plan.position, plan.keys_per_row);
  std::vector<space::Range> ranges;
  space::CurveKind kind{};
  std::vector<space::Axis> axes;
  take_all(ranges, kind, axes);
  for (const space::Range& range : ranges) plan.keys.add(range);
  plan.curve = space::Curve(kind, std::move(axes));
  return plan;
}

space::RangeSet ScanPlan::keys_for(const space::Filter& filter, double excess) const {
  if (filter.is_trivial()) return keys;
  const double finest = std::clamp(rows_per_cell * keys_per_row, 1.0, 1e18);
  const space::Precision precision{
      .excess = excess, .finest_cell = static_cast<space::Key>(finest), .max_cells = 1024};
  const space::Cover cover = space::cover(curve, position, filter, precision);
  // A join asks once for each outer row, so the time must not grow with the size of `keys`.
  space::RangeSet allowed;
  for (const space::Range& range : cover.keys) {
    for (const space::Range& part : keys.clipped(range)) allowed.add(part);
  }
  return allowed;
}

}  // namespace delta::local
