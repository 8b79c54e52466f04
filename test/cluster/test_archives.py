"""An archive gives only a read-only login: it has no Delta, no log and no keys."""

import random

import pytest

from testbed import cones
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

BOX = "ra BETWEEN 40 AND 80 AND dec BETWEEN -20 AND 20"
ROWS = f"SELECT id, ra, dec, vt FROM star WHERE {BOX}"


def mount(site, table="star", partition_by="htm(ra, dec)", tracking="checksum"):
    site.repository.sql(f"DROP EXTENSION IF EXISTS delta; ANALYZE {table}")
    site.share(table, partition_by=None)
    site.cache.sql(f"""ALTER FOREIGN TABLE {table}
                       OPTIONS (partition_by '{partition_by}', tracking '{tracking}')""")


@pytest.fixture
def stars(site):
    make_stars(site.repository, 20000)
    site.repository.sql("CREATE INDEX ON star (dec, ra)")
    return site


def cost_of(site, query, route=None, **options):
    with site.link.measure() as traffic:
        site.assert_same(query, route=route, **options)
    return traffic.bytes


def warm(site, query, **options):
    for _ in range(12):
        site.assert_same(query, **options)
        if site.cache.route() == "local":
            return
    raise AssertionError(f"never local: {site.cache.decision()}")


def test_a_repeat_on_unchanged_rows_costs_under_a_kilobyte(stars):
    mount(stars)
    warm(stars, ROWS)
    stars.repository.sql("UPDATE star SET vt = 0 WHERE ra BETWEEN 200 AND 210")
    assert 0 < cost_of(stars, ROWS, "local") < 1000
    stars.cache.load()
    assert cost_of(stars, "SELECT count(*), max(vt) FROM star", "local") < 1500
    stars.cache.sql("SET delta.staleness = '1 h'")
    assert cost_of(stars, ROWS, "local") == 0


@pytest.mark.parametrize("change", [
    "INSERT INTO star (id, ra, dec, vt) VALUES (-1, 55, 0, 3)",
    "UPDATE star SET vt = vt + 1 WHERE ra BETWEEN 50 AND 53 AND dec BETWEEN 0 AND 3",
    "DELETE FROM star WHERE ra BETWEEN 45 AND 56.25 AND dec BETWEEN 0 AND 5.625",
    "UPDATE star SET ra = ra + 20 WHERE ra BETWEEN 50 AND 53 AND dec BETWEEN 0 AND 3",
])
def test_only_what_differs_is_fetched_again(stars, change):
    mount(stars)
    with stars.link.measure() as loading:
        stars.cache.load(where=BOX)
    stars.repository.sql(change)
    assert cost_of(stars, ROWS, "pull") < loading.bytes / 4
    stars.assert_same(ROWS, route="local")
    assert stars.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_rows_that_arrive_in_an_empty_patch_are_noticed(stars):
    stars.repository.sql("DELETE FROM star WHERE ra < 100")
    mount(stars)
    stars.cache.load(where=BOX)
    stars.repository.sql("INSERT INTO star (id, ra, dec, vt) VALUES (-1, 55, 0, 3)")
    assert len(stars.assert_same(ROWS)) == 1


def test_a_fill_beside_changed_rows_mixes_no_instants(stars):
    mount(stars)
    warm(stars, f"{ROWS} AND vt < 9")
    stars.repository.sql(f"UPDATE star SET vt = 20 - vt WHERE {BOX} AND id % 5 = 0")
    warm(stars, ROWS)
    assert stars.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_a_limit_fills_up_to_a_threshold(stars):
    mount(stars)
    top = f"SELECT * FROM star WHERE {BOX} ORDER BY vt, id LIMIT "
    warm(stars, top + "100", ordered=True)
    assert stars.cache.value("SELECT cached_rows FROM delta.stats") < 300
    stars.assert_same(top + "50", route="local", ordered=True)


def test_immutable_never_checks(stars):
    mount(stars, tracking="immutable")
    warm(stars, ROWS)
    stars.link.cut(stay_down=True)
    stars.assert_same(ROWS, route="local")


def test_edges_and_positions_off_the_sphere(stars):
    cones.allow(stars)
    stars.repository.sql("""INSERT INTO star (id, ra, dec) VALUES (-1, 360, 0), (-2, -0.5, 0),
        (-3, 0, 90), (-4, NULL, 1), (-5, 'NaN', 1), (-6, 1, -9999), (-7, 45, 0), (-8, 360, -90)""")
    mount(stars)
    stars.cache.load()
    for condition in ("ra >= 360", "ra < 0", "dec = 90", "ra IS NULL", "ra = 45", "dec <= -90"):
        stars.assert_same(f"SELECT id FROM star WHERE {condition}", route="local")
    stars.repository.sql("UPDATE star SET ra = -0.2 WHERE id = -2")
    stars.assert_same("SELECT id, ra FROM star WHERE ra < 1")


