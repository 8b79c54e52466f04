"""A fault costs bytes or gives an error. It never leaves anything partial, or a query waiting."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from store_probes import (
    DIGEST, assert_sound, box, cached_bytes, end_worker, failure_of, file_bytes, heaps, paused,
    worker, workers,
)
from testbed import Site
from testbed.server import wait_until
from testbed.workspace import program

pytestmark = pytest.mark.without_answers

LOAD = "SELECT delta.load('star')"


def start_up(site, count=2000):
    """Leaves an empty heap, and a running applier."""
    site.stars(count)
    site.cache.load("star", "false")


def limit_files(site, pid, size):
    """Has one of the cache's processes meet a full disk at `size`."""
    site.cache.server.workspace.run("prlimit", f"--pid={pid}", f"--fsize={size}:")


def test_a_link_cut_in_mid_fill_leaves_nothing_partial(site):
    start_up(site, 5000)
    site.link.bandwidth = 50_000
    before = site.link.bytes
    with ThreadPoolExecutor() as pool:
        load = pool.submit(failure_of, site.cache, LOAD)
        wait_until(lambda: site.link.bytes > before + 10_000, "the reply to begin")
        site.link.cut(stay_down=True)
        assert load.result().sqlstate.startswith("08")
    assert cached_bytes(site.cache) == 0

    site.link.bandwidth = None
    site.link.restore()
    site.cache.load("star", "ra < 10")
    site.link.cut_after(30_000)
    site.cache.load()
    assert_sound(site)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["ended", "crashed"])
def test_an_applier_that_dies_in_mid_fill_leaves_nothing_partial(site, how):
    start_up(site, 45_000)
    applier, watcher = worker(site.cache, "applier"), site.cache.connect()
    [heap] = heaps(watcher)
    path = watcher.server.data / watcher.value("SELECT pg_relation_filepath(%s)", [heap])
    with ThreadPoolExecutor() as pool:
        load = pool.submit(site.cache.load)
        while path.stat().st_size < 200_000 and not load.done():
            pass
        os.kill(applier, how)
        assert isinstance(load.exception(), psycopg.OperationalError | None)
    if how == signal.SIGKILL:
        wait_until(lambda: "ready to accept" in watcher.server.log(), "recovery")
        watcher.server.forget_log()
    assert_sound(site)
    site.cache.load()
    site.assert_same(box(10), route="local")


def test_queries_ship_while_the_applier_is_stuck(site):
    start_up(site)
    site.cache.load("star", "ra < 100")
    with paused(site.cache, "applier"):
        site.assert_same(box(200), route="ship")
        site.assert_same(box(10), route="local")
        site.repository.sql("UPDATE star SET vt = 1 WHERE id % 9 = 0")
        site.assert_same(box(10), route="ship")
        assert "applier" in failure_of(site.cache, LOAD).message_primary
    wait_until(lambda: site.assert_same(box(10)) and site.cache.route() != "ship")
    assert_sound(site)


def test_queries_ship_while_the_supervisor_is_stuck_and_it_comes_back_if_ended(site):
    start_up(site)
    end_worker(site.cache, "applier")
    with paused(site.cache, "supervisor"):
        site.assert_same(box(10), route="ship")
    end_worker(site.cache, "supervisor")
    worker(site.cache, "supervisor")
    wait_until(lambda: site.assert_same(box(10)) and site.cache.route() != "ship")
    site.cache.load()
    assert_sound(site)


def test_queries_ship_if_no_worker_slot_is_free(repository, new_server):
    settings = {"max_worker_processes": 1, "max_logical_replication_workers": 0}
    with new_server(settings, preload=True).connect() as cache, Site(repository, cache) as site:
        site.stars(2000)
        site.assert_same(box(10), route="ship")
        assert "applier" in cache.decision()["reason"]
        assert "max_worker_processes" in failure_of(cache, "SELECT delta.settle()").message_hint


