"""Queries that cross the link, beside postgres_fdw."""

from __future__ import annotations

from collections.abc import Iterator

from bench.client import Client
from bench.workloads import Query
from speed.hits import NARROW
from speed.memory import PeakMemory
from speed.rig import ROUND_TRIP, Rig
from speed.timing import Comparison, race
from testbed.console import Failure, size

WRAPPERS = ("delta", "postgres_fdw")


def ship(rig: Rig) -> Iterator[Comparison]:
    rows = rig.scaled(1_000_000)
    last = rig.repository.value(f"SELECT id FROM star ORDER BY id OFFSET {rows - 1} LIMIT 1")
    delta, peer = (Client(rig.cold(wrapper).cache) for wrapper in WRAPPERS)
    delta.rows("SET delta.enabled = off")
    query = Query("rows", f"SELECT {NARROW} FROM star WHERE id <= {last}")
    times = race([query] * 5, rig.oracle, delta, peer, route="ship")
    yield Comparison(f"Shipping {rows:,} rows", "postgres_fdw", *times, target=0.67)


def miss(rig: Rig) -> Iterator[Comparison]:
    sites = [rig.cold(wrapper, relayed=True) for wrapper in WRAPPERS]
    delta, peer = (Client(site.cache) for site in sites)
    ids = rig.repository.column("SELECT id FROM star ORDER BY hashint8(id) LIMIT 21")
    first, *queries = [Query("row", f"SELECT {NARROW} FROM star WHERE id = {id}") for id in ids]
    race([first], rig.oracle, delta, peer, route=None)  # Connects.
    for site in sites:
        site.link.delay = ROUND_TRIP / 2
    times = race(queries, rig.oracle, delta, peer, route=None)
    yield Comparison("One-row miss, 40 ms away", "postgres_fdw", *times, target=0.33)


def memory(rig: Rig) -> Iterator[list[object]]:
    yield ["Peak private memory, shipping", "Cache's backend", "Repository's backend"]
    rig.repository.sql(
        f"CREATE VIEW many AS SELECT {NARROW}, generate_series(1, 6) AS visit FROM star"
    )
    site = rig.cold()
    site.share("many", partition_by=None)
    for rows in (rig.scaled(1_000_000), rig.scaled(10_000_000)):
        with site.cache.connect() as session:
            session.sql("SELECT id FROM many LIMIT 1")
            remote = rig.repository.value(
                "SELECT pid FROM pg_stat_activity WHERE usename = %s "
                "ORDER BY state_change DESC LIMIT 1",
                [site.remote_user],
            )
            with PeakMemory(session.pid, remote) as peaks:
                copy = f"COPY (SELECT * FROM many LIMIT {rows}) TO '/dev/null' (FORMAT binary)"
                copied = session.connection.execute(copy.encode()).rowcount
        if copied != rows:
            raise Failure(f"{copied} rows were shipped, not {rows}")
        yield [f"{rows:,} rows", *map(size, peaks)]
