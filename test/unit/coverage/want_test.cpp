#include "delta/core/coverage/want.h"

#include <gmock/gmock.h>

namespace delta::coverage {
namespace {

Want rows_in(Region region) { return Want::part(Want::Kind::rows, {1}, std::move(region)); }

bool serves(const Want& leader, const Want& other) {
  return WantSketch(leader).serves(WantSketch(other));
}

space::RangeSet scattered_from(space::Key first) {
  space::RangeSet keys;
  for (space::Key key = first; key < 1'000'000; key += 1000) keys.add({key, key + 1});
  return keys;
}

TEST(Want, ServesWhatLiesMostlyInsideIt) {
  const Want leader = rows_in({{{0, 100}}});
  EXPECT_TRUE(serves(leader, rows_in({{{10, 20}}})));
  EXPECT_TRUE(serves(leader, rows_in({{{40, 140}}})));
  EXPECT_FALSE(serves(leader, rows_in({{{60, 160}}})));
}

TEST(Want, ServesNoOtherSubject) {
  const Want tick = Want::whole(Want::Kind::tick, {1, 2});
  EXPECT_TRUE(serves(tick, tick));
  EXPECT_FALSE(serves(tick, Want::whole(Want::Kind::tick, {2, 1})));
  EXPECT_FALSE(serves(tick, Want::whole(Want::Kind::description, {1, 2})));
}

TEST(Want, ServesFewerColumnsAndNarrowerCuts) {
  const Want leader = rows_in({{{0, 100}}, {{3, {0, 10}}}, {1, 3}});
  EXPECT_TRUE(serves(leader, rows_in({{{0, 100}}, {{3, {2, 5}}}, {3}})));
  EXPECT_FALSE(serves(leader, rows_in({{{0, 100}}, {}, {3}})));
  EXPECT_FALSE(serves(leader, rows_in({{{0, 100}}, {{3, {0, 10}}}, {2, 3}})));
}

TEST(Want, ASelectionServesOnlyItself) {
  const Want all = rows_in({{{0, 100}}});
  Want some = all;
  some.selection = 5;
  EXPECT_TRUE(serves(all, some));
  EXPECT_TRUE(serves(some, some));
  EXPECT_FALSE(serves(some, all));
}

TEST(Want, ManyScatteredKeysServeOnlyTheirEquals) {
  const Want leader = rows_in({scattered_from(0)});
  EXPECT_TRUE(serves(leader, leader));
  EXPECT_FALSE(serves(leader, rows_in({scattered_from(1)})));
  EXPECT_FALSE(serves(leader, rows_in({{{5, 6}}})));
}

}  // namespace
}  // namespace delta::coverage