def test_queries_ship_if_the_applier_cannot_connect(site):
    start_up(site)
    with site.cache.server.connect() as admin:
        admin.sql(f"ALTER DATABASE {site.cache.dbname} ALLOW_CONNECTIONS false")
        end_worker(site.cache, "applier")
        site.cache.sql("SET statement_timeout = '20s'")
        site.assert_same(box(10), route="ship")
        admin.sql(f"ALTER DATABASE {site.cache.dbname} ALLOW_CONNECTIONS true")
    wait_until(lambda: site.assert_same(box(10)) and site.cache.route() != "ship")


def start_slow_load(site):
    """Returns once a loader is fetching, over a link that would take minutes."""
    start_up(site, 20_000)
    site.cache.set("delta.policy", "replica")
    site.link.bandwidth = 20_000
    site.assert_same(box(10, side=1))
    return worker(site.cache, "loader", "xact_start IS NOT NULL")


def test_a_loader_that_is_ended_leaves_nothing_partial(site):
    start_slow_load(site)
    site.link.freeze()
    end_worker(site.cache, "loader")
    site.link.bandwidth = None
    site.link.restore()
    assert_sound(site)


@pytest.mark.parametrize("drop", ["FOREIGN TABLE star", "EXTENSION delta CASCADE"])
def test_a_loader_on_a_frozen_link_gives_way_to_a_drop(site, drop):
    start_slow_load(site)
    site.link.freeze()
    site.cache.sql(f"SET lock_timeout = '10s'; DROP {drop}")
    wait_until(lambda: not heaps(site.cache), "the heap to go")


def test_a_full_disk_costs_one_fill_and_then_queries_ship(site):
    start_up(site, 20_000)
    site.cache.load("star", "ra < 30")
    [heap] = heaps(site.cache)
    # The limit holds for the log and WAL too, so the heap is made the largest file.
    site.cache.sql(
        f"""BEGIN; INSERT INTO {heap} (key, mask) SELECT i, '' FROM generate_series(1, 120000) i;
            ROLLBACK; ALTER TABLE {heap} SET (autovacuum_enabled = off)"""
    )
    site.cache.settle()
    applier = worker(site.cache, "applier")
    limit_files(site, applier, site.cache.value("SELECT pg_relation_size(%s)", [heap]))

    site.assert_same(box(100, -60, 120), route="ship")
    assert "could not extend file" in site.cache.decision()["reason"]
    with site.link.measure() as traffic:
        site.assert_same(box(250, -20, 40), route="ship")
    assert traffic.round_trips == 1
    site.assert_same(box(5), route="local")

    end_worker(site.cache, "applier")
    site.cache.load()
    assert_sound(site)


def test_a_query_ships_if_shared_memory_has_no_room_for_its_rows(site):
    start_up(site, 20_000)
    limit_files(site, site.cache.pid, 20_000)
    site.assert_same(box(100, -30, 60), route="ship")
    assert "shared memory" in site.cache.decision()["reason"]


@pytest.mark.parametrize("stop", ["restart", "crash"])
def test_the_cache_is_warm_and_within_its_size_after_a_restart(site, stop):
    site.stars(10_000, depth=2)
    site.cache.set("delta.cache_size", "400kB")
    site.cache.load("star", "ra < 90")
    site.cache.sql("CREATE TABLE flushed AS SELECT 1")
    getattr(site.cache.server, stop)()
    site.repository.sql("UPDATE star SET vt = 0 WHERE ra BETWEEN 60 AND 62")
    site.cache.sql("SET delta.staleness = '1h'")
    site.assert_same(box(55, -40, 30), route=["pull", "ship"])
    site.assert_same(box(10, 30, 5), route="local")
    site.cache.load("star", "ra > 270")
    assert 200 << 10 < cached_bytes(site.cache) <= 400 << 10
    assert_sound(site)


def test_a_heap_that_was_locked_when_counted_is_counted_later(site):
    site.stars(10_000, depth=2)
    site.cache.load("star", "ra < 90")
    site.cache.set("delta.cache_size", "400kB")
    site.cache.sql("BEGIN; LOCK {}; PREPARE TRANSACTION 'busy'".format(*heaps(site.cache)))
    site.cache.server.restart()
    site.cache.settle()
    site.cache.sql("COMMIT PREPARED 'busy'")
    site.cache.load("star", "ra > 270")
    assert cached_bytes(site.cache) <= 400 << 10


