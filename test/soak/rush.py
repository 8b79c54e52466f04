"""Has several clients ask one query at once, and often ends the one that fetches for the rest."""

from __future__ import annotations

import collections
import contextlib
import random
import time
from concurrent.futures import Future, ThreadPoolExecutor

import psycopg

from soak import sky
from soak.client import Client, Question
from soak.queries import random_query
from soak.repeats import random_repeat
from testbed import Site

CLIENTS = 6
# Of the steps, so that most queries are still asked one by one.
SHARE = 0.4
LINK_DELAY = 0.02
# Those that wait for the repository, while another backend waits for one of them.
LEADERS = """
SELECT pid FROM pg_stat_activity
WHERE pid = ANY (%s) AND wait_event = 'Extension'
  AND EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'MessageQueueInternal')
"""
ENDINGS = {"cancelled": "pg_cancel_backend", "killed": "pg_terminate_backend"}


class Rush:
    def __init__(
        self, site: Site, clients: list[Client], spots: sky.HotSpots, chance: random.Random
    ) -> None:
        self.link = site.link
        self.session = site.cache.connect()
        self.clients = clients
        self.spots = spots
        self.chance = chance
        self.kills_until = 0.0
        self.outcomes = collections.Counter[str]()

    def step(self) -> None:
        if self.chance.random() >= SHARE:
            return
        query = self._query()
        crowd = self.chance.sample(self.clients, CLIENTS)
        may_kill = time.monotonic() < self.kills_until
        ending = self.chance.choice([None, "cancelled", "killed" if may_kill else None])
        with contextlib.ExitStack() as stack, ThreadPoolExecutor(CLIENTS) as threads:
            for client in crowd:
                stack.enter_context(client.reserved())
            self.link.delay = LINK_DELAY
            stack.callback(setattr, self.link, "delay", 0)
            asked = [threads.submit(client.ask, query) for client in crowd]
            with contextlib.suppress(psycopg.OperationalError):
                ended = ending is not None and self._end_leader(crowd, asked, ENDINGS[ending])
                self.outcomes[f"with the leader {ending}" if ended else "left alone"] += 1
            for each in asked:
                each.result()

    def _query(self) -> Question:
        """Of rows that nobody has read lately, or of ones that are held and keep changing."""
        cold = sky.random_source(self.chance, 0)
        spots = self.chance.choice([[(cold.ra, cold.dec)], self.spots.now()])
        if self.chance.random() < 0.3:
            return random_repeat(self.chance, spots)
        return random_query(self.chance, spots)

    def _end_leader(self, crowd: list[Client], asked: list[Future[None]], function: str) -> bool:
        while not all(each.done() for each in asked):
            clients = {client.pid: client for client in crowd}
            for pid in self.session.column(LEADERS, [list(clients)]):
                clients[pid].may_be_ended = True
                self.session.sql(f"SELECT {function}({pid})")
                return True
            time.sleep(0.005)
        return False
