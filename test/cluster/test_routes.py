"""Each route gives the repository's answer, and moves only what it should."""

import random

import psycopg
import pytest

from testbed.server import wait_until

BOX = "ra BETWEEN 40 AND 80 AND dec BETWEEN -20 AND 20"
INNER = "ra BETWEEN 50 AND 60 AND dec BETWEEN -5 AND 5"
ROWS = f"SELECT id, ra, dec, vt FROM star WHERE {BOX}"


@pytest.fixture
def sky(site):
    site.stars(20000)
    return site


def cost_of(site, query, route, **options):
    with site.link.measure() as traffic:
        site.assert_same(query, route=route, **options)
    return traffic


def test_a_loaded_patch_is_answered_after_one_small_tick(sky):
    sky.cache.load(where=BOX)
    traffic = cost_of(sky, ROWS, "local")
    assert traffic.round_trips == 1
    assert 0 < traffic.bytes < 250


def test_within_the_staleness_bound_a_repeat_costs_nothing(sky):
    sky.cache.load(where=BOX)
    sky.cache.sql("SET delta.staleness = '1 h'")
    before = sky.cache.sql(ROWS + " ORDER BY id")
    sky.repository.sql(f"UPDATE star SET vt = vt + 1 WHERE {INNER}")
    with sky.link.measure() as traffic:
        assert sky.cache.sql(ROWS + " ORDER BY id") == before
    assert traffic.bytes == 0
    sky.cache.sql("RESET delta.staleness")
    sky.assert_same(ROWS, route="pull")


@pytest.mark.parametrize("change", [
    "INSERT INTO star (id, ra, dec, vt) VALUES (-1, 55, 0, 3)",
    f"UPDATE star SET vt = 0 WHERE {INNER}",
    f"DELETE FROM star WHERE {INNER}",
    f"UPDATE star SET ra = ra + 15 WHERE {INNER}",
    f"UPDATE star SET ra = ra + 100 WHERE {INNER}",
    "UPDATE star SET ra = 55, dec = 1 WHERE id <= 5",
    f"UPDATE star SET id = -id WHERE {INNER}",
])
def test_a_pull_brings_every_kind_of_change(sky, change):
    sky.cache.load(where=BOX)
    sky.repository.sql(change)
    sky.assert_same(ROWS, route="pull")
    sky.assert_same(ROWS, route="local")
    assert sky.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_changes_elsewhere_leave_a_patch_local(sky):
    sky.cache.load(where=BOX)
    sky.repository.sql("UPDATE star SET vt = 0 WHERE ra BETWEEN 200 AND 220 AND dec > 0")
    sky.assert_same(ROWS, route="local")


def test_a_small_answer_ships_rather_than_pull_many_changes(sky):
    sky.cache.load(where=BOX)
    sky.repository.sql(f"UPDATE star SET vt = vt + 1 WHERE {BOX}")
    sky.assert_same(f"SELECT count(*), max(vt) FROM star WHERE {BOX}", route="ship")


def test_what_was_filled_serves_smaller_shapes_tighter_cuts_and_fewer_columns(sky):
    assert cost_of(sky, f"{ROWS} AND vt < 11", "fill").bytes > 1000
    for query in (f"{ROWS} AND vt < 11", f"{ROWS} AND vt < 9",
                  f"SELECT id FROM star WHERE {INNER} AND vt <= 10"):
        sky.assert_same(query, route="local")
    sky.assert_same(f"{ROWS} AND vt < 12")
    assert sky.cache.route() != "local"


def test_a_fill_fetches_only_missing_rows_in_one_round_trip(sky):
    sky.assert_same("SELECT * FROM star WHERE ra < 1 AND dec > 80")
    first = cost_of(sky, f"SELECT * FROM star WHERE {BOX}", "fill")
    sky.repository.sql(f"UPDATE star SET vt = 0 WHERE {INNER}")
    wider = cost_of(sky, "SELECT * FROM star WHERE ra BETWEEN 40 AND 86 AND dec BETWEEN -20 AND 20",
                    "fill")
    assert wider.round_trips == 1
    assert wider.bytes < first.bytes / 2


def test_a_fill_fetches_only_missing_columns(sky):
    sky.assert_same("SELECT * FROM star WHERE ra < 1 AND dec > 80")
    first = cost_of(sky, f"SELECT id, ra, dec, vt, bt, pmra, name FROM star WHERE {BOX}", "fill")
    second = cost_of(sky, f"SELECT id, ra, dec, name, flags FROM star WHERE {BOX}", "fill")
    assert second.bytes < first.bytes / 2
    sky.assert_same(f"SELECT bt, flags FROM star WHERE {BOX}", route="local")
    assert sky.cache.sql("SELECT * FROM delta.verify('star')") == []


@pytest.mark.parametrize("order", ["vt, id", "vt DESC NULLS LAST, id"])
def test_a_limit_fills_up_to_a_threshold(sky, order):
    top = f"SELECT * FROM star WHERE {BOX} ORDER BY {order} LIMIT "
    sky.assert_same(top + "100", route="fill", ordered=True)
    assert sky.cache.value("SELECT cached_rows FROM delta.stats") < 200
    sky.assert_same(top + "100", route="local", ordered=True)
    sky.assert_same(top + "20 OFFSET 30", route="local", ordered=True)
    sky.assert_same(top + "200", route="fill", ordered=True)
    sky.repository.sql(f"DELETE FROM star WHERE {BOX} AND id % 2 = 0")
    sky.assert_same(top + "200", ordered=True)


