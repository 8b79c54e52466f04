"""The servers that the measurements share. Each starts when it is first needed."""

from __future__ import annotations

import functools
import itertools
import secrets
from pathlib import Path

from bench import catalogue
from bench.client import Client
from testbed import Server, Session, Site, Workspace
from testbed.console import say

CACHE_SETTINGS = {"shared_buffers": "2GB", "max_wal_size": "4GB", "delta.cache_size": "4GB"}
ROUND_TRIP = 0.040
STALENESS = 60


def hold(cache: Session, table: str) -> None:
    """Loads all of `table`, and lets new connections be answered from it without a tick."""
    cache.sql(f"ALTER DATABASE {cache.dbname} SET delta.staleness = '{STALENESS}s'")
    cache.load(table)
    cache.settle()
    cache.sql("CHECKPOINT")  # Rows are not marked visible before their commit is on disk.
    cache.sql("VACUUM")  # As autovacuum would within a minute. The copy has had one too.


class Rig:
    def __init__(self, workspace: Workspace, scale: float, log: Path | None = None) -> None:
        self.workspace = workspace
        self.scale = scale
        self.log = log
        self._password = secrets.token_hex(16)
        self._numbers = itertools.count()

    def scaled(self, count: int, least: int = 1) -> int:
        return max(round(count * self.scale), least)

    def start_repository(self, published: bool = True) -> Session:
        session = catalogue.start_repository(self.workspace, round(1 / self.scale))
        if published:
            catalogue.publish_stars(session)
        return session

    @functools.cached_property
    def repository(self) -> Session:
        return self.start_repository()

    @functools.cached_property
    def oracle(self) -> Client:
        return Client(self.repository)

    @functools.cached_property
    def copy(self) -> Session:
        """The catalogue with its indexes, as a plain table on the cache's own server."""
        kept = catalogue.kept_repository(self.workspace, round(1 / self.scale))
        server = Server(self.workspace, "cache", CACHE_SETTINGS, preload=True, copy_of=kept)
        return server.start().connect()

    def site(self, repository: Session, cache: Server, wrapper: str = "delta") -> Site:
        """A new database of `cache`, which has imported nothing yet."""
        name = f"site{next(self._numbers)}"
        with cache.connect() as session:
            session.sql(f"CREATE DATABASE {name} TEMPLATE template0")
            # Most measurements repeat their queries, and are about rows.
            session.sql(f"ALTER DATABASE {name} SET delta.remember_answers = off")
        options = {"fetch_size": 10000} if wrapper == "postgres_fdw" else {}
        site = Site(
            repository, cache.connect(name), wrapper=wrapper, password=self._password, **options
        )
        site.extension("q3c")
        return site

    def cold(self, wrapper: str = "delta", relayed: bool = False) -> Site:
        """A new database with the foreign table `star`."""
        site = self.site(self.repository, self.copy.server, wrapper)
        if not relayed:
            site.cache.sql(f"ALTER SERVER archive OPTIONS (SET port '{site.link.target_port}')")
        site.share("star", partition_by=None)
        return site

    @functools.cached_property
    def warm(self) -> Session:
        return self.new_warm()

    def new_warm(self) -> Session:
        """A cache that holds every star, and may answer with rows that are a minute old."""
        cache = self.cold().cache
        say("Loading the cache")
        cache.sql("ANALYZE star")
        hold(cache, "star")
        return cache
