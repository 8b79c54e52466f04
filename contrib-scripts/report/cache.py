"""What a report says of one database."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

Point = tuple[float, float]
Record = dict[str, Any]

ROUTES = {
    "local": "from the cache",
    "pull": "fetched the changes",
    "fill": "fetched missing rows",
    "ship": "ran on the repository",
}


@dataclass(frozen=True)
class HeldObject:
    number: int
    rows: int
    held_share: float  # Of its keys, those that have some rows and columns.
    whole: bool
    stale: bool
    hot: bool
    outline: list[Point]  # Empty if its rows have no position.


@dataclass(frozen=True)
class Heap:
    """The objects of one foreign table under one user mapping."""

    table: str
    user: str
    curve: str
    columns: list[str]
    types: list[str]
    extent: list[Point]  # The upper corner, and then the lower.
    objects: list[HeldObject]


@dataclass(frozen=True)
class Cache:
    """The records are rows of Delta's views."""

    database: str
    read_at: datetime
    policy: str
    capacity: str  # As delta.cache_size is written.
    sees_everyone: bool
    heaps: list[Heap]
    answers: list[Record]
    stats: list[Record]
    history: list[Record]
    shipped: list[Record]
    advice: list[Record]
    peers: list[Record]
    pool_nodes: list[Record]
    pool_stats: list[Record]

    @property
    def answer_bytes(self) -> int:
        return sum(answer["cached_bytes"] for answer in self.answers)

    def total(self, counter: str) -> float:
        return float(sum(table[counter] for table in self.stats))