def test_a_pull_carries_only_held_columns(sky):
    sky.assert_same(ROWS, route="fill")
    sky.repository.sql(f"UPDATE star SET name = repeat(md5(id::text), 20) WHERE {INNER}")
    changed = sky.repository.value(f"SELECT count(*) FROM star WHERE {INNER}")
    assert cost_of(sky, ROWS, "pull").bytes < 800 + 30 * changed


def test_a_table_without_a_primary_key_is_fetched_again(site):
    site.repository.sql("""CREATE TABLE twin AS
        SELECT n % 360 AS ra, n % 170 - 85 AS dec, n % 7 AS v FROM generate_series(1, 20000) n""")
    site.share("twin")
    site.cache.load("twin", BOX)
    site.repository.sql("INSERT INTO twin VALUES (50, 0, 1), (50, 0, 1)")
    routes = []
    for _ in range(10):
        site.assert_same(f"SELECT * FROM twin WHERE {BOX}")
        routes.append(site.cache.route())
    assert routes.count("pull") == 1 and routes[-1] == "local"
    assert site.cache.sql("SELECT * FROM delta.verify('twin')") == []


def test_truncate_drops_what_was_held(sky):
    sky.cache.load()
    sky.repository.sql("TRUNCATE star")
    assert sky.assert_same(ROWS) == []
    sky.add_stars(3000)
    sky.cache.load()
    sky.assert_same(ROWS, route="local")


@pytest.mark.parametrize("prelude", ["SET delta.enabled = off",
                                     "BEGIN ISOLATION LEVEL REPEATABLE READ"])
def test_some_sessions_ship_everything(sky, prelude):
    sky.cache.load()
    sky.cache.sql(prelude)
    sky.assert_same(ROWS, route="ship")


def test_an_aborted_read_only_transaction_still_warms_the_cache(sky):
    sky.cache.sql("BEGIN READ ONLY")
    sky.assert_same(ROWS, route="fill")
    sky.cache.sql("ROLLBACK")
    sky.assert_same(ROWS, route="local")


def test_evict_gives_up_a_patch_and_keeps_the_rest(sky):
    sky.cache.load()
    sky.cache.evict(where=INNER)
    sky.assert_same("SELECT * FROM star WHERE ra BETWEEN 70 AND 80", route="local")
    assert sky.cache.value("SELECT route FROM delta.explain(%s)", [ROWS]) != "local"
    sky.cache.evict()
    assert sky.cache.sql("SELECT cached_bytes, cached_rows FROM delta.stats") == [(0, 0)]
    assert sky.cache.sql("SELECT * FROM delta.regions") == []


def test_the_cache_stays_within_its_size(sky):
    sky.cache.set("delta.cache_size", "256kB")
    for ra in list(range(0, 360, 20)) * 2:
        sky.assert_same(f"SELECT * FROM star WHERE ra BETWEEN {ra} AND {ra + 20} AND dec > 10")
        assert sky.cache.value("SELECT cached_bytes FROM delta.stats") <= 256 * 1024
    assert sky.cache.value("SELECT cached_bytes FROM delta.stats") > 128 * 1024
    sky.cache.set("delta.cache_size", "64kB")
    sky.cache.settle()
    assert 0 < sky.cache.value("SELECT cached_bytes FROM delta.stats") <= 64 * 1024
    with pytest.raises(psycopg.errors.ConfigurationLimitExceeded, match="do not fit"):
        sky.cache.load()


def test_vcover_loads_in_the_background_once_shipping_has_paid(sky):
    sky.cache.set("delta.policy", "vcover")
    routes = []
    while "local" not in routes and len(routes) < 200:
        sky.assert_same(f"SELECT * FROM star WHERE {BOX}")
        routes.append(sky.cache.route())
        sky.cache.settle()
    assert routes[0] == "ship" and routes[-1] == "local"
    assert sky.cache.value("SELECT bool_and(whole) FROM delta.objects")


def test_preship_pulls_hot_objects_ahead_of_the_query(sky):
    sky.cache.set("delta.preship", "on")
    sky.cache.load(where=BOX)
    for _ in range(5):
        sky.assert_same(ROWS, route="local")
    rows = sky.cache.value("SELECT cached_rows FROM delta.stats")
    sky.repository.sql("INSERT INTO star (id, ra, dec, vt) VALUES (-1, 55, 0, 3)")
    wait_until(lambda: sky.cache.value("SELECT cached_rows FROM delta.stats") == rows + 1)
    sky.assert_same(ROWS, route="local")


def test_a_hot_patch_does_not_grow_ragged(sky):
    chance = random.Random(1)
    for _ in range(300):
        ra, dec, side = chance.uniform(40, 70), chance.uniform(-15, 15), chance.uniform(3, 30)
        columns = chance.choice(["vt", "vt, bt", "vt, pmra, name"])
        sky.cache.sql(f"""SELECT id, ra, dec, {columns} FROM star
            WHERE ra BETWEEN {ra} AND {ra + side} AND dec BETWEEN {dec} AND {dec + side}
            ORDER BY vt, id LIMIT {chance.choice([20, 50])}""")
    assert sky.cache.value("SELECT max(bytes_sent) FROM delta.decisions") < 1500
    assert sky.cache.column("SELECT reason FROM delta.decisions WHERE reason ~ 'changing'") == []
    assert sky.cache.sql("SELECT * FROM delta.verify('star')") == []
