"""What a DBA can watch: places, history, progress, waits, and descriptions."""

import contextlib
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from store_probes import paused
from testbed.server import wait_until
from testbed.workspace import program

BOX = "SELECT id, vt FROM star WHERE ra BETWEEN 10 AND 60 AND dec BETWEEN 0 AND 30"
ACTIVITY = "SELECT state, wait_event_type, query FROM pg_stat_activity WHERE pid = %s"


@pytest.mark.parametrize("depth", [0, 2])
def test_a_trixel_is_outlined_around_its_rows(site, depth):
    site.stars(1500, depth=depth)
    site.cache.load()
    total, inside = site.cache.sql(
        "WITH s AS MATERIALIZED (SELECT ra, dec FROM star) "
        "SELECT count(*), count(*) FILTER (WHERE outline @> point(ra, dec)) "
        "FROM s JOIN delta.places ON object = delta.htm_id(ra, dec, %s)", [depth],
    )[0]
    # Chords stand in for the curved edges.
    assert total == 1500 and inside >= 1490
    area = site.cache.value("SELECT sum(area(path(outline))) FROM delta.places")
    assert area == pytest.approx(360 * 180)


@pytest.mark.parametrize(
    "partition_by, position",
    [("grid(bt 5 15, vt 4 14)", "point(bt, vt)"), ("range(vt)", "point(vt, 0.5)")],
)
def test_a_cell_is_outlined_around_its_rows(site, partition_by, position):
    site.stars(500, partition_by=partition_by, depth=3)
    site.cache.load()
    counts = site.cache.sql(
        "WITH s AS MATERIALIZED (SELECT bt, vt FROM star) "
        f"SELECT rows, (SELECT count(*) FROM s WHERE box(outline) @> {position}) "
        "FROM delta.objects JOIN delta.places USING (foreign_table, mapping, object) "
        "WHERE outline IS NOT NULL AND rows > 0"
    )
    assert len(counts) > 4
    # The least and the greatest value of a range lie on borders.
    assert all(rows <= inside <= rows + 1 for rows, inside in counts)


def test_rows_without_a_position_have_no_outline(site):
    site.stars(50, partition_by="none")
    site.cache.load()
    assert site.cache.sql("SELECT curve, extent, outline FROM delta.places") == [
        ("none", None, None)
    ]


def test_the_history_outlasts_the_decisions_and_agrees_with_the_counters(site):
    site.stars(500)
    site.cache.load()
    site.cache.sql("SET delta.staleness = '1h'")
    site.cache.sql(f"DO $$ BEGIN FOR i IN 1..2100 LOOP EXECUTE '{BOX}'; END LOOP; END $$")
    site.cache.settle()
    [history] = site.cache.sql(
        "SELECT sum(local_queries), sum(bytes), sum(cost_saved), "
        "bool_and(started_at <= now() AND ended_at > now() - interval '10min') FROM delta.history"
    )
    [stats] = site.cache.sql(
        "SELECT local_queries, bytes_sent + bytes_received, cost_saved FROM delta.stats"
    )
    assert site.cache.value("SELECT count(*) FROM delta.decisions") < history[0] == 2100
    assert history == (stats[0], stats[1], pytest.approx(stats[2]), True)
    site.cache.sql("SELECT delta.reset_stats()")
    assert site.cache.sql("SELECT * FROM delta.history") == []


def test_only_monitors_see_the_history_and_places_of_others(site):
    site.stars(100)
    site.cache.load()
    site.cache.sql("CREATE ROLE guest LOGIN; CREATE ROLE monitor LOGIN IN ROLE pg_monitor")
    for view in ("history", "places"):
        assert site.cache.connect("monitor").sql(f"SELECT 1 FROM delta.{view}")
        assert not site.cache.connect("guest").sql(f"SELECT 1 FROM delta.{view}")


def test_a_long_load_shows_its_progress(site):
    site.stars(120_000)
    site.link.delay = 0.1
    loader = site.cache.connect()
    pid = loader.pid
    with ThreadPoolExecutor() as threads:
        load = threads.submit(loader.load)
        [progress] = wait_until(
            lambda: site.cache.records("SELECT * FROM delta.progress WHERE pieces_done > 0")
        )
        load.result()
    assert (progress["pid"], progress["foreign_table"]) == (pid, "star")
    assert progress["pieces_done"] < progress["pieces_total"]
    assert progress["bytes"] > 100_000
    assert site.cache.sql("SELECT * FROM delta.progress") == []


@pytest.mark.parametrize("end", ["pg_cancel_backend", "pg_terminate_backend"])
def test_a_stuck_load_shows_its_wait_and_leaves_no_progress_behind(site, end):
    site.stars(500)
    site.cache.sql("CREATE ROLE guest LOGIN")
    loader = site.cache.connect()
    loader.load(where="dec > 80")
    pid = loader.pid
    with ThreadPoolExecutor() as threads, frozen(site.link):
        load = threads.submit(loader.load)
        wait_until(lambda: site.cache.sql("SELECT phase FROM delta.progress") == [("fetching",)])
        wait_until(lambda: site.cache.sql(ACTIVITY, [pid])[0][:2] == ("active", "Extension"))
        assert site.cache.connect("guest").sql("SELECT * FROM delta.progress") == []
        site.cache.sql(f"SELECT {end}({pid})")
        with pytest.raises(psycopg.OperationalError):
            load.result()
    wait_until(lambda: not site.cache.sql("SELECT * FROM delta.progress"))


def test_a_wait_for_the_applier_differs_from_one_for_the_link(site):
    site.stars(500)
    loader = site.cache.connect()
    loader.load(where="dec > 80")
    waiting = f"SELECT wait_event FROM pg_stat_activity WHERE pid = {loader.pid}"
    with ThreadPoolExecutor() as threads, paused(site.cache, "applier"):
        threads.submit(loader.load)
        wait_until(lambda: site.cache.value(waiting) == "MessageQueueReceive")
        assert site.cache.column("SELECT phase FROM delta.progress") == ["storing"]


def test_background_workers_say_what_they_do(site):
    site.stars(500)
    site.cache.set("delta.policy", "replica")
    site.link.delay = 0.2
    site.cache.sql(BOX)
    [(pid,)] = wait_until(lambda: site.cache.sql("SELECT pid FROM delta.progress"))
    wait_until(lambda: site.cache.sql(ACTIVITY, [pid]) == [
        ("active", "Extension", "loading objects")
    ])
    site.link.delay = 0
    site.cache.settle()
    assert site.cache.column(
        "SELECT query FROM pg_stat_activity "
        "WHERE backend_type = 'delta applier' AND datname = current_database()"
    ) == ["storing rows"]


@pytest.mark.parametrize("command, least", [(r"\df+", 20), (r"\dv+", 7), (r"\dt+", 3)])
def test_psql_describes_every_function_and_relation(cache, command, least):
    listing = subprocess.check_output(
        [program("psql"), "-XAx", "-F=", "-c", f"{command} delta.*", cache.conninfo], text=True
    )
    descriptions = [line for line in listing.splitlines() if line.startswith("Description=")]
    assert len(descriptions) >= least
    assert "Description=" not in descriptions


def test_every_setting_is_described(cache):
    settings = dict(cache.sql("SELECT name, short_desc FROM pg_settings WHERE name ~ '^delta\\.'"))
    assert "delta.cache_size" in settings
    assert [name for name, text in settings.items() if not (text or "").endswith(".")] == []


@contextlib.contextmanager
def frozen(link):
    link.freeze()
    try:
        yield
    finally:
        link.restore()
