"""Queries that reach every object of a large table are decided from a summary of the store."""

import pytest

pytestmark = pytest.mark.without_answers

# An equality would find its row by the primary key, and need no footprint.
LOOKUP = "SELECT id, vt FROM star WHERE id BETWEEN 7 AND 7"
COUNT = "SELECT count(*) FROM star"


@pytest.fixture
def sky(site):
    site.stars(count=6000, depth=4)
    return site


def catalog_rows_read(session, query):
    read = (
        "SELECT idx_tup_fetch FROM pg_stat_xact_all_tables"
        " WHERE relid = 'delta.store_object'::regclass"
    )
    # Between transactions the counts may be flushed, and start anew.
    with session.connection.transaction():
        before = session.value(read)
        session.sql(query)
        return session.value(read) - before


def test_the_objects_are_read_again_only_after_one_has_changed(sky):
    sky.cache.load("star", "dec > -60")
    held = sky.cache.value("SELECT count(*) FROM delta.objects")
    north = f"{LOOKUP} AND dec > -50"
    assert catalog_rows_read(sky.cache, north) == held > 1000
    assert catalog_rows_read(sky.cache, north) == 0

    sky.repository.sql("INSERT INTO star (id, ra, dec) VALUES (-1, 10, -89)")
    assert catalog_rows_read(sky.cache, north) == 0
    sky.assert_same(north, route="local")

    sky.cache.evict("star", "dec > 80")
    assert catalog_rows_read(sky.cache, north) > 1000
    assert sky.cache.decision()["route"] != "local"


def test_a_lookup_follows_every_change(sky):
    sky.cache.load("star")
    sky.assert_same(LOOKUP, route="local")
    assert sky.cache.decision()["objects"] == 8 * 4**4 + 1
    for change in [
        "UPDATE star SET vt = 1 WHERE id = 7",
        "UPDATE star SET ra = 359 - ra WHERE id = 7",
        "UPDATE star SET dec = NULL WHERE id = 7",
        "DELETE FROM star WHERE id = 7",
    ]:
        sky.repository.sql(change)
        for _ in range(5):
            sky.assert_same(LOOKUP)
        sky.assert_same(COUNT, route="local")
    assert sky.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_small_results_pay_for_the_rest_of_a_table_in_the_end(sky):
    sky.cache.load("star")
    sky.cache.evict("star", "dec < -70")
    routes = []
    while "local" not in routes and len(routes) < 200:
        sky.assert_same(LOOKUP)
        routes.append(sky.cache.decision()["route"])
    assert routes[0] == "ship"
    assert routes[-2:] == ["fill", "local"]
    assert sky.cache.sql("SELECT * FROM delta.verify('star')") == []


@pytest.mark.parametrize("workers", [0, 2])
def test_a_bare_count_reads_only_the_index_where_it_can(sky, workers):
    sky.cache.load("star")
    sky.cache.sql(
        f"SET max_parallel_workers_per_gather = {workers}; SET parallel_setup_cost = 0;"
        "SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0"
    )
    sky.cache.sql("CHECKPOINT")  # Rows are not marked visible before their commit is on disk.
    sky.cache.sql("VACUUM delta.store_star_rows")
    scans = (
        "SELECT seq_scan FROM pg_stat_xact_all_tables"
        " WHERE relid = 'delta.store_star_rows'::regclass"
    )
    with sky.cache.transaction():
        before = sky.cache.value(scans)
        sky.assert_same(COUNT, route="local")
        assert sky.cache.value(scans) == before

    # The index now has entries for rows that are gone.
    sky.repository.sql("DELETE FROM star WHERE id % 100 = 0; UPDATE star SET vt = 0 WHERE id < 20")
    sky.cache.load("star")
    sky.assert_same(COUNT, route="local")
    again = "SELECT n, (SELECT count(*) + n FROM star) FROM generate_series(1, 3) AS n"
    sky.assert_same(again, route="local")
