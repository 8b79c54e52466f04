#include "delta/core/decision/time_account.h"

#include <gmock/gmock.h>

#include <numeric>
#include <random>
#include <vector>

namespace delta::decision {
namespace {

constexpr double slowdown = 3;
constexpr std::uint64_t same_indexes = 7;

/// Routes runs as the guard does. A local run is abandoned at its allowance, and then ships.
struct Runs {
  void add(Seconds shipping, Seconds local) {
    Seconds time = shipping;
    if (account.rests(same_indexes)) {
      account.book_rest(slowdown, shipping);
    } else {
      const Seconds allowed = account.allowance(slowdown, shipping);
      const bool is_abandoned = local > allowed;
      time = is_abandoned ? allowed + shipping : local;
      account.book(slowdown, {shipping, time, time, is_abandoned}, same_indexes);
      ++tried;
    }
    took.push_back(time);
  }

  Seconds worst_ten() const {
    Seconds worst = 0;
    for (auto first = took.begin(); first + 10 <= took.end(); ++first) {
      worst = std::max(worst, std::accumulate(first, first + 10, 0.0));
    }
    return worst;
  }

  TimeAccount account;
  std::vector<Seconds> took;
  int tried = 0;
};

TEST(TimeAccount, AnyTenRunsKeepThePromise) {
  std::mt19937 random(1);
  for (int trial = 0; trial < 300; ++trial) {
    const Seconds shipping = std::pow(10, std::uniform_real_distribution(-4.0, 1.0)(random));
    std::lognormal_distribution local(std::log(shipping) + trial % 7 - 2, 1.0 + trial % 3);
    Runs runs;
    for (int run = 0; run < 200; ++run) runs.add(shipping, local(random));
    EXPECT_LE(runs.worst_ten(), 10 * slowdown * shipping + 0.1) << "trial " << trial;
  }
}

TEST(TimeAccount, AStoreThatIsTwiceAsSlowIsAlwaysUsed) {
  Runs runs;
  for (int run = 0; run < 100; ++run) runs.add(1, 2);
  EXPECT_THAT(runs.took, testing::Each(2));
}

TEST(TimeAccount, AHopelessStoreIsTriedEverMoreRarely) {
  Runs runs;
  for (int run = 0; run < 1000; ++run) runs.add(0.003, 30);
  EXPECT_THAT(runs.tried, testing::AllOf(testing::Gt(3), testing::Lt(10)));
}

TEST(TimeAccount, ARestEndsWhenTheIndexesChange) {
  Runs runs;
  runs.add(0.003, 30);
  EXPECT_TRUE(runs.account.rests(same_indexes));
  EXPECT_FALSE(runs.account.rests(same_indexes + 1));
}

TEST(TimeAccount, OneStallOfAQuickFormBeginsNoRest) {
  TimeAccount account;
  account.book(slowdown, {0.001, 5, 5}, same_indexes);
  EXPECT_FALSE(account.rests(same_indexes));
  for (int run = 0; run < 9; ++run) {
    EXPECT_TRUE(account.is_strained());
    account.book(slowdown, {0.001, 0.0001, 0.0001}, same_indexes);
  }
  EXPECT_FALSE(account.is_strained());
}

TEST(TimeAccount, ARestEndsWhenShippingProvesAsSlow) {
  TimeAccount account;
  for (int run = 0; run < 2; ++run) account.book(slowdown, {0.001, 1, 1}, same_indexes);
  ASSERT_TRUE(account.rests(same_indexes));
  account.book_rest(slowdown, 2);
  EXPECT_FALSE(account.rests(same_indexes));
}

TEST(TimeAccount, TimeSpentOnFetchesBeginsNoRestButUsesUpTheAllowance) {
  TimeAccount account;
  const Seconds fresh = account.allowance(slowdown, 0.01);
  for (int run = 0; run < 3; ++run) account.book(slowdown, {0.01, fresh, 0.001}, same_indexes);
  EXPECT_FALSE(account.rests(same_indexes));
  EXPECT_EQ(account.allowance(slowdown, 0.01), TimeAccount::least_allowance(0.01));
}

TEST(TimeAccount, AFormWhoseAnalysisIsSlowKeepsThePromise) {
  constexpr Seconds shipping = 0.003;
  constexpr Seconds with_analysis = 0.028;
  Runs runs;
  for (int run = 0; run < 200; ++run) {
    const bool rests = runs.account.rests(same_indexes);
    if (rests) runs.account.book_rest(slowdown, shipping);
    if (!rests) runs.account.book(slowdown, {shipping, with_analysis, with_analysis}, same_indexes);
    runs.took.push_back(rests ? shipping : with_analysis);
  }
  EXPECT_LE(runs.worst_ten(), 10 * slowdown * shipping + 0.1);
}

TEST(ShippingTimes, ALargeFootprintSaysLittleOfASmallOne) {
  ShippingTimes times;
  times.note({0.001, 1 << 20}, 1.025);
  EXPECT_NEAR(times.of({0.001, 1 << 10}), 0.002, 1e-6);
  EXPECT_NEAR(times.of({0.001, 1e7}), 1.025, 1e-6);
}

TEST(ShippingTimes, ASmallFootprintLeavesTheTimeOfALargeOneAlone) {
  ShippingTimes times;
  times.note({0.001, 1e6}, 1);
  times.note({0.001, 10}, 0.001);
  EXPECT_NEAR(times.of({0.001, 1e6}), 1, 1e-6);
}

TEST(ShippingTimes, OneStallDoesNotMakeTheStoreSeemQuick) {
  ShippingTimes times;
  times.note({0.001, 100}, 0.002);
  times.note({0.001, 100}, 10);
  EXPECT_LT(times.of({0.001, 100}), 0.005);
}

TEST(LinkSpeed, ASlowLinkSlowsShippingAsMuchAsAFetch) {
  const FetchWork fill{.scanned_rows = 1e4, .stored_rows = 1e4, .link_bytes = 1e6};
  const LinkSpeed link = corrected(corrected({}, {.link_bytes = 50}, 0.04), fill, 10.04);
  EXPECT_NEAR(link.round_trip, 0.04, 1e-9);
  EXPECT_NEAR(fetch_time(link, fill) / least_shipping_time(link, 1e4, 1e6), 1, 0.01);
}

TEST(LinkSpeed, TheRepositorysWorkIsNotTakenForTheLinks) {
  const LinkSpeed link = corrected({}, {.scanned_rows = 6e5, .link_bytes = 900}, 0.45);
  EXPECT_EQ(link.round_trip, 0);
}

}  // namespace
}  // namespace delta::decision
