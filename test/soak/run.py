"""One soak, from empty databases to the last checks."""

from __future__ import annotations

import collections
import dataclasses
import random
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from soak import own_writes, sky
from soak.client import Client
from soak.faults import Faults
from soak.gauges import Gauges
from soak.history import History
from soak.rush import Rush
from soak.writer import WRITERS, Writer
from testbed import Site
from testbed.console import Failure

CLIENTS = 16
CACHE_SIZE = 1 << 20
# Shares of the run. From the first on, no process of the cache is ended; from the second on, they
# count as warm, and their memory must stay flat.
MILD_FROM = 0.6
WARM_FROM = 0.7
# Signal 9 is the soak's own.
ALARMS = re.compile(
    r"^.*(?:terminated by signal (?!9\b)|PANIC: |terminate called|deadlock detected| leak"
    r"|delta could not (?:store|evict|vacuum)(?!.*(?:lock timeout|canceling))).*$",
    re.MULTILINE,
)


@dataclasses.dataclass
class Plan:
    seconds: float
    seed: int
    pause: float = 0.4  # The mean seconds between a client's queries, and a writer's transactions.
    calm: float = 4  # The mean seconds between faults.


class Soak:
    def __init__(self, site: Site, plan: Plan) -> None:
        self.site = site
        self.plan = plan
        self.history = History()
        self.faults = Faults(site, self._chance("faults"))
        self.gauges = Gauges(site.cache.connect(), CACHE_SIZE)
        self.spots = sky.HotSpots(plan.seed)
        self.clients = [
            Client(site.cache.connect(), self.history, self.faults, self.spots, chance)
            for chance in (self._chance(f"client {number}") for number in range(CLIENTS))
        ]
        self.cache_writers = [
            own_writes.CacheWriter(site.cache.connect(), self.faults, self._chance(f"own {n}"), n)
            for n in range(own_writes.CACHE_WRITERS)
        ]
        self.rush = Rush(site, self.clients, self.spots, self._chance("rush"))
        self._over = threading.Event()

    @property
    def outcomes(self) -> collections.Counter[str]:
        counts = [each.outcomes for each in self.clients]
        counts += [each.outcomes for each in self.cache_writers]
        return sum((each.copy() for each in counts), collections.Counter())

    @property
    def features(self) -> collections.Counter[str]:
        return sum((client.features.copy() for client in self.clients), collections.Counter())

    def run(self, show_progress: Callable[[float], None] = lambda share: None) -> None:
        """Raises Failure at the first broken promise."""
        sky.create(self.site, self.history, self._chance("sky"))
        own_writes.create(self.site)
        self.site.cache.set("delta.cache_size", f"{CACHE_SIZE // 1024}kB")
        # A wait that the deadlock detector cannot see ends as an error that no fault explains.
        self.site.cache.set("statement_timeout", "60s")
        writers = [
            Writer(self.site.repository.connect(), self.history, self.spots, self._chance(n), n)
            for n in range(WRITERS)
        ]
        steps = [each.step for each in self.clients] + [each.step for each in writers]
        steps += [each.step for each in self.cache_writers]
        steps += [self.gauges.read_sizes, self.rush.step]
        with ThreadPoolExecutor(len(steps)) as threads:
            tasks = [threads.submit(self._repeat, step) for step in steps]
            try:
                self._strike_until_over(show_progress)
            finally:
                self._over.set()
                self.site.link.restore()
            for task in tasks:
                task.result()
        self._check_remains()

    def _chance(self, purpose: object) -> random.Random:
        return random.Random(f"{self.plan.seed} {purpose}")

    def _repeat(self, step: Callable[[], None]) -> None:
        try:
            while not self._over.wait(random.uniform(0, 2 * self.plan.pause)):
                step()
        finally:
            self._over.set()

    def _strike_until_over(self, show_progress: Callable[[float], None]) -> None:
        start, chance = time.monotonic(), self._chance("calm")
        self.rush.kills_until = start + MILD_FROM * self.plan.seconds
        while not self._over.wait(chance.uniform(0, 2 * self.plan.calm)):
            share = (time.monotonic() - start) / self.plan.seconds
            if share >= WARM_FROM:
                self.gauges.read_memory()
            if share >= 1:
                return
            show_progress(share)
            self.faults.strike(mild=share >= MILD_FROM)

    def _check_remains(self) -> None:
        with self.site.cache.connect() as session:
            session.settle()
            for table in [*sky.ROWS, *sky.CHILD_ROWS, own_writes.TABLE]:
                if differences := session.sql(f"SELECT * FROM delta.verify('{table}')"):
                    raise Failure(f"delta.verify('{table}') returns {differences}")
        for server in (self.site.cache.server, self.site.repository.server):
            if alarms := ALARMS.findall(server.log()):
                raise Failure(f"the {server.name}'s log says:\n" + "\n".join(alarms[:10]))
