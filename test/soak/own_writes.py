"""Writes through the cache, and checks that it reads its own writes and no uncommitted ones."""

from __future__ import annotations

import collections
import random
import time
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

from soak.faults import Faults
from testbed import Session, Site
from testbed.console import Failure

CACHE_WRITERS = 2
TABLE = "tally"
ROWS_EACH = 40
# Only a transaction or a savepoint that is rolled back writes this.
DOOMED = -1

Tallies = dict[int, int]


def create(site: Site) -> None:
    site.repository.sql(
        f"""CREATE TABLE {TABLE} (id integer PRIMARY KEY, amount integer);
            INSERT INTO {TABLE} SELECT generate_series(0, {CACHE_WRITERS * ROWS_EACH - 1}), 0;
            GRANT ALL ON {TABLE} TO reader"""
    )
    site.share(TABLE, "range(id)")


class CacheWriter:
    """Has rows of its own. Every transaction first adds one to the lowest, which is never deleted,
    so a write that was made twice would show."""

    def __init__(
        self, session: Session, faults: Faults, chance: random.Random, number: int
    ) -> None:
        self.session = session
        self.faults = faults
        self.chance = chance
        self.ids = range(number * ROWS_EACH, (number + 1) * ROWS_EACH)
        self.outcomes = collections.Counter[str]()
        # There are two after a commit that got no answer.
        self._possible: list[Tallies] = [dict.fromkeys(self.ids, 0)]
        self._connection: psycopg.Connection[Any] | None = None
        self._last_began = time.monotonic()

    def step(self) -> None:
        since, self._last_began = self._last_began, time.monotonic()
        try:
            self._resume()
            self._write()
            for _ in range(3):
                self._check(self._possible)
        except psycopg.Error as error:
            lost_contact = error.sqlstate is None or error.sqlstate.startswith(("08", "57P"))
            if not (lost_contact and self.faults.outage_since(since)):
                raise Failure(f"no fault explains error {error.sqlstate}: {error}") from error
            self._connection = None

    def _sql(self, query: str) -> psycopg.Cursor[Any]:
        """Unlike the session, this never connects anew in the middle of a transaction."""
        assert self._connection is not None
        return self._connection.execute(query.encode())

    def _resume(self) -> None:
        """After an error, the lock waits for any commit that is still under way."""
        if self._connection is not None:
            return
        self._connection = self.session.connection
        if self._connection.info.transaction_status != TransactionStatus.IDLE:
            self._sql("ROLLBACK")
        self._sql(f"SELECT FROM {TABLE} WHERE id = {self.ids[0]} FOR UPDATE")
        self._possible = [self._check(self._possible)]

    def _write(self) -> None:
        tallies = self._possible[0].copy()
        self._sql(f"BEGIN; UPDATE {TABLE} SET amount = amount + 1 WHERE id = {self.ids[0]}")
        tallies[self.ids[0]] += 1
        for id in self.chance.sample(self.ids[1:], 3):
            self._change(tallies, id)
        self._sql(f"SAVEPOINT s; UPDATE {TABLE} SET amount = {DOOMED} WHERE id = {self.ids[0]}")
        self._check([tallies | {self.ids[0]: DOOMED}])
        time.sleep(self.chance.choice([0, 0.1]))
        if self.chance.random() < 0.2:
            self._sql("ROLLBACK")
            return
        self._sql("ROLLBACK TO s")
        self._check([tallies])
        self._possible.append(tallies)
        try:
            self._sql("COMMIT")
        except psycopg.errors.ConnectionFailure:
            self._possible.pop()  # Unlike 08007, this says that nothing was committed.
            raise
        self._possible = [tallies]
        self.outcomes["committed through the cache"] += 1

    def _change(self, tallies: Tallies, id: int) -> None:
        if id not in tallies:
            self._sql(f"INSERT INTO {TABLE} VALUES ({id}, 0)")
            tallies[id] = 0
        elif self.chance.random() < 0.3:
            self._sql(f"DELETE FROM {TABLE} WHERE id = {id}")
            del tallies[id]
        else:
            # A volatile function keeps it from shipping whole.
            self._sql(f"UPDATE {TABLE} SET amount = amount + 1 WHERE id = {id} AND random() < 2")
            tallies[id] += 1

    def _check(self, possible: list[Tallies]) -> Tallies:
        self._sql(
            f"SET delta.staleness = '{self.chance.choice([0, 10, 3600])}s';"
            f"SET delta.forward_only = {self.chance.random() < 0.5}"
        )
        rows = self._sql(f"SELECT id, amount FROM {TABLE}").fetchall()
        own = {id: amount for id, amount in rows if id in self.ids}
        if any(amount == DOOMED for id, amount in rows if id not in self.ids):
            raise Failure(f"a connection saw another's uncommitted write: {rows}")
        if own not in possible:
            raise Failure(f"a connection wrote {possible}, but read {own}")
        return own
