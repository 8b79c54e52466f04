"""Each policy's characteristic behaviour on real servers, with bytes counted on the link."""

import csv
import subprocess

import pytest

from testbed import CHECKOUT
from testbed.server import wait_until
from testbed.site import make_stars, publish

SIMULATOR = CHECKOUT / "build" / "delta-simulate"
EVERYTHING = "SELECT * FROM star"


def box(ra, dec, side=20, columns="id, ra, dec, bt, vt"):
    return (
        f"SELECT {columns} FROM star WHERE ra BETWEEN {ra} AND {ra + side} "
        f"AND dec BETWEEN {dec} AND {dec + side}"
    )


def route_of(site, query):
    site.assert_same(query)
    route = site.cache.route()
    site.cache.settle()
    return route


def routes_until_local(site, query, most=60):
    routes = [route_of(site, query)]
    while routes[-1] != "local":
        assert len(routes) < most, f"never local: {site.cache.decision()}"
        routes.append(route_of(site, query))
    return routes


def cached_bytes(site):
    return site.cache.value("SELECT coalesce(sum(cached_bytes), 0)::int8 FROM delta.stats")


def bytes_under(site, policy, queries, between=None):
    """From a cold cache with a warm connection."""
    site.cache.set("delta.policy", policy)
    site.cache.sql("SELECT count(*) FROM star")
    site.cache.evict()
    with site.link.measure() as traffic:
        for query in queries:
            if between:
                site.repository.sql(between)
            route_of(site, query)
    return traffic.bytes


def simulate(trace, *options):
    command = [SIMULATOR, "--csv", *options]
    output = subprocess.run(command, input=trace, check=True, stdout=subprocess.PIPE).stdout
    return {row["policy"]: row for row in csv.DictReader(output.decode().splitlines())}


def test_nocache_never_keeps_anything(site):
    site.stars(300)
    site.cache.set("delta.policy", "nocache")
    assert [route_of(site, EVERYTHING) for _ in range(3)] == ["ship"] * 3
    assert cached_bytes(site) == 0


def test_replica_holds_the_whole_table_whatever_the_size(site):
    site.stars(20_000, depth=1)
    site.cache.set("delta.cache_size", "1MB")
    site.cache.set("delta.policy", "replica")
    route_of(site, box(10, 10))
    site.assert_same(box(200, -60), route="local")
    assert cached_bytes(site) > 2**20


def test_vcover_ships_while_it_loads_whole_objects(site):
    site.stars(depth=0)
    site.cache.set("delta.policy", "vcover")
    assert set(routes_until_local(site, box(5, 5, 60, "*"))) == {"ship", "local"}
    site.assert_same(box(70, 10, 10), route="local")


@pytest.mark.parametrize("policy", ["vcover", "adaptive"])
def test_the_cover_ships_a_small_query_and_pulls_for_a_large_one(site, policy):
    site.stars(depth=0)
    site.cache.set("delta.policy", policy)
    site.cache.load()
    site.repository.sql("UPDATE star SET vt = vt + 1 WHERE id % 4 = 0")
    site.assert_same("SELECT max(vt) FROM star", route="ship")
    site.assert_same(EVERYTHING, route="pull")
    site.assert_same("SELECT max(vt) FROM star", route="local")


def test_benefit_loads_at_the_end_of_a_window(site):
    site.stars(300, partition_by="none")
    site.cache.set("delta.policy", "benefit")
    repeat = "DO $$ BEGIN FOR i IN 1..{} LOOP PERFORM max(vt) FROM star; END LOOP; END $$"
    site.cache.sql(repeat.format(900))
    site.cache.settle()
    assert cached_bytes(site) == 0
    site.cache.sql(repeat.format(100))
    site.cache.settle()
    site.assert_same(EVERYTHING, route="local")


def test_gds_loads_a_table_for_one_row_of_it(site):
    site.stars(500, partition_by="none")
    site.cache.set("delta.policy", "gds")
    assert route_of(site, "SELECT vt FROM star WHERE id = 1") == "fill"
    site.assert_same(EVERYTHING, route="local")


@pytest.mark.parametrize("policy", ["rate_profile", "online_by", "space_eff_by"])
def test_bypass_policies_load_a_table_once_its_yield_pays(site, policy):
    site.stars(partition_by="none")
    site.cache.set("delta.policy", policy)
    if policy != "space_eff_by":  # Its coin might fall either way.
        assert route_of(site, "SELECT max(vt) FROM star") == "ship"
        assert cached_bytes(site) == 0
    assert routes_until_local(site, "SELECT * FROM star WHERE flags < 6")[-2] == "fill"
    site.assert_same(EVERYTHING, route="local")


