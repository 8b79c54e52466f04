"""Different heaps are written at once, and the store stays whole and within its size."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from store_probes import cached_bytes, heaps, worker, workers
from testbed import Site
from testbed.server import wait_until

# Unpacking an array of this domain runs its check. That holds an applier in the middle of a batch
# for as long as the gate which the value names is shut.
GATES = """
CREATE SEQUENCE gate1 MINVALUE 0 START 0; CREATE SEQUENCE gate2 MINVALUE 0 START 0;
CREATE FUNCTION pass(gate int) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  WHILE pg_sequence_last_value(('public.gate' || gate)::regclass) = 1 LOOP
    PERFORM pg_sleep(0.01);
  END LOOP;
  RETURN true;
END$$;
CREATE DOMAIN gated AS int CHECK (pass(VALUE))
"""
HELD_UP = "wait_event = 'PgSleep'"
ROWS = 3000


def start(site):
    """The tables star1 and star2 get empty heaps. Only their first rows meet a gate."""
    site.repository.sql("CREATE DOMAIN gated AS int")
    site.cache.sql(GATES)
    for n in (1, 2):
        site.repository.sql(
            f"""CREATE TABLE star{n} AS SELECT id, id::float8 AS x, md5(id::text) AS name,
                  CASE WHEN id IN (1, {ROWS}) THEN '{{{n}}}'::gated[] END AS gates
                FROM generate_series(1, {ROWS}) id;
                ALTER TABLE star{n} ADD PRIMARY KEY (id); ANALYZE star{n}"""
        )
        site.share(f"star{n}", f"grid(x 0 {ROWS + 1})", depth=4)
        site.cache.load(f"star{n}", "false")


def load(site, table, where):
    """A sender, or another applier, may tire of an applier that is held up."""
    tired = (psycopg.errors.ObjectNotInPrerequisiteState, psycopg.errors.LockNotAvailable)
    with site.cache.connect() as session:
        with contextlib.suppress(*tired):
            session.load(table, where)


@contextlib.contextmanager
def held_up(site, number, where=None):
    """Yields an applier that is in the middle of a load."""
    before = workers(site.cache, "applier", HELD_UP)
    site.cache.sql(f"SELECT setval('gate{number}', 1)")
    with ThreadPoolExecutor() as threads:
        loading = threads.submit(load, site, f"star{number}", where)
        try:
            yield worker(site.cache, "applier", f"{HELD_UP} AND pid <> ALL (ARRAY{before}::int[])")
        finally:
            site.cache.sql(f"SELECT setval('gate{number}', 0)")
        loading.result()


def held_rows(site, table):
    return site.cache.value(
        "SELECT coalesce(sum(rows), 0) FROM delta.objects WHERE foreign_table = %s::regclass",
        [table],
    )


def assert_whole(site):
    wait_until(lambda: not workers(site.cache, "applier", "xact_start IS NOT NULL"))
    site.cache.settle()
    for table, heap in zip(("star1", "star2"), heaps(site.cache)):
        assert site.cache.value(f"SELECT count(*) FROM {heap}") == held_rows(site, table)
        assert site.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []


def test_a_load_does_not_hold_up_another_table(site):
    start(site)
    with held_up(site, 1):
        site.cache.load("star2")
        assert (held_rows(site, "star1"), held_rows(site, "star2")) == (0, ROWS)
    assert_whole(site)
    assert held_rows(site, "star1") == ROWS


def test_one_heap_has_one_writer(site):
    start(site)
    with ThreadPoolExecutor() as threads:
        with held_up(site, 1, "x < 2000"):
            site.cache.load("star2")  # An idle applier is at hand.
            load(site, "star1", "x BETWEEN 1000 AND 2900")
            assert held_rows(site, "star1") == 0
            overlapping = threads.submit(load, site, "star1", "x > 1000")
        overlapping.result()
    assert_whole(site)


def test_appliers_that_must_evict_from_each_other_both_finish(site):
    start(site)
    for table in ("star1", "star2"):
        site.cache.load(table, "x BETWEEN 800 AND 2200")
    size = cached_bytes(site.cache) // 1024 + 1
    site.cache.set("delta.cache_size", f"{size}kB")
    site.cache.settle()
    # Each needs more room than its own heap could give.
    with held_up(site, 1, "x < 2200"), held_up(site, 2, "x > 800"):
        site.cache.sql("SELECT setval('gate1', 0), setval('gate2', 0)")
    assert_whole(site)
    assert max(held_rows(site, "star1"), held_rows(site, "star2")) >= 2199
    assert cached_bytes(site.cache) <= size * 1024


@pytest.mark.parametrize("ended", [0, 1], ids=["first", "extra"])
def test_an_applier_that_is_ended_frees_its_heap(site, ended):
    start(site)
    with held_up(site, 1) as first, held_up(site, 2) as extra:
        site.cache.sql("SELECT pg_terminate_backend(%s, 10000)", [(first, extra)[ended]])
    wait_until(lambda: held_rows(site, f"star{2 - ended}") == ROWS)
    assert held_rows(site, f"star{1 + ended}") == 0
    site.cache.load(f"star{1 + ended}")
    assert_whole(site)


def test_without_a_free_worker_slot_batches_take_turns(repository, new_server):
    settings = {"max_worker_processes": 2, "max_logical_replication_workers": 0}
    with new_server(settings, preload=True).connect() as cache, Site(repository, cache) as site:
        start(site)
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda table: load(site, table, None), ("star1", "star2")))
        assert (held_rows(site, "star1"), held_rows(site, "star2")) == (ROWS, ROWS)
