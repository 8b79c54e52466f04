"""Ways of serving five clients, side by side on the same queries."""

from __future__ import annotations

import statistics
import time
from typing import Any

from bench.client import Client, QueryError
from bench.race import check_answer
from bench.wisconsin import CLIENTS
from bench.workloads import Query
from testbed import Etcd, Server, Session
from testbed.console import Failure
from testbed.fleet import Member

# For a gigabyte from the repository and from a peer.
PRICE = 0.09
PEER_PRICE = 0.01
# The wide-area link: seconds each way, and bytes a second.
DELAY = 0.005
BANDWIDTH = 100e6 / 8


class Team:
    """Some caches, among which the clients are dealt. With an etcd, they cooperate."""

    def __init__(
        self, name: str, repository: Session, caches: int, policy: str, etcd: Etcd | None = None
    ) -> None:
        self.name = name
        self._etcd = etcd
        self._members = []
        for _ in range(caches):
            settings = {"delta.policy": policy, "delta.peer_byte_cost": PEER_PRICE}
            server = Server(repository.server.workspace, "cache", settings, preload=True).start()
            member = Member(repository, server.connect())
            member.cache.sql(f"ALTER SERVER archive OPTIONS (byte_cost '{PRICE}')")
            if etcd:
                member.join(etcd, {"delta.peer_timeout": "10s"})
            self._members.append(member)
        self._clients = [Client(member.cache) for member in self._members]

    def start_cold(self, table: str, kilobytes_per_client: int) -> None:
        kilobytes = kilobytes_per_client * CLIENTS // len(self._members)
        for member in self._members:
            member.link.delay, member.link.bandwidth = 0, None
            member.cache.sql(f"DROP FOREIGN TABLE IF EXISTS {table}")
            member.cache.set("delta.cache_size", f"{kilobytes}kB")
            member.share(table, None)
            member.cache.sql(f"ANALYZE {table}")
            member.cache.settle()
            member.link.delay, member.link.bandwidth = DELAY, BANDWIDTH
        self._seconds: list[float] = []
        self._start = self._totals()

    def ask(self, client: int, query: str) -> list[bytes]:
        connection = self._clients[client % len(self._clients)]
        start = time.perf_counter()
        rows = connection.rows(query)
        self._seconds.append(time.perf_counter() - start)
        # Queries come far faster here than from people, who would find the listing done.
        connection.rows("SELECT delta.settle()")
        return rows

    def results(self) -> dict[str, Any]:
        figures = {name: total - self._start[name] for name, total in self._totals().items()}
        figures["money"] = (PRICE * figures["repository"] + PEER_PRICE * figures["peers"]) / 1e9
        figures["median_seconds"] = statistics.median(self._seconds)
        figures["mean_seconds"] = statistics.mean(self._seconds)
        for column in ("fill_queries", "cached_bytes", "cached_objects", "money_spent"):
            figures[column] = sum(
                float(member.cache.value(f"SELECT sum({column}) FROM delta.stats"))
                for member in self._members
            )
        if self._etcd:
            entries = self._etcd.entries("/delta/regions/")
            figures["etcd_keys"] = len(entries)
            figures["etcd_bytes"] = sum(len(key) + len(value) for key, value in entries.items())
        return figures

    def _totals(self) -> dict[str, float]:
        totals: dict[str, float] = {
            "repository": sum(member.link.bytes for member in self._members),
            "peers": sum(member.door.bytes for member in self._members),
        }
        if self._etcd:
            for change in ("put", "delete"):
                totals[f"etcd_{change}s"] = self._etcd.metric(f"etcd_mvcc_{change}_total")
        return totals


class Trial:
    """Asks every team each query, in alternating order, and checks all the answers."""

    def __init__(self, repository: Session) -> None:
        etcd = Etcd(repository.server.workspace).start()
        self.teams = [
            Team("no cache", repository, 1, "nocache"),
            Team("lone caches", repository, CLIENTS, "adaptive"),
            Team("cooperating", repository, CLIENTS, "adaptive", etcd),
            Team("one cache", repository, 1, "adaptive"),
        ]
        self._oracle = Client(repository)
        self._turn = 0

    def start_cold(self, table: str, kilobytes_per_client: int) -> None:
        for team in self.teams:
            team.start_cold(table, kilobytes_per_client)

    def ask(self, client: int, query: Query) -> None:
        truth = self._oracle.rows(query.sql)
        self._turn += 1
        for team in self.teams[::-1] if self._turn % 2 else self.teams:
            try:
                check_answer(query, team.ask(client, query.sql), truth)
            except QueryError as error:
                raise Failure(f"{team.name}: {error}: {query.sql}") from error

    def results(self) -> dict[str, dict[str, Any]]:
        return {team.name: team.results() for team in self.teams}
