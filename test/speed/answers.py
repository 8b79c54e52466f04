"""Remembered answers, beside shipping and beside pgpool-II's query cache."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator

import psycopg

from bench import tenants
from bench.client import Client
from bench.workloads import Query
from speed import pgpool
from speed.rig import ROUND_TRIP, STALENESS, Rig
from speed.timing import Comparison, medians, race
from testbed.console import Failure

Rows = list[tuple[bytes | None, ...]]

DASHBOARDS = 2000
REMEMBERED = "SELECT (reason LIKE '%remembered%')::text FROM delta.last_decision()"


def remembered(rig: Rig) -> Iterator[Comparison]:
    rows = rig.scaled(1_000_000)
    last = rig.repository.value(f"SELECT id FROM star ORDER BY id OFFSET {rows - 1} LIMIT 1")
    cache = rig.cold().cache
    delta, shipping = Client(cache), Client(cache)
    delta.rows("SET delta.remember_answers = on")
    shipping.rows("SET delta.enabled = off")
    sql = f"SELECT floor(vt), count(*) FROM star WHERE id <= {last} GROUP BY 1"
    delta.rows(sql)
    times = race([Query("histogram", sql)] * 21, rig.oracle, delta, shipping, route="local")
    delta.rows(sql)
    if delta.text(REMEMBERED) != "true":
        raise Failure("the histogram was answered from held rows, and not remembered")
    yield Comparison(f"Remembered histogram of {rows:,} rows", "shipping", *times, target=0.02)


class Viewer:
    """Asks by the simple protocol, the only one in which a hit of pgpool's spares the link."""

    def __init__(self, conninfo: str) -> None:
        self.connection = psycopg.connect(conninfo, autocommit=True)

    def timed(self, sql: str) -> tuple[float, Rows]:
        request = sql.encode()
        start = time.perf_counter()
        result = self.connection.pgconn.exec_(request)
        seconds = time.perf_counter() - start
        if result.status != psycopg.pq.ExecStatus.TUPLES_OK:
            raise Failure(f"{result.error_message.decode()}\n{sql}")
        columns = range(result.nfields)
        rows = [tuple(result.get_value(row, i) for i in columns) for row in range(result.ntuples)]
        return seconds, sorted(rows, key=repr)


def dashboard(rig: Rig) -> Iterator[Comparison]:
    repository = tenants.start_repository(rig.workspace, rig.scale)
    repository.sql("CREATE EXTENSION IF NOT EXISTS delta")
    site = rig.site(repository, rig.copy.server)
    for table, partition_by in tenants.DATASET.partition_by.items():
        site.share(table, partition_by)
    site.cache.sql("ANALYZE purchase, line")
    oracle, delta = Viewer(repository.conninfo), Viewer(site.cache.conninfo)
    delta.connection.execute(
        f"SET delta.staleness = '{STALENESS}s'; SET delta.forward_only = off;"
        "SET delta.remember_answers = on".encode()
    )
    with pgpool.query_cache(site, STALENESS) as conninfo:
        viewers = [delta, Viewer(conninfo)]
        site.link.delay = ROUND_TRIP / 2
        taken: list[list[float]] = [[], []]
        stale = [0, 0]
        truths: dict[str, Rows] = {}

        def show(side: int, queries: list[Query]) -> float:
            seconds = 0.0
            for query in queries:
                its_seconds, rows = viewers[side].timed(query.sql)
                seconds += its_seconds
                stale[side] += rows != truths[query.sql]
            taken[side].append(seconds)
            return seconds

        def pages() -> Iterator[list[Query]]:
            for queries in tenants.dashboards(seed=1, count=rig.scaled(DASHBOARDS, least=100)):
                for query in queries:
                    if query.write:
                        repository.sql(query.write)
                truths.update({query.sql: oracle.timed(query.sql)[1] for query in queries})
                yield queries

        typical = medians(pages(), lambda page: show(0, page), lambda page: show(1, page))
        viewers[1].connection.close()

    # A stale answer is not compared, so each is asked for once more.
    site.link.delay = 0
    delta.connection.execute("SET delta.staleness = 0")
    for sql in truths:
        if delta.timed(sql)[1] != oracle.timed(sql)[1]:
            raise Failure(f"a wrong answer at staleness 0\n{sql}")
    answers = len(taken[0]) * len(tenants.DASHBOARD)
    ours, theirs = (f"{count:,} of {answers:,} stale" for count in stale)
    mean, peer_mean = (statistics.fmean(seconds) for seconds in taken)
    work = f"Dashboard, 40 ms away, mean ({ours})"
    yield Comparison(work, f"pgpool2 ({theirs})", mean, peer_mean, target=1.0)
    yield Comparison("  its median", "pgpool2", typical[0], typical[1])
