#include "delta/archive/grid_sql.h"

#include <algorithm>
#include <cmath>

#include "delta/remote/sql_text.h"
#include "delta/repository/partitioning.h"

namespace delta::archive {
namespace {

using Column = wire::Description::Column;

/// The stray object's. Bits are counted from one.
constexpr int stray_number = 1;
/// The filter has at most 2^this boxes.
constexpr int max_splits = 5;
/// From 1970, where SQL's epoch is, to 2000, where ordinals begin.
constexpr double epoch_seconds = 946'684'800;

bool is_time(const Column& column) {
  return column.type == "date" || column.type.starts_with("timestamp");
}

std::string name_of(const Column& column) { return "t." + remote::identifier(column.name); }

std::string number(double value) {
  const std::string text = repository::exact_text(value);
  if (!std::isfinite(value)) return value > 0 ? "'Infinity'" : "'-Infinity'";
  return value < 0 ? "(" + text + ")" : text;
}

/// A value that an index on the column can be searched for, beyond `ordinal` in the direction of
/// `margin` and within that much of it.
std::string bound_sql(const Column& column, double ordinal, double margin) {
  if (is_time(column)) {
    constexpr double earliest = -2e11;
    constexpr double latest = 9e12;
    const double seconds = std::clamp(ordinal + margin, earliest, latest) + epoch_seconds;
    return "to_timestamp(" + number(seconds) + ")";
  }
  if (column.type.find("int") != std::string::npos && std::abs(ordinal) < 1e15) {
    return number(margin < 0 ? std::ceil(ordinal + margin) : std::floor(ordinal + margin));
  }
  const double unit = std::pow(10.0, -std::floor(std::log10(std::abs(margin) / 4)));
  return number(std::round((ordinal + margin / 2) * unit) / unit);
}

}  // namespace

std::string ordinal_sql(const Column& column, const std::string& value) {
  if (is_time(column)) {
    return "(extract(epoch FROM " + value + ")-" + number(epoch_seconds) + ")::float8";
  }
  return column.type == "double precision" ? value : value + "::float8";
}

std::string ordinal_sql(const Column& column) { return ordinal_sql(column, name_of(column)); }

std::string cuts_sql(const wire::Description& description, const coverage::Cuts& cuts) {
  std::vector<std::string> conditions;
  for (const auto& [cut_column, interval] : cuts) {
    const Column& column = description.columns.at(cut_column);
    conditions.push_back(name_of(column) + " NOTNULL");
    if (interval.low > -space::infinity) {
      conditions.push_back(ordinal_sql(column) + ">=" + number(interval.low));
    }
    if (interval.high < space::infinity) {
      conditions.push_back(ordinal_sql(column) + "<=" + number(interval.high));
    }
  }
  return remote::joined(conditions, " AND ");
}

Frame::Frame(const wire::Description& description, int depth,
             std::span<const space::Object> objects)
    : description_(description), depth_(depth), axes_(description.curve.dimensions()) {
  std::vector<Steps> cells;
  for (const space::Object object : objects) {
    has_stray_ |= object == space::stray_object;
    if (object != space::stray_object) cells.push_back(steps_of(object));
  }
  if (cells.empty()) return;
  frame_ = block_around(cells);
  // The filter's margin reaches into the next cells, and they must not pass for others.
  for (int axis = 0; axis < axes_; ++axis) {
    --frame_.first[axis];
    ++frame_.last[axis];
  }
  add_blocks(cells, max_splits);
}

Frame::Steps Frame::steps_of(space::Object object) const {
  Steps steps{};
  for (int axis = 0; axis < axes_; ++axis) {
    for (int bit = 0; bit < depth_; ++bit) {
      steps[axis] |= (object >> (bit * axes_ + axes_ - 1 - axis) & 1) << bit;
    }
  }
  return steps;
}

Frame::Block Frame::block_around(std::span<const Steps> cells) const {
  Block block{cells[0], cells[0]};
  for (const Steps& cell : cells) {
    for (int axis = 0; axis < axes_; ++axis) {
      block.first[axis] = std::min(block.first[axis], cell[axis]);
      block.last[axis] = std::max(block.last[axis], cell[axis]);
    }
  }
  return block;
}

/// Halves a block along its longest axis for as long as it is mostly empty.
void Frame::add_blocks(std::span<Steps> cells, int splits) {
  const Block block = block_around(cells);
  const auto length = [&](int axis) { return block.last[axis] - block.first[axis] + 1; };
  std::int64_t volume = 1;
  int longest = 0;
  for (int axis = 0; axis < axes_; ++axis) {
    volume *= length(axis);
    if (length(axis) > length(longest)) longest = axis;
  }
  if (splits == 0 || volume <= 3 * std::ssize(cells)) return blocks_.push_back(block);
  const auto middle = std::partition(cells.begin(), cells.end(), [&](const Steps& cell) {
    return cell[longest] < block.first[longest] + length(longest) / 2;
  });
  add_blocks({cells.begin(), middle}, splits - 1);
  add_blocks({middle, cells.end()}, splits - 1);
}

const Column& Frame::column(int axis) const {
  return description_.columns.at(description_.position_columns.at(axis));
}

std::string Frame::block_sql(const Block& block) const {
  std::vector<std::string> conditions;
  std::array<space::Interval, space::max_dimensions> sides;
  for (int axis = 0; axis < axes_; ++axis) {
    const auto [low, high] = description_.curve.axes()[axis];
    const double step = std::ldexp(high - low, -depth_);
    sides[axis] = {low + step * static_cast<double>(block.first[axis]),
                   low + step * static_cast<double>(block.last[axis] + 1)};
    conditions.push_back(name_of(column(axis)) + " BETWEEN " +
                         bound_sql(column(axis), sides[axis].low, -step / 16) + " AND " +
                         bound_sql(column(axis), sides[axis].high, step / 16));
  }
  const double radius = std::hypot(sides[0].high - sides[0].low, sides[1].high - sides[1].low) / 2;
  if (!description_.q3c_schema.empty() && radius < 45) {
    conditions.push_back(remote::qualified(description_.q3c_schema, "q3c_join") + "(" +
                         number((sides[0].low + sides[0].high) / 2) + "," +
                         number((sides[1].low + sides[1].high) / 2) + "," + name_of(column(0)) +
                         "," + name_of(column(1)) + "," + number(std::ceil(radius * 101) / 100) +
                         ")");
  }
  return axes_ == 0 ? "true" : remote::joined(conditions, " AND ");
}

std::string Frame::valid_sql() const {
  std::vector<std::string> conditions;
  for (int axis = 0; axis < axes_; ++axis) {
    const auto [low, high] = description_.curve.axes()[axis];
    conditions.push_back(ordinal_sql(column(axis)) + " BETWEEN " + number(low) + " AND " +
                         number(high));
  }
  return remote::joined(conditions, " AND ");
}

std::string Frame::filter_sql() const {
  std::vector<std::string> alternatives;
  for (const Block& block : blocks_) alternatives.push_back(block_sql(block));
  for (int axis = 0; has_stray_ && axis < axes_; ++axis) {
    const auto [low, high] = description_.curve.axes()[axis];
    // A real is compared as a double anyway, and a cast would hide it from its index.
    const std::string ordinal =
        column(axis).type == "real" ? name_of(column(axis)) : ordinal_sql(column(axis));
    alternatives.push_back(name_of(column(axis)) + " ISNULL OR " + ordinal + "<" + number(low) +
                           " OR " + ordinal + ">" + number(high));
  }
  return alternatives.empty() ? "(false)" : "(" + remote::joined(alternatives, " OR ") + ")";
}

std::string Frame::number_sql() const {
  if (axes_ == 0) return std::to_string(stray_number + 1);
  const std::int64_t steps = std::int64_t{1} << depth_;
  std::string sum;
  std::int64_t stride = 1;
  std::int64_t offset = stray_number + 1;
  bool at_edge = has_stray_;
  for (int axis = 0; axis < axes_; ++axis) {
    // The same operations, in the same order, as in space::Curve.
    const auto [low, high] = description_.curve.axes()[axis];
    const std::string ordinal = ordinal_sql(column(axis));
    std::string step = "floor(" + (low == 0 ? ordinal : "(" + ordinal + "-" + number(low) + ")") +
                       "/" + number(high - low) + "*" + std::to_string(steps) + ")";
    if (frame_.last[axis] >= steps) step = "least(" + step + "," + std::to_string(steps - 1) + ")";
    at_edge |= frame_.first[axis] < 0 || frame_.last[axis] >= steps;
    sum += step + (stride == 1 ? "" : "*" + std::to_string(stride)) + "+";
    offset -= frame_.first[axis] * stride;
    stride *= frame_.last[axis] - frame_.first[axis] + 1;
  }
  sum = "(" + sum + number(static_cast<double>(offset)) + ")::int";
  if (!at_edge) return sum;
  return "CASE WHEN " + valid_sql() + " THEN" + sum + " ELSE " + std::to_string(stray_number) +
         " END";
}

int Frame::number_of(space::Object object) const {
  if (object == space::stray_object) return stray_number;
  const Steps steps = steps_of(object);
  std::int64_t index = 0;
  for (int axis = axes_ - 1; axis >= 0; --axis) {
    index = index * (frame_.last[axis] - frame_.first[axis] + 1) + steps[axis] - frame_.first[axis];
  }
  return static_cast<int>(index) + stray_number + 1;
}

wire::Query::Parameter Frame::bits_of(std::span<const space::Object> objects) const {
  std::string bits;
  for (const space::Object object : objects) {
    const std::size_t bit = number_of(object) - 1;
    bits.resize(std::max(bits.size(), bit / 8 + 1));
    bits[bit / 8] = static_cast<char>(bits[bit / 8] | 0x80 >> bit % 8);
  }
  std::string length;
  for (const int shift : {24, 16, 8, 0}) length += static_cast<char>(8 * bits.size() >> shift);
  return {"varbit", length + bits, true};
}

}  // namespace delta::archive