@pytest.mark.parametrize("index", ["(dec, ra)", "(q3c_ang2ipix(ra, dec))"])
def test_fetches_use_the_archives_own_index(site, index):
    if "q3c" in index:
        site.extension("q3c")
    else:
        cones.allow(site)
    make_stars(site.repository, 40000)
    site.repository.sql(f"CREATE INDEX by_position ON star {index}")
    mount(site)
    site.cache.sql("SELECT delta.explain('TABLE star')")
    site.repository.set("session_preload_libraries", "auto_explain")
    site.repository.sql(
        f"ALTER DATABASE {site.repository.dbname} SET auto_explain.log_min_duration = 0")
    site.link.cut()
    site.repository.server.forget_log()
    warm(site, "SELECT * FROM star WHERE ra BETWEEN 40 AND 50 AND dec BETWEEN 0 AND 6")
    fetches = [plan for plan in site.repository.server.log().split("Query Text") if "txid" in plan]
    assert fetches
    assert all("by_position" in plan and "Seq Scan on star" not in plan for plan in fetches)


def test_a_table_that_is_gone_is_named_as_the_reason(stars):
    mount(stars)
    stars.repository.sql("DROP TABLE star")
    assert "no such table" in stars.cache.value("SELECT reason FROM delta.explain('TABLE star')")


def test_a_cone_on_valid_positions_does_not_look_for_others(stars):
    stars.extension("q3c")  # The archive is the oracle, and has no other cone.
    stars.repository.sql("INSERT INTO star (id, ra, dec) VALUES (-1, 405, 3)")
    mount(stars)
    cone = "SELECT * FROM star WHERE q3c_radial_query(ra, dec, 45, 3, 8)"
    valid = f"{cone} AND ra BETWEEN 0 AND 360 AND dec BETWEEN -90 AND 90"
    stars.cache.load()
    stars.repository.sql("UPDATE star SET vt = 1 WHERE id = -1")
    stars.assert_same(valid, route="local")
    assert any(row[0] == -1 for row in stars.assert_same(cone))
    assert stars.cache.route() != "local"


@pytest.mark.parametrize("partition_by, condition", [
    ("range(at)", "at BETWEEN '2020-01-03' AND '2020-01-06'"),
    ("range(day)", "day >= '2020-01-10'"),
    ("range(n)", "n BETWEEN 100 AND 900"),
    ("grid(lat -90 90, n 0 5000)", "lat > 30 AND n < 2000"),
    ("none", "n % 2 = 0"),
])
def test_other_partitionings_of_a_table_with_no_key(site, partition_by, condition):
    site.repository.sql("""CREATE TABLE quake AS
        SELECT n, timestamptz '2020-01-01' + n * interval '5 min' AS at, 'é' || n AS t,
               date '2020-01-01' + n / 300 AS day, (n * 37 % 1800 / 10.0 - 90)::numeric AS lat
        FROM generate_series(1, 5000) n""")
    mount(site, "quake", partition_by)
    site.cache.load("quake", condition)
    query = f"SELECT * FROM quake WHERE {condition}"
    site.assert_same(query, route="local")
    site.repository.sql(f"INSERT INTO quake {query} LIMIT 2")
    warm(site, query)
    assert site.cache.sql("SELECT * FROM delta.verify('quake')") == []


def test_a_join_of_two_tables_shows_one_instant(stars):
    stars.repository.sql("CREATE TABLE twin AS TABLE star")
    for table in ("star", "twin"):
        mount(stars, table)
        stars.cache.load(table)
    join = "SELECT count(*), sum((s.vt <> t.vt)::int) FROM star s JOIN twin t USING (id)"
    stars.repository.sql("SELECT txid_current()")
    stars.assert_same(join, route="local")
    stars.repository.sql("UPDATE star SET vt = 1 WHERE id = 5; UPDATE twin SET vt = 1 WHERE id = 5")
    stars.assert_same(join)


def test_swapped_column_names_are_noticed(stars):
    mount(stars)
    warm(stars, ROWS)
    stars.repository.sql("""ALTER TABLE star RENAME vt TO x; ALTER TABLE star RENAME bt TO vt;
                            ALTER TABLE star RENAME x TO bt""")
    stars.assert_same(ROWS)


def test_overlapping_limits_on_a_growing_table(stars):
    stars.repository.sql("""CREATE TABLE later AS SELECT * FROM star WHERE floor(ra / 15) IN (3, 5);
                            DELETE FROM star WHERE id IN (SELECT id FROM later)""")
    mount(stars)
    chance = random.Random(1)
    for _ in range(200):
        ra, dec, side = chance.uniform(30, 90), chance.uniform(-20, 20), chance.choice([2, 8, 30])
        box = f"ra BETWEEN {ra} AND {ra + side} AND dec BETWEEN {dec} AND {dec + side}"
        if chance.random() < 0.1:
            stars.repository.sql(f"""WITH seen AS (DELETE FROM later WHERE {box} RETURNING *)
                                     INSERT INTO star TABLE seen""")
        columns = chance.choice(["vt", "vt, bt", "vt, bt, pmra", "vt, name"])
        stars.assert_same(f"""SELECT id, ra, dec, {columns} FROM star WHERE {box}
                              ORDER BY vt, id LIMIT {chance.choice([40, 80])}""", ordered=True)
    assert {"local", "fill"} <= set(stars.cache.column("SELECT route FROM delta.decisions"))
    assert stars.cache.sql("SELECT * FROM delta.verify('star')") == []
