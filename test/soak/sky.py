"""The tables, and the part of the sky that they cover."""

from __future__ import annotations

import random
import time

from soak.history import Box, Change, Child, History, Source
from testbed import Site, cones

FIELD = Box(20, 140, -40, 40)
# Flares have no primary key, so they are fetched again instead of pulled.
ROWS = {"star": 30_000, "flare": 4_000}
# Visits belong to stars, and remarks to visits.
CHILD_ROWS = {"visit": 45_000, "remark": 20_000}
VIEW = "star_view"
HOT_SPOTS = 4
HOT_SPOT_SECONDS = 12
COLUMNS = "ra float8, dec float8, mag float8, flags integer, note text"


class HotSpots:
    """They move one at a time, so that the cache keeps evicting."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._started = time.monotonic()

    def now(self) -> list[tuple[float, float]]:
        first = int((time.monotonic() - self._started) / HOT_SPOT_SECONDS * HOT_SPOTS)
        west, east, south, north = FIELD
        spots = [random.Random(f"{self._seed} spot {n}") for n in range(first, first + HOT_SPOTS)]
        return [(spot.uniform(west, east), spot.uniform(south, north)) for spot in spots]


def stars_near(history: History, spot: tuple[float, float]) -> list[int]:
    """The ids of all stars that have ever been near `spot`."""
    ra, dec = spot
    versions = history.versions("star", Box(ra - 2, ra + 2, dec - 2, dec + 2), since=0)
    return sorted({version.row.id for version in versions})


def random_source(chance: random.Random, id: int) -> Source:
    return Source(
        id,
        chance.uniform(FIELD.west, FIELD.east),
        chance.uniform(FIELD.south, FIELD.north),
        chance.uniform(5, 15),
        chance.randrange(1000),
        chance.randbytes(chance.randrange(20, 80)).hex(),
    )


def create(site: Site, history: History, chance: random.Random) -> None:
    cones.allow(site)
    site.repository.sql(
        f"""CREATE TABLE star (id bigint PRIMARY KEY, {COLUMNS});
            CREATE TABLE flare (id bigint, {COLUMNS});
            CREATE TABLE visit (id bigint PRIMARY KEY, parent bigint, mag float8);
            CREATE TABLE remark (id bigint PRIMARY KEY, parent integer, mag float8);
            CREATE VIEW {VIEW} AS SELECT * FROM star;
            CREATE TABLE committed (instant bigint PRIMARY KEY)"""
    )
    changes = []
    for table, count in ROWS.items():
        rows = [random_source(chance, id) for id in range(count)]
        site.repository.copy(table, rows)
        changes += [Change(table, row.id, row) for row in rows]
    parents = ROWS["star"]
    for table, count in CHILD_ROWS.items():
        children = [Child(id, chance.randrange(parents), chance.random()) for id in range(count)]
        site.repository.copy(table, children)
        changes += [Change(table, child.id, child) for child in children]
        parents = count
    history.record(changes)
    history.confirm()
    site.repository.sql(cones.spelled(
        """CREATE INDEX ON flare (id); CREATE INDEX ON star (dec, ra);
           CREATE INDEX ON visit (parent); CREATE INDEX ON remark (parent);
           CREATE INDEX ON star (q3c_ang2ipix(ra, dec)); ANALYZE"""
    ))
    site.share("star", "htm(ra, dec)", depth=4)
    site.share("flare", "grid(ra 0 360, dec -90 90)", depth=5)
    site.share(VIEW, None)
    site.share("visit", "key(parent)")
    site.share("remark", "range(parent)")