def test_columns_apart_are_loaded_one_by_one(site):
    make_stars(site.repository, 2000)
    site.share("star", "none", columns="apart")
    site.cache.set("delta.policy", "online_by")
    routes_until_local(site, "SELECT id, vt FROM star")
    site.assert_same("SELECT max(vt) FROM star", route="local")
    site.assert_same("SELECT max(pmra) FROM star", route="ship")
    routes_until_local(site, "SELECT id, pmra FROM star")
    site.assert_same("SELECT max(vt + pmra) FROM star", route="local")


@pytest.mark.parametrize("policy", ["gds", "adaptive"])
def test_the_dearer_servers_table_stays(site, policy):
    site.add_server("overseas", byte_cost=50)
    make_stars(site.repository, 4000, "dear")
    publish(site.repository, "dear", "none")
    site.cache.sql("IMPORT FOREIGN SCHEMA public LIMIT TO (dear) FROM SERVER overseas INTO public")
    for table in ("cheap", "newer"):
        site.stars(4000, table, partition_by="none")
    site.cache.set("delta.policy", policy)

    def hold(table):
        routes_until_local(site, f"SELECT * FROM {table} WHERE id > 0")

    hold("dear")
    hold("cheap")
    site.cache.set("delta.cache_size", f"{int(cached_bytes(site) * 1.25) // 1024}kB")
    hold("newer")
    explain = "SELECT route FROM delta.explain(%s)"
    assert site.cache.value(explain, ["SELECT * FROM dear WHERE id > 0"]) == "local"
    assert site.cache.value(explain, ["SELECT * FROM cheap WHERE id > 0"]) != "local"


def test_shrinking_the_cache_takes_effect_on_reload(site):
    site.stars(20_000, depth=2)
    site.cache.load()
    assert cached_bytes(site) > 2**20
    site.cache.set("delta.cache_size", "1MB")
    site.assert_same(box(10, 10))
    wait_until(lambda: 0 < cached_bytes(site) <= 2**20)


def test_adaptive_keeps_a_box_but_not_an_aggregate(site):
    site.stars(20_000)
    assert routes_until_local(site, box(10, 10, 30)) == ["fill", "local"]
    site.assert_same(box(15, 15, 10, "id, vt"), route="local")
    site.assert_same(box(200, -40, 60, "max(vt)"), route="ship")


@pytest.mark.parametrize(
    "columns, side",
    [("id, ra, dec, bt, vt", 12), ("ra, dec, vt", 12), ("vt", 12), ("vt", 3), ("count(*)", 3)],
)
def test_queries_that_never_overlap_cost_little_more_than_shipping(site, columns, side):
    site.stars(20_000)
    queries = [box(ra, dec, side, columns) for ra in range(0, 345, 15) for dec in (-15, 0)]
    assert bytes_under(site, "adaptive", queries) <= 1.25 * bytes_under(site, "nocache", queries)


@pytest.mark.parametrize("rows", [20, 500])
def test_an_aggregate_over_ever_changing_rows_is_no_bad_bet(site, rows):
    site.stars(rows)
    queries = ["SELECT count(*), max(vt) FROM star"] * 60
    change = "UPDATE star SET vt = 4 + 10 * random()"
    shipping = bytes_under(site, "nocache", queries, change)
    assert bytes_under(site, "adaptive", queries, change) <= 2.5 * shipping


def test_a_trace_replays_to_about_what_was_measured(site):
    site.stars(20_000)
    queries = [box(10 + step % 5 * 4, 10, 30) for step in range(20)]
    measured = bytes_under(site, "adaptive", queries, "UPDATE star SET vt = 5 WHERE id = 1")
    with site.cache.connection.cursor() as cursor:
        with cursor.copy("COPY (SELECT * FROM delta.trace()) TO STDOUT") as copy:
            trace = b"".join(bytes(block) for block in copy)
    rows = simulate(trace, "--cache-size", "100%")
    assert int(rows["nocache"]["ship"]) >= len(queries)
    assert float(rows["adaptive"]["vs_nocache"]) < 0.3
    assert measured / 3 < int(rows["adaptive"]["cost"]) < measured * 3


def test_the_simulator_reads_what_it_generates():
    command = [SIMULATOR, "--generate", "schema", "--queries", "200"]
    rows = simulate(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert rows["nocache"]["ship"] == rows["replica"]["local"] == "200"


def test_the_simulator_names_a_malformed_line():
    trace = "delta-trace 1\n\nquery bytes=many\n"
    result = subprocess.run([SIMULATOR], input=trace, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert 'line 3: "many" is not a valid number' in result.stderr
