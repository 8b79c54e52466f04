#include "delta/core/wire/block.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <numeric>

#include "delta/core/wire/format.h"
#include "wire/samples.h"

namespace delta::wire {
namespace {

using Kind = Column::Kind;

std::int64_t pattern(double value) { return std::bit_cast<std::int64_t>(value); }
std::int64_t pattern(float value) { return std::bit_cast<std::uint32_t>(value); }

Column numbers(Kind kind, int rows, const std::function<std::int64_t(int)>& number_at) {
  Column column(kind);
  for (int row = 0; row < rows; ++row) column.add_number(number_at(row));
  return column;
}

/// Checks the round trip too.
std::size_t packed_size(std::vector<Column> columns) {
  const std::size_t rows = columns.front().nulls.size();
  const Block block{.rows = rows, .columns = std::move(columns)};
  const std::string bytes = encode(block);
  EXPECT_TRUE(decode_block(bytes, kinds_of(block)) == block);
  return bytes.size();
}

TEST(Block, AnyBlockComesBackBitForBit) {
  for (unsigned seed = 0; seed < 800; ++seed) {
    Samples samples(seed);
    const Block block = samples.block(samples.below(seed % 20 == 0 ? 3000 : seed % 2 ? 150 : 12));
    const std::string bytes = encode(block);
    ASSERT_TRUE(decode_block(bytes, kinds_of(block)) == block) << "seed " << seed;
    ASSERT_EQ(signature_of_block(bytes), block.signature);
  }
}

TEST(Block, NaNsAndNegativeZeroSurviveAmongDecimals) {
  Column column = numbers(Kind::float8, 200, [](int row) { return pattern(row / 100.0); });
  column.numbers[3] = pattern(-0.0);
  column.numbers[50] = pattern(std::numeric_limits<double>::quiet_NaN()) | 12345;
  column.numbers[51] = pattern(-std::numeric_limits<double>::infinity());
  EXPECT_LT(packed_size({column}), 100);
}

TEST(Block, ConstantsAndSequencesCostNothingPerRow) {
  EXPECT_LE(packed_size({numbers(Kind::integer, 50'000, [](int) { return 7; })}), 7);
  EXPECT_LE(packed_size({numbers(Kind::integer, 50'000, [](int row) { return 900 + row; })}), 12);
}

TEST(Block, AColumnOfNullsCostsTwoBits) {
  Column nulls(Kind::text);
  for (int row = 0; row < 300; ++row) nulls.add_null();
  EXPECT_LE(packed_size(std::vector(40, nulls)), 4 + 10);
}

TEST(Block, DecimalsCostTheirDigits) {
  Samples samples(1);
  const auto magnitude = [&](int) {
    return pattern(static_cast<float>(8 + samples.below(4096) / 1e3));
  };
  EXPECT_LE(packed_size({numbers(Kind::float4, 100, magnitude)}), 100 * 12 / 8 + 10);
  const auto position = [&](int) {
    return pattern((18'000'000'000 + samples.below(1 << 24)) / 1e8);
  };
  EXPECT_LE(packed_size({numbers(Kind::float8, 100, position)}), 100 * 24 / 8 + 12);
}

TEST(Block, TimestampsInWholeSecondsCostNoMicroseconds) {
  Samples samples(2);
  const auto instant = [&](int) { return (700'000'000 + samples.below(1 << 16)) * 1'000'000; };
  EXPECT_LE(packed_size({numbers(Kind::integer, 1000, instant)}), 1000 * 2 + 150);
}

TEST(Block, AColumnThatFollowsAnotherCostsTheirDifference) {
  Samples samples(5);
  const Column start = numbers(Kind::integer, 1000, [&](int) { return samples.below(1 << 30); });
  const Column end =
      numbers(Kind::integer, 1000, [&](int row) { return start.numbers[row] + samples.below(16); });
  EXPECT_LE(packed_size({start, end}), packed_size({start}) + 1000 / 2 + 4);
}

TEST(Block, RowsInAnyOrderStayWhole) {
  const auto block_of = [](const std::vector<int>& ids) {
    Block block{.rows = ids.size(), .columns = {Column(Kind::text), Column(Kind::integer)}};
    for (const int id : ids) {
      id % 3 == 0 ? block.columns[0].add_null() : block.columns[0].add_string(std::to_string(id));
      block.columns[1].add_number(id);
    }
    return block;
  };
  std::vector<int> ids(300);
  std::iota(ids.begin(), ids.end(), 0);
  const Block sorted = block_of(ids);
  std::ranges::shuffle(ids, std::mt19937(1));
  EXPECT_TRUE(decode_block(AnyOrderEncoder().encode(block_of(ids)), kinds_of(sorted)) == sorted);
}

TEST(Block, RepeatedStringsCostTheirIndex) {
  Samples samples(3);
  const std::vector<std::string> classes{"GALAXY", "STAR", "QSO", "UNKNOWN"};
  Column column(Kind::text);
  for (int row = 0; row < 1000; ++row) column.add_string(classes[samples.below(4)]);
  EXPECT_LE(packed_size({column}), 1000 / 4 + 35);
}

TEST(Block, NoiseGrowsByAlmostNothing) {
  Samples samples(4);
  Column text(Kind::binary);
  for (int row = 0; row < 1000; ++row) text.add_string(samples.text(16));
  EXPECT_LE(packed_size({text}), 16'000 + 40);
}

TEST(Block, AHugeRepetitiveValueComesBack) {
  Column column(Kind::text);
  column.add_string(std::string(std::size_t{17} << 20, 'x'));
  EXPECT_LT(packed_size({column}), 2000);
}

TEST(Block, TooManyRowsAreRefusedAtBothEnds) {
  EXPECT_THROW(encode(Block{.rows = max_block_values + 1}), std::length_error);
  Writer writer;
  write_format_version(writer);
  writer.bits(0, width_of(signature_modulus));
  writer.number(max_block_values + 1);
  EXPECT_THROW(decode_block(std::move(writer).finish(), {}), Damaged);
}

}  // namespace
}  // namespace delta::wire