def test_loads_that_do_not_fit_do_not_swell_the_files(site):
    start_up(site, 30_000)
    site.cache.set("delta.cache_size", "100kB")
    for _ in range(5):
        assert "delta.cache_size" in failure_of(site.cache, LOAD).message_hint
        site.cache.settle()
    assert file_bytes(site.cache) < 10 << 20


def test_an_old_snapshot_stops_the_files_growing_only_while_it_lasts(site):
    start_up(site, 1600)
    site.repository.sql("UPDATE star SET name = repeat(md5(id::text), 55)")
    site.cache.set("delta.cache_size", "4MB")
    site.cache.load()
    with site.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as old:
        old.sql("SELECT")
        for _ in range(12):
            site.repository.sql("UPDATE star SET flags = flags + 1")
            try:
                site.cache.load()
            except psycopg.errors.ConfigurationLimitExceeded as error:
                assert "vacuum" in str(error)
                break
        assert file_bytes(site.cache) < 21 << 20
        site.assert_same(box(10, -40, 80), route="ship")
        site.cache.settle()
    wait_until(lambda: site.assert_same(box(10)) and site.cache.route() != "ship")
    assert_sound(site)


def test_with_the_repository_down_held_rows_answer_within_the_bound(site):
    site.stars(2000)
    site.cache.load("star", "ra < 100")
    site.link.cut(stay_down=True)
    with site.cache.connect() as session:
        session.sql("SET delta.staleness = '1h'")
        site.assert_same(box(10), route="local", session=session)
        assert failure_of(session, box(200)).sqlstate == "08001"
        site.assert_same(box(10), route="local", session=session)
        session.sql("SET delta.staleness = 0")
        for query in box(10), f"({box(10)}) UNION ALL ({box(40)} AND random() < 2)":
            failure = failure_of(session, query)
            assert re.search(r"are \d+\.\d s old", failure.message_detail)
            assert "delta.staleness" in failure.message_hint
    site.link.restore()
    site.assert_same(box(10), route="local")


def test_a_cache_that_is_a_hot_standby_ships_until_it_is_promoted(site):
    site.stars(2000)
    site.cache.load()
    standby = site.cache.server.standby()
    standby.set("shared_preload_libraries", "delta")
    standby.restart()
    with standby.connect(site.cache.dbname) as session:
        site.assert_same(DIGEST, route="ship", session=session)
        assert "hot standby" in session.decision()["reason"]
        assert session.value("SELECT cached_rows FROM delta.stats") == 2000
        assert failure_of(session, LOAD).sqlstate == "25006"
        session.settle()
        assert not workers(session, "applier")
        standby.promote()
        site.assert_same(DIGEST, route="local", session=session)


@pytest.mark.parametrize("table", ["store_heap", "store_tick", "store_object", "change_log"])
def test_a_catalog_of_another_version_is_refused(site, table):
    site.stars(200)
    site.cache.load("star")
    at_repository = table == "change_log"
    session = site.repository if at_repository else site.cache
    session.sql(f"ALTER TABLE delta.{table} ADD later text DEFAULT 'version'")
    with session.connect() as fresh, pytest.raises(psycopg.Error) as refusal:
        fresh.sql("DELETE FROM star" if at_repository else "SELECT * FROM star")
    assert refusal.value.sqlstate == "55000"
    assert "ALTER EXTENSION delta UPDATE" in refusal.value.diag.message_hint
    session.sql("CREATE TABLE unrelated (); DROP TABLE unrelated; DROP EXTENSION delta CASCADE")


def test_a_dump_holds_no_cached_rows_and_restores(site):
    site.stars(2000)
    site.cache.load()
    workspace = site.cache.server.workspace
    dump = workspace.path / f"{site.cache.dbname}.sql"
    workspace.run(program("pg_dump"), f"--file={dump}", site.cache.conninfo)
    assert "store_" not in dump.read_text() and "star 10" not in dump.read_text()
    site.cache.sql("CREATE DATABASE restored")
    with site.cache.server.connect("restored") as session:
        workspace.run(program("psql"), "-v", "ON_ERROR_STOP=1", "-f", dump, session.conninfo)
        assert not heaps(session)
        session.load()
        site.assert_same(DIGEST, route="local", session=session)
