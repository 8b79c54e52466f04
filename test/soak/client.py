"""Asks the cache, and holds each answer to the promises: one instant, young enough, no earlier."""

from __future__ import annotations

import collections
import contextlib
import random
import threading
import time
from collections.abc import Callable, Iterator

import psycopg

from soak.faults import Faults
from soak.history import History
from soak.joins import Join, random_join
from soak.queries import Query, random_query, random_scan
from soak.repeats import Repeat, random_repeat
from soak.sky import HotSpots, stars_near
from testbed import Session
from testbed.console import Failure

STALENESS_SECONDS = [0, 0, 0.2, 2, 10]
# What delta.load() and delta.evict() may say beside other work: no room, busy, or try again.
REFUSALS = {"53400", "55000", "55006", "40001"}
# What a reason says of an answer that one of these features had a part in.
FEATURES = {"waited": "waited for another backend", "remembered": "were remembered"}

Question = Query | Join | Repeat


class Client:
    def __init__(
        self, session: Session, history: History, faults: Faults, spots: HotSpots,
        chance: random.Random,
    ) -> None:
        self.session = session
        self.history = history
        self.faults = faults
        self.spots = spots
        self.chance = chance
        self.outcomes = collections.Counter[str]()
        self.features = collections.Counter[str]()
        self.pid = 0
        self.may_be_ended = False  # By a rush that has reserved it.
        self._busy = threading.Lock()
        self._last_began = time.monotonic()
        self._seen = 0
        self._connection: object = None

    def step(self) -> None:
        with self._busy:
            self._attempt(self._work_at_random)

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Keeps it from its own steps, so that another can have it `ask`."""
        with self._busy:
            yield
            if self.may_be_ended:
                self._attempt(self._take_late_signal)
                self.may_be_ended = False

    def ask(self, query: Question) -> None:
        self._attempt(lambda: self._ask(query))

    def _take_late_signal(self) -> None:
        self.session.sql("SELECT pg_sleep(0.05)")

    def _work_at_random(self) -> None:
        spots = self.spots.now()
        if self.chance.random() < 0.02:
            self._work_by_hand(spots)
        elif self.chance.random() < 0.25:
            self._ask(random_repeat(self.chance, spots))
        elif self.chance.random() < 0.4:
            self._ask(random_join(self.chance, spots, self.history))
        else:
            self._ask(random_query(self.chance, spots))

    def _attempt(self, work: Callable[[], None]) -> None:
        began, last_began = time.monotonic(), self._last_began
        self._last_began = began
        connection = None
        try:
            connection = self.session.connection
            work()
        except psycopg.Error as error:
            if self.may_be_ended and error.sqlstate in ("57014", "57P01", None):
                self.outcomes["ended as a leader"] += 1
                return
            lost_contact = error.sqlstate is None or error.sqlstate.startswith(("08", "57P"))
            # A client that was idle all through an outage finds its connection dead afterwards.
            since = last_began if connection is not None and connection.closed else began
            if not (lost_contact and self.faults.outage_since(since)):
                raise Failure(f"no fault explains error {error.sqlstate}: {error}") from error
            self.outcomes["error in an outage"] += 1

    def _ask(self, query: Question) -> None:
        connection = self.session.connection
        if connection is not self._connection:
            self._connection, self._seen = connection, 0
            self.pid = connection.info.backend_pid
        staleness = self.chance.choice(STALENESS_SECONDS)
        forward_only = self.chance.random() < (0.4 if isinstance(query, Repeat) else 0.9)
        slowdown = self.chance.choice([0, 3])
        connection.execute(
            f"SET delta.staleness = {round(staleness * 1000)};"
            f"SET delta.forward_only = {forward_only}; SET delta.max_slowdown = {slowdown}".encode()
        )
        due = max(1, self.history.finished_by(time.monotonic() - staleness))
        answer = connection.execute(query.sql.encode()).fetchall()
        [(route, reason)] = connection.execute("SELECT route, reason FROM delta.last_decision()")
        instant = query.first_instant(answer, self.history, max(due, self._seen * forward_only))
        if instant is None:
            shown = query.first_instant(answer, self.history, 1)
            raise Failure(
                f"wrong answer by route {route} ({reason}) at staleness {staleness} s\n"
                f"{query.sql}\nIt shows instant {shown}. The bound asks for {due}, "
                f"and the connection had seen {self._seen}, with forward_only {forward_only}."
            )
        self._seen = max(self._seen, instant)
        self.features.update(name for word, name in FEATURES.items() if word in reason)
        self.features["had delta.forward_only off"] += not forward_only
        self.features["had delta.max_slowdown on"] += slowdown > 0
        self.outcomes[f"{route}, by key" if isinstance(query, Join) else route] += 1

    def _work_by_hand(self, spots: list[tuple[float, float]]) -> None:
        scan = random_scan(self.chance, spots)
        stars = ", ".join(map(str, stars_near(self.history, self.chance.choice(spots))))
        part = self.chance.choice(
            [(scan.table, scan.condition), ("visit", f"parent = ANY ('{{{stars}}}')")]
        )
        try:
            self.chance.choice([self.session.load, self.session.evict])(*part)
        except psycopg.Error as error:
            if error.sqlstate not in REFUSALS:
                raise
