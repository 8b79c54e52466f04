"""Tables that are placed by `key`: a light curve beside a local table, and a million held keys."""

from __future__ import annotations

import random
import statistics
from collections.abc import Iterator

from bench.client import Client
from bench.race import check_answer
from bench.workloads import Query
from speed.memory import private_bytes
from speed.rig import Rig, hold
from speed.timing import Comparison, duration, expect_route, medians, on_one_core, race
from testbed import Site
from testbed.console import Failure, size
from testbed.session import literal

PROBES = 100
KEYS_IN_A_LOAD = 20_000
NEW_ROWS_IN_A_TICK = 10

# As in the workload `lightcurves`, the detections are stored in order of time.
DETECTIONS = """
SELECT setseed(0);
CREATE TABLE {table} AS
SELECT (night - 1) * {sources}::bigint + source AS id, 'TYC ' || source AS name,
       60000 + night + 0.4 * random() AS mjd, (1 + floor(3 * random()))::smallint AS band,
       (8 + 5 * random())::real AS mag, (0.05 * random())::real AS error
FROM (SELECT * FROM generate_series(1, {nights}) AS night, generate_series(1, {sources}) AS source
      ORDER BY night, source) AS seen;
ALTER TABLE {table} ADD PRIMARY KEY (id);
CREATE INDEX ON {table} (name)
"""


def light_curve(table: str, source: int, order: str = "ORDER BY mjd") -> Query:
    sql = f"SELECT name, mjd, band, mag, error FROM {table} WHERE name = 'TYC {source}' {order}"
    return Query("curve", sql, ordered=bool(order))


def curve(rig: Rig) -> Iterator[Comparison]:
    sources = rig.scaled(100_000)
    for session in (rig.repository, rig.copy):
        session.sql(DETECTIONS.format(table="detection", sources=sources, nights=20))
        session.sql("VACUUM ANALYZE detection")
    site = rig.site(rig.repository, rig.copy.server)
    site.share("detection", "key(name)")
    hold(site.cache, "detection")
    clients = rig.oracle, Client(site.cache), Client(rig.copy)
    # A backend remembers what is held of fewer objects than the many reach.
    many = random.Random(1).sample(range(1, sources + 1), rig.scaled(10_000))
    few = many[: len(many) // 10]
    for work, queries in {
        "Held light curve": [light_curve("detection", source) for source in many],
        "  read lately": [light_curve("detection", source) for source in few],
        "  read lately, unsorted": [light_curve("detection", source, "") for source in few],
    }.items():
        race(queries, *clients, route="local")  # It warms both sides, and is not counted.
        with on_one_core(*clients):
            times = race(queries, *clients, route="local")
        yield Comparison(work, "local table", *times, target=1.25)


class HeldKeys:
    """A cache that was asked for `count` sources by name. They are odd, so half are not held."""

    def __init__(self, rig: Rig, site: Site, count: int) -> None:
        self._oracle = rig.oracle
        self._site = site
        self._count = count
        self._tick_bytes: list[int] = []
        for first in range(0, count, KEYS_IN_A_LOAD):
            numbers = range(first, min(first + KEYS_IN_A_LOAD, count))
            names = ",".join(f"TYC {2 * number + 1}" for number in numbers)
            site.cache.load("sighting", f"name = ANY ('{{{names}}}')")
        site.cache.settle()
        self._client = Client(site.cache)

    def _query(self, probe: int) -> Query:
        return light_curve("sighting", 2 * random.Random(probe).randrange(self._count) + 1)

    def decide(self, probe: int) -> float:
        """From a query's text to its route, without running it."""
        sql = literal(self._query(probe).sql)
        return self._client.timed(f"SELECT route FROM delta.explain({sql})")[0]

    def hit_after_change(self, probe: int) -> float:
        """A hit at staleness 0, whose tick brings news of other keys."""
        self._oracle.rows(
            "INSERT INTO sighting (id, name) SELECT id, 'new ' || id FROM "
            "(SELECT n + (SELECT max(id) FROM sighting) AS id "
            f"FROM generate_series(1, {NEW_ROWS_IN_A_TICK}) AS n) AS new"
        )
        query = self._query(probe)
        with self._site.link.measure() as traffic:
            seconds, rows = self._client.timed(query.sql)
        self._tick_bytes.append(traffic.bytes)
        # A new key may share an object with the one that is read.
        if self._client.text("SELECT route FROM delta.last_decision()") != "pull":
            expect_route(self._client, "local", query.sql)
        check_answer(query, rows, self._oracle.rows(query.sql))
        return seconds

    def describe(self, *times: float) -> list[object]:
        [held] = self._site.cache.sql("SELECT count(*), sum(rows) FROM delta.objects")
        if held[1] < self._count:
            raise Failure(f"only {held[1]} rows are held, of {self._count} keys")
        memory = private_bytes(int(self._client.text("SELECT pg_backend_pid()::text")))
        counts = [f"{count:,}" for count in (self._count, *held)]
        tick_bytes = statistics.median(self._tick_bytes)
        return [*counts, *map(duration, times), size(tick_bytes), size(memory)]


def keys(rig: Rig) -> Iterator[list[object]]:
    yield ["Held keys", "Objects", "Rows", "Decision", "Hit with tick", "Tick", "Backend"]
    most = rig.scaled(1_000_000)
    rig.repository.sql(DETECTIONS.format(table="sighting", sources=2 * most, nights=1))
    rig.repository.sql("VACUUM ANALYZE sighting")
    cases: list[HeldKeys] = []
    for count in (most // 100, most // 10, most):
        site = rig.site(rig.repository, rig.copy.server)
        site.share("sighting", None if cases else "key(name)")
        cases.append(HeldKeys(rig, site, count))
    probes = range(rig.scaled(PROBES, least=10))
    ticks = medians(probes, *(case.hit_after_change for case in cases))
    decisions = medians([*probes] * 5, *(case.decide for case in cases))
    yield from map(HeldKeys.describe, cases, decisions, ticks)
