"""What goes wrong during a soak. Each fault is over when its method returns."""

from __future__ import annotations

import collections
import contextlib
import math
import os
import random
import signal
import time
from collections.abc import Callable, Iterator

from testbed import Site
from testbed.server import wait_until

POLICIES = ["adaptive", "adaptive", "adaptive", "vcover", "gds", "online_by"]
WORKERS = "SELECT pid FROM pg_stat_activity WHERE backend_type LIKE 'delta %' ORDER BY backend_type"


class Faults:
    def __init__(self, site: Site, chance: random.Random) -> None:
        self.site = site
        self.chance = chance
        self.struck = collections.Counter[str]()
        self._outage_end = 0.0
        self._deck: list[Callable[[], None]] = []
        # The cache's processes outlive these, so their memory can be watched.
        self._mild: list[Callable[[], None]] = [
            self.cut_link, self.cut_reply, self.freeze_link, self.pause_worker, self.change_policy,
            self.restart_repository, self.crash_repository,
        ]
        self._harsh: list[Callable[[], None]] = [
            self.end_worker, self.end_worker, self.kill_worker,
            self.restart_cache, self.crash_cache,
        ]

    def strike(self, mild: bool) -> None:
        """Faults are dealt from a shuffled deck, so that even a short run meets each."""
        while not (playable := [each for each in self._deck if not mild or each in self._mild]):
            self._deck = self._mild + self._harsh
            self.chance.shuffle(self._deck)
        self._deck.remove(playable[0])
        playable[0]()
        self.struck[playable[0].__name__.replace("_", " ")] += 1

    def outage_since(self, moment: float) -> bool:
        return self._outage_end >= moment

    def cut_link(self) -> None:
        with self._outage():
            self.site.link.cut(stay_down=True)
            time.sleep(self.chance.uniform(0, 1))
            self.site.link.restore()

    def cut_reply(self) -> None:
        with self._outage():
            for _ in range(5):
                self.site.link.cut_after(self.chance.randrange(20_000))
                time.sleep(0.1)
            self.site.link.restore()

    def freeze_link(self) -> None:
        self.site.link.freeze()
        time.sleep(self.chance.uniform(0, 1.5))
        self.site.link.restore()

    def pause_worker(self) -> None:
        pid = self._signal_worker(signal.SIGSTOP)
        try:
            time.sleep(self.chance.choice([0.2, 1, 3.5]))
        finally:
            os.kill(pid, signal.SIGCONT)

    def end_worker(self) -> None:
        self._signal_worker(signal.SIGTERM)

    def kill_worker(self) -> None:
        """The postmaster ends every other process, and recovers."""
        server = self.site.cache.server
        recoveries = server.log().count("reinitializing")
        with self._outage():
            pid = self._signal_worker(signal.SIGKILL)
            wait_until(lambda: not os.path.exists(f"/proc/{pid}"), "the worker to die")
            time.sleep(0.2)
            if f"(PID {pid}) was terminated" in server.log():
                wait_until(lambda: server.log().count("reinitializing") > recoveries, "recovery")
            wait_until(server.answers, "the cache to recover", seconds=120)

    def change_policy(self) -> None:
        self.site.cache.set("delta.policy", self.chance.choice(POLICIES))
        self.site.cache.set("delta.preship", self.chance.choice(["on", "off", "off"]))

    def restart_cache(self) -> None:
        with self._outage():
            self.site.cache.server.restart()

    def crash_cache(self) -> None:
        with self._outage():
            self.site.cache.server.crash()

    def restart_repository(self) -> None:
        with self._outage():
            self.site.repository.server.restart()

    def crash_repository(self) -> None:
        with self._outage():
            self.site.repository.server.crash()

    def _signal_worker(self, number: signal.Signals) -> int:
        while True:
            with self.site.cache.server.connect() as session:
                pid: int = self.chance.choice(wait_until(lambda: session.column(WORKERS)))
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
                return pid

    @contextlib.contextmanager
    def _outage(self) -> Iterator[None]:
        self._outage_end = math.inf
        try:
            yield
        finally:
            self._outage_end = time.monotonic()
