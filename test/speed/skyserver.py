"""A real log from cold, over a slow link, while the catalogue grows."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterator
from multiprocessing.pool import ThreadPool

from bench import workloads
from bench.catalogue import Telescope
from bench.client import Client
from bench.contestants import SETTINGS
from bench.race import QUERIES_PER_BATCH
from bench.workloads import Query
from speed.rig import ROUND_TRIP, STALENESS, Rig
from speed.timing import Comparison
from testbed import Server
from testbed.console import Failure, say

BANDWIDTH = 100e6 / 8


@dataclasses.dataclass
class State:
    """The repository between two batches, kept in view by an open transaction."""

    oracle: Client
    ended: float = math.inf


@dataclasses.dataclass
class Answer:
    query: Query
    rows: list[bytes]
    allowed: list[State]  # The latest first.


class Run:
    """Has its own repository, so that each wrapper goes at its own pace."""

    def __init__(self, rig: Rig, wrapper: str, queries: list[Query]) -> None:
        is_delta = wrapper == "delta"
        self._queries = queries
        self._staleness = STALENESS if is_delta else 0
        self._repository = rig.start_repository(published=is_delta)
        self._telescope = Telescope(self._repository, math.ceil(len(queries) / QUERIES_PER_BATCH))
        self._states: list[State] = []
        self._answers: list[Answer] = []
        settings = SETTINGS | {
            "delta.cache_size": f"{self._telescope.final_bytes // 5 // 1024}kB",
            "delta.staleness": f"{STALENESS}s",
        }
        server = Server(rig.workspace, wrapper, settings, preload=is_delta).start()
        self._site = rig.site(self._repository, server, wrapper)
        self._site.share("star", partition_by=None)
        self._client = Client(self._site.cache)
        self._client.rows("ANALYZE star")
        self._site.link.delay, self._site.link.bandwidth = ROUND_TRIP / 2, BANDWIDTH

    def ask_all(self) -> float:
        """The seconds spent waiting for answers."""
        total = 0.0
        for number, query in enumerate(self._queries):
            if number % QUERIES_PER_BATCH == 0:
                self._grow()
            oldest = time.monotonic() - self._staleness
            allowed = [state for state in reversed(self._states) if state.ended >= oldest]
            seconds, rows = self._client.timed(query.sql)
            self._answers.append(Answer(query, rows, allowed))
            total += seconds
        return total

    def check(self) -> None:
        """Each answer must have been the repository's at some time that the staleness allows."""
        for answer in self._answers:
            sql = answer.query.sql
            if not any(state.oracle.rows(sql) == answer.rows for state in answer.allowed):
                raise Failure(f"wrong answer to {sql}")

    def routes(self) -> str:
        [counts] = self._site.cache.records(
            "SELECT local_queries AS local, pull_queries AS pull, fill_queries AS fill, "
            "ship_queries AS ship FROM delta.stats"
        )
        return ", ".join(f"{count} {route}" for route, count in counts.items())

    def remove(self) -> None:
        self._site.cache.server.remove()
        self._repository.server.remove()

    def _grow(self) -> None:
        self._telescope.observe()
        if self._states:
            self._states[-1].ended = time.monotonic()
        oracle = Client(self._repository)
        oracle.rows("BEGIN ISOLATION LEVEL REPEATABLE READ")
        oracle.rows("SELECT")
        self._states.append(State(oracle))


def skyserver(rig: Rig) -> Iterator[Comparison]:
    if rig.log is None:
        say("Skipping skyserver, which needs LOG=boxes.csv.xz")
        return
    queries = workloads.skyserver(rig.log, count=rig.scaled(2000))
    peer = Run(rig, "postgres_fdw", queries)
    # postgres_fdw does little but wait for the link, for minutes, so the rest goes on meanwhile.
    thread = ThreadPool(1)  # Its threads are daemons, so Ctrl-C need not wait for them.
    waiting = thread.apply_async(peer.ask_all)
    delta = Run(rig, "delta", queries)
    seconds = delta.ask_all()
    delta.check()
    say(f"Delta took {seconds:.1f} s: {delta.routes()}. Waiting for postgres_fdw")
    delta.remove()
    peer_seconds = waiting.get()
    thread.close()
    peer.check()
    peer.remove()
    work = f"{len(queries):,} skyserver queries"
    yield Comparison(work, "postgres_fdw", seconds, peer_seconds, target=0.1)
