"""Asks the cache, and holds each answer to the promises: one instant, young enough, no earlier."""

from __future__ import annotations

import collections
import random
import time

import psycopg

from soak import sky
from soak.faults import Faults
from soak.history import History
from soak.queries import Query, random_query, random_scan
from testbed import Session
from testbed.console import Failure

STALENESS_SECONDS = [0, 0, 0.2, 2, 10]
HOT_SPOTS = 4
HOT_SPOT_SECONDS = 12
# What delta.load() and delta.evict() may say beside other work: no room, busy, or try again.
REFUSALS = {"53400", "55000", "55006", "40001"}


def hot_spots(seed: int, age: float) -> list[tuple[float, float]]:
    """They move one at a time, so that the cache keeps evicting."""
    first = int(age / HOT_SPOT_SECONDS * HOT_SPOTS)
    west, east, south, north = sky.FIELD
    spots = [random.Random(f"{seed} spot {n}") for n in range(first, first + HOT_SPOTS)]
    return [(spot.uniform(west, east), spot.uniform(south, north)) for spot in spots]


class Client:
    def __init__(
        self, session: Session, history: History, faults: Faults, seed: int, number: int
    ) -> None:
        self.session = session
        self.history = history
        self.faults = faults
        self.seed = seed
        self.chance = random.Random(f"{seed} client {number}")
        self.outcomes = collections.Counter[str]()
        self._started = time.monotonic()
        self._last_began = self._started
        self._seen = 0
        self._connection: object = None

    def step(self) -> None:
        began, last_began = time.monotonic(), self._last_began
        self._last_began = began
        connection = None
        spots = hot_spots(self.seed, began - self._started)
        try:
            connection = self.session.connection
            if self.chance.random() < 0.02:
                self._work_by_hand(spots)
            else:
                self._ask(random_query(self.chance, spots))
        except psycopg.Error as error:
            lost_contact = error.sqlstate is None or error.sqlstate.startswith(("08", "57P"))
            # A client that was idle all through an outage finds its connection dead afterwards.
            since = last_began if connection is not None and connection.closed else began
            if not (lost_contact and self.faults.outage_since(since)):
                raise Failure(f"no fault explains error {error.sqlstate}: {error}") from error
            self.outcomes["error in an outage"] += 1

    def _ask(self, query: Query) -> None:
        connection = self.session.connection
        if connection is not self._connection:
            self._connection, self._seen = connection, 0
        staleness = self.chance.choice(STALENESS_SECONDS)
        connection.execute(f"SET delta.staleness = {round(staleness * 1000)}".encode())
        due = max(1, self.history.finished_by(time.monotonic() - staleness))
        answer = connection.execute(query.sql.encode()).fetchall()
        [(route, reason)] = connection.execute("SELECT route, reason FROM delta.last_decision()")
        instant = query.first_instant(answer, self.history, max(due, self._seen))
        if instant is None:
            shown = query.first_instant(answer, self.history, 1)
            raise Failure(
                f"wrong answer by route {route} ({reason}) at staleness {staleness} s\n"
                f"{query.sql}\nIt shows instant {shown}. The bound asks for {due}, "
                f"and the connection had seen {self._seen}."
            )
        self._seen = instant
        self.outcomes[route] += 1

    def _work_by_hand(self, spots: list[tuple[float, float]]) -> None:
        scan = random_scan(self.chance, spots)
        try:
            self.chance.choice([self.session.load, self.session.evict])(scan.table, scan.condition)
        except psycopg.Error as error:
            if error.sqlstate not in REFUSALS:
                raise
