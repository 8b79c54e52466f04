#include "delta/core/choice/choose.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>

namespace delta::choice {
namespace {

using enum Column::Type;
using enum Index::Kind;
using ::testing::HasSubstr;

Column number(std::string name, double low, double high) {
  return {std::move(name), real, space::Interval{low, high}};
}

Column having(double values, std::string name, Column::Type type = integer) {
  return {.name = std::move(name), .type = type, .distinct_values = values};
}

/// A large table with a serial key and these besides.
Table with(std::vector<Column> columns, std::vector<Index> indexes = {},
           std::vector<ForeignKey> foreign_keys = {}) {
  columns.insert(columns.begin(), Column{"id", integer});
  if (std::ranges::count(indexes, primary, &Index::kind) == 0) indexes.push_back({{"id"}, primary});
  return {"t", std::move(columns), std::move(indexes), std::move(foreign_keys), false, 1e6, 1e8};
}

Table of_size(double rows, Table table) {
  table.rows = rows;
  table.bytes = 100 * rows;
  return table;
}

std::string chosen(const Table& table) { return choose_partitioning(table).partition_by; }

TEST(Choice, KnowsTheNamesOfSkyPositions) {
  for (const auto& [ra, dec] : {std::pair<std::string, std::string>{"ra", "dec"},
                                {"raj2000", "dej2000"},
                                {"ra_icrs", "de_icrs"},
                                {"s_ra", "s_dec"},
                                {"ramean", "decmean"},
                                {"coord_ra", "coord_dec"},
                                {"ra", "decl"},
                                {"right_ascension", "declination"},
                                {"alpha_j2000", "delta_j2000"},
                                {"glon", "glat"},
                                {"l", "b"}}) {
    EXPECT_EQ(chosen(with({number(dec, -80, 80), number(ra, 1, 359)})),
              "htm(" + ra + ", " + dec + ")");
  }
  EXPECT_EQ(chosen(with({{"RAdeg", real}, {"DEdeg", real}})), R"(htm("RAdeg", "DEdeg"))");
}

TEST(Choice, PrefersTheMainPosition) {
  EXPECT_EQ(chosen(with({number("glon", 0, 360), number("glat", -90, 90), number("pmra", 0, 9),
                         number("pmdec", 0, 9), number("ra_error", 0, 1), number("dec_error", 0, 1),
                         number("ra", 0, 360), number("dec", -90, 90)})),
            "htm(ra, dec)");
  EXPECT_EQ(
      chosen(with({{"ra", real}, {"dec", real}, {"p", real}, {"q", real}}, {{{"p", "q"}, sky}})),
      "htm(p, q)");
}

TEST(Choice, IsNotMisledByNamesAlone) {
  for (const Table& table :
       {with({number("ra", 0, 5000), number("dec", 0, 900)}), with({{"ra", text}, {"dec", text}}),
        with({number("pmra", 0, 9), number("pmdec", 0, 9)}),
        with({number("e_ra", 0, 1), number("e_dec", 0, 1)}),
        with({number("alpha", 0, 1), number("delta", 0, 1)}),
        with({number("nov", 0, 30), number("dec", 0, 30)}),
        with({number("response_time", 0, 30)})}) {
    EXPECT_EQ(chosen(table), "range(id)") << table.columns[1].name;
  }
}

TEST(Choice, TakesBoundsThatHoldTheValues) {
  EXPECT_EQ(chosen(with({number("pickup_lng", -74, -73), number("pickup_lat", 40, 41)})),
            "grid(pickup_lat -90 90, pickup_lng -180 180)");
  EXPECT_EQ(chosen(with({number("latitude", -60, 60), number("longitude", 2, 358)})),
            "grid(latitude -90 90, longitude 0 360)");
  EXPECT_EQ(chosen(with({number("ra", -170, 170), number("dec", -60, 60)})),
            "grid(dec -90 90, ra -180 180)");
  EXPECT_EQ(chosen(with({number("x", 3, 997), number("y", 0, 40)}, {{{"x", "y"}}})),
            "grid(x -500 1500, y -20 60)");
}

TEST(Choice, PlacesATenantsRowsTogether) {
  for (const std::string name : {"tenant", "tenant_id", "org_id", "organisation_uuid"}) {
    EXPECT_EQ(
        chosen(with({having(5, name, uuid), {"placed", time}, having(9e4, "customer_id")},
                    {{{name, "placed"}}, {{"customer_id"}}}, {{{"customer_id"}, "customer"}})),
        "key(" + name + ")");
  }
  EXPECT_EQ(chosen(with({having(1, "tenant_id")}, {{{"tenant_id"}}})), "range(id)");
}

TEST(Choice, PlacesChildrenByTheParentThatTheyBelongTo) {
  Table line =
      with({having(9e4, "product_id"), having(8e4, "order_id")}, {{{"product_id"}}, {{"order_id"}}},
           {{{"product_id"}, "products", 9e5}, {{"order_id"}, "orders", 8e4}});
  EXPECT_EQ(chosen(line), "key(product_id)");
  line.name = "order_lines";
  EXPECT_EQ(chosen(line), "key(order_id)");
  EXPECT_THAT(choose_partitioning(line).reason, HasSubstr("joins from orders"));
  EXPECT_EQ(
      chosen(with({{"run", integer}, {"field", integer}}, {}, {{{"run", "field"}, "f", 5e3}})),
      "key(run, field)");
  EXPECT_EQ(chosen(with({having(2000, "name", text), {"mjd", real}}, {{{"name"}}})), "key(name)");
}

TEST(Choice, TellsACatalogueFromItsDetections) {
  Table table = with({{"ra", real}, {"dec", real}, having(5e4, "source")}, {{{"source"}}},
                     {{{"source"}, "source", 5e4}});
  EXPECT_EQ(chosen(table), "htm(ra, dec)");
  table.columns.push_back({"mjd", real});
  EXPECT_EQ(chosen(table), "key(source)");
  table.indexes.push_back({{"dec", "ra"}});
  EXPECT_EQ(chosen(table), "htm(ra, dec)");
}

TEST(Choice, PassesOverClassesAndBookkeeping) {
  EXPECT_EQ(
      chosen(with(
          {having(5, "band"),
           having(30, "status_id"),
           having(900, "updated_by"),
           {"updated_at", time},
           {"observed", time}},
          {{{"band"}}, {{"status_id"}}, {{"updated_at"}}, {{"observed"}}},
          {{{"band"}, "band", 5}, {{"status_id"}, "status", 30}, {{"updated_by"}, "person", 900}})),
      "range(observed)");
}

TEST(Choice, PlacesSeriesByTimeUnlessTheirKeyLeads) {
  const std::vector<Column> columns = {having(40, "station", text), {"at", time}};
  EXPECT_EQ(chosen(with(columns)), "range(at)");
  EXPECT_EQ(chosen(with(columns, {{{"at", "station"}, primary}})), "range(at)");
  EXPECT_EQ(chosen(with(columns, {{{"at"}, partitions}, {{"station"}}})), "range(at)");
  EXPECT_EQ(chosen(with(columns, {{{"station", "at"}, primary}})), "key(station)");
  EXPECT_EQ(chosen(with(columns, {{{"id", "at"}, primary}, {{"at"}, partitions}})), "range(at)");
  Table thing = with(columns);
  thing.is_referenced = true;
  EXPECT_EQ(chosen(thing), "range(id)");
}

TEST(Choice, HoldsASmallTableWholeButExpectsAnEmptyOneToGrow) {
  const Table places = with({{"lat", real}, {"lon", real}});
  EXPECT_EQ(chosen(of_size(30, places)), "none");
  EXPECT_THAT(chosen(of_size(800, places)), HasSubstr("grid"));
  EXPECT_THAT(chosen(of_size(0, places)), HasSubstr("grid"));
  EXPECT_EQ(chosen(of_size(5000, with({{"name", text}}))), "none");
}

TEST(Choice, NeedsAnIndexForAKeyAtAnArchive) {
  Table table = with({having(500, "tenant_id")}, {}, {{{"tenant_id"}, "tenant", 500}});
  EXPECT_EQ(chosen(table), "key(tenant_id)");
  table.is_at_archive = true;
  EXPECT_EQ(chosen(table), "range(id)");
}

TEST(Choice, AlwaysHasAnAnswer) {
  EXPECT_EQ(chosen({}), "none");
  EXPECT_EQ(chosen({.columns = {{"A \"b\"", uuid}}, .indexes = {{{"A \"b\""}, primary}}}),
            R"(key("A ""b"""))");
  EXPECT_EQ(chosen(with({}, {{{"hidden"}}, {{"hidden", "too"}, sky}, {}}, {{{"hidden"}, "p"}, {}})),
            "range(id)");
}

}  // namespace
}  // namespace delta::choice
