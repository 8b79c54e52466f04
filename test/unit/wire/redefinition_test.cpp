#include "delta/core/wire/redefinition.h"

#include <gmock/gmock.h>

namespace delta::wire {
namespace {

using testing::HasSubstr;

Description described_with_outline() {
  Description description;
  description.columns = {{"id", "bigint"}, {"vt", "real"}};
  description.outline = Outline{{1, 2, 3, 4, 5, 6, 7}, {11, 21}, {8, 9}};
  return description;
}

TEST(Redefinitions, ComeBack) {
  const Description description = described_with_outline();
  EXPECT_TRUE(decode_description(encode(description)) == description);

  SyncReply reply{.tables = {{TableReply::Status::reset}, {}, {}}};
  reply.tables[0].redefinition = {"it was truncated", description.outline};
  reply.tables[2].redefinition = {.has_new_labels = true,
                                  .vacated = {{0, 1}, {64, 1 << 20}},
                                  .survivors = Survivors{1, {{-space::infinity, 3}, {5, 5}}}};
  EXPECT_TRUE(decode_sync_reply(encode(reply)) == reply);
}

TEST(Redefinitions, AdditionsAreNoChange) {
  const Description description = described_with_outline();
  Outline now = *description.outline;
  now.columns.push_back(31);
  now.labels.insert(now.labels.begin(), 10);
  EXPECT_EQ(change_of_definition(description, now), "");
}

TEST(Redefinitions, TheMostTellingChangeIsNamed) {
  const Description description = described_with_outline();
  Outline now = *description.outline;
  now.labels[0] = 0;
  EXPECT_THAT(change_of_definition(description, now), HasSubstr("label"));
  now.aspects[Outline::files] = 0;
  EXPECT_THAT(change_of_definition(description, now), HasSubstr("truncated"));
  now.columns[1] ^= Outline::readable;
  EXPECT_THAT(change_of_definition(description, now), HasSubstr("right to read column \"vt\""));
  now.columns.pop_back();
  EXPECT_THAT(change_of_definition(description, now), HasSubstr("column \"vt\" was dropped"));
}

}  // namespace
}  // namespace delta::wire
