"""Times two ways of doing the same work, in turns, so that noise falls on both alike."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from bench.client import Client
from bench.race import check_answer
from bench.workloads import Query
from testbed.console import Failure

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Comparison:
    work: str
    beside: str
    seconds: float
    peer_seconds: float
    target: float | None = None  # The highest ratio that will do.

    @property
    def ratio(self) -> float:
        return self.seconds / self.peer_seconds


def medians(items: Iterable[T], *sides: Callable[[T], float]) -> list[float]:
    """Gives each item to every side, in an order that alternates. A side returns its seconds."""
    times: list[list[float]] = [[] for _ in sides]
    turns = list(zip(sides, times))
    for item in items:
        for side, taken in turns:
            taken.append(side(item))
        turns.reverse()
    return [statistics.median(taken) for taken in times]


@contextlib.contextmanager
def on_one_core(*clients: Client) -> Iterator[None]:
    """Runs this process and the clients' backends on one core. To wake a process on another takes
    as long as a small query, and the scheduler may do that to one side alone."""
    processes = [0, *(int(client.text("SELECT pg_backend_pid()::text")) for client in clients)]
    cores = os.sched_getaffinity(0)
    for process in processes:
        os.sched_setaffinity(process, {min(cores)})
    try:
        yield
    finally:
        for process in processes:
            os.sched_setaffinity(process, cores)


def race(
    queries: Sequence[Query], oracle: Client, delta: Client, peer: Client, route: str | None
) -> tuple[float, float]:
    """The median seconds of `delta` and `peer`. A wrong answer or route is an error."""
    truths = {query: oracle.rows(query.sql) for query in set(queries)}

    def ask(client: Client, query: Query) -> float:
        seconds, rows = client.timed(query.sql)
        check_answer(query, rows, truths[query])
        return seconds

    def ask_delta(query: Query) -> float:
        seconds = ask(delta, query)
        if route is not None:
            expect_route(delta, route, query.sql)
        return seconds

    ours, theirs = medians(queries, ask_delta, lambda query: ask(peer, query))
    return ours, theirs


def expect_route(client: Client, route: str, sql: str) -> None:
    decision = client.text("SELECT route || ': ' || reason FROM delta.last_decision()")
    if decision.partition(":")[0] != route:
        raise Failure(f"expected the route {route}, but got {decision}\n{sql}")


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3)):
        if seconds >= scale:
            return f"{seconds / scale:.2f} {unit}"
    return f"{seconds * 1e6:.0f} µs"
