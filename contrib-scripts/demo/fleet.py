"""Starts a repository, an etcd and two caches, and shows the second warming from the first."""

from __future__ import annotations

import secrets

from demo import kstars, night
from demo.steps import ask, import_stars, start_repository
from testbed import Etcd, Server, Workspace, console
from testbed.console import say, size
from testbed.fleet import Member

# The repository is as near as the peer, so on a busy machine a fill would not wait for that.
SETTINGS = {"delta.max_slowdown": 0}
QUERIES = 100
NEW_STARS = 200


def study(cache: Member, queries: list[str]) -> tuple[str, str]:
    """The bytes that the queries moved to and from the repository, and peers."""
    before = cache.peer_bytes()
    far = sum(ask(cache, query) for query in queries)
    cache.cache.settle()
    return size(far), size(cache.peer_bytes() - before)


def main() -> int:
    stars = kstars.read_stars()
    queries = night.queries(QUERIES)
    with Workspace() as workspace:
        known = stars[:-NEW_STARS]
        say(f"Starting a repository with {len(known):,} real stars, an etcd and two caches.")
        repository = start_repository(workspace, known)
        etcd = Etcd(workspace).start()
        password = secrets.token_hex(16)
        first, second = (
            Member(repository, server.start().connect(), password)
            for server in (Server(workspace, "cache", SETTINGS, preload=True) for _ in range(2))
        )
        import_stars(first, "htm(ra, dec)")
        import_stars(second, None)
        first.join(etcd)
        second.join(etcd)

        say(f"Analysts at each cache make the same {QUERIES} queries.")
        rows = [("The first cache, cold", *study(first, queries))]
        say(f"The first cache has listed {len(etcd.entries('/delta/regions/'))} cells in etcd.")
        say(f"{NEW_STARS} stars arrive at the repository, which the first cache does not see.")
        repository.copy("star", stars[-NEW_STARS:])
        rows.append(("The second cache, cold", *study(second, queries)))
        say(f"\n{console.table([('', 'repository', 'peers'), *rows])}\n")
        say("Every answer equals the repository's. At the second cache, delta.peers shows:\n")
        columns = ("peer", "state", "requests", "bytes_received")
        peers = second.cache.sql(f"SELECT {', '.join(columns)} FROM delta.peers")
        say(console.table([columns, *peers]))
    return 0


if __name__ == "__main__":
    console.run(main)
