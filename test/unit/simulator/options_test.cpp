#include "delta/simulator/options.h"

#include <gmock/gmock.h>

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
  EXPECT_THAT(error_of({"--queries", "5"}), HasSubstr("need --generate"));
  EXPECT_THAT(error_of({"a", "b"}), HasSubstr("only one"));
}

}  // namespace
}  // namespace delta::simulator
