#include "delta/simulator/options.h"

#include <gmock/gmock.h>

#include <sstream>

#include "delta/simulator/pool_mode.h"

namespace delta::simulator {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

Options parse(const std::vector<std::string_view>& arguments) { return parse_options(arguments); }

std::string error_of(const std::vector<std::string_view>& arguments) {
  try {
    parse(arguments);
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return "no error";
}

TEST(SimulatorOptions, TakeListsSizesAndBothFormsOfValue) {
  const Options options =
      parse({"--policy=vcover, static", "file", "--cache-size", "1.5 GB,2%", "--depth", "3,4"});
  EXPECT_THAT(options.policies, ElementsAre("vcover", "static"));
  EXPECT_EQ(options.file, "file");
  EXPECT_EQ(options.cache_sizes.at(0).bytes(1000), 3 << 29);
  EXPECT_EQ(options.cache_sizes.at(1).bytes(1000), 20);
  EXPECT_THAT(options.depths, ElementsAre(3, 4));
}

TEST(SimulatorOptions, ErrorsNameTheOptionAndTheRemedy) {
  EXPECT_THAT(error_of({"--policy", "lru"}), HasSubstr("--policy: \"lru\" is not one of adaptive"));
  EXPECT_THAT(error_of({"--cache-size", "100"}), HasSubstr("such as 512MB"));
  EXPECT_THAT(error_of({"--cache-size", "-1%"}), HasSubstr("such as 512MB"));
  EXPECT_THAT(error_of({"--depth", "3,"}), HasSubstr("whole number"));
  EXPECT_THAT(error_of({"--depth"}), HasSubstr("a value is missing"));
  EXPECT_THAT(error_of({"--fast"}), HasSubstr("--fast: no such option"));
  EXPECT_THAT(error_of({"--csv=no"}), HasSubstr("--csv: it takes no value"));
  EXPECT_THAT(error_of({"a", "b"}), HasSubstr("only one"));
}

TEST(SimulatorOptions, OneThatWouldHaveNoEffectIsRefused) {
  EXPECT_THAT(error_of({"--queries", "5"}), HasSubstr("needs --generate"));
  EXPECT_THAT(error_of({"--generate=schema", "--updates=5"}), HasSubstr("needs --generate sky"));
  EXPECT_THAT(error_of({"--depth=5", "--generate=sky"}), HasSubstr("--depth is for a replay"));
  EXPECT_EQ(error_of({"--updates=5", "--generate=sky", "--queries=5", "--seed=2"}), "no error");
}

std::string pool_output(const std::vector<std::string_view>& arguments) {
  std::ostringstream output;
  try {
    simulate_pool(arguments, output);
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return output.str();
}

TEST(SimulatorOptions, ThePoolsHaveTheSameSyntax) {
  EXPECT_THAT(pool_output({"--fixed=3", "--pool", "--arguments", "10"}),
              testing::StartsWith("slice,calls,misses,nodes,results,moved\n1,1000,10,3,10,0\n"));
  EXPECT_EQ(pool_output({"--pool", "--decay=nan"}), "--decay: \"nan\" is not a number from 0 to 1");
  EXPECT_THAT(pool_output({"--pool", "--fixed=2", "--max-nodes=3"}), HasSubstr("either"));
  EXPECT_THAT(pool_output({"--pool", "workload.trace"}), HasSubstr("takes no file"));
}

}  // namespace
}  // namespace delta::simulator
