"""Every state that the repository has been in, as the oracle for answers that may be stale."""

from __future__ import annotations

import bisect
import collections
import dataclasses
import itertools
import sys
import threading
import time
from collections.abc import Iterable
from typing import NamedTuple

CELL_DEGREES = 5
FOREVER = sys.maxsize


class Source(NamedTuple):
    """A row of either table."""

    id: int
    ra: float
    dec: float
    mag: float
    flags: int
    note: str


class Box(NamedTuple):
    west: float
    east: float
    south: float
    north: float

    def holds(self, row: Source) -> bool:
        return self.west <= row.ra <= self.east and self.south <= row.dec <= self.north


class Change(NamedTuple):
    table: str
    id: int
    row: Source | None  # None deletes.


@dataclasses.dataclass(slots=True)
class Version:
    """A row as it was from instant `born` until just before instant `died`."""

    row: Source
    born: int
    died: int = FOREVER


def cell_of(degrees: float) -> int:
    return int(degrees // CELL_DEGREES)


class History:
    """Instant n is the state after n commits.

    Transactions overlap, but commit in turn, so their order is known. A commit is recorded before
    it is sent, and confirmed once it has finished.
    """

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.latest = 0
        self._finished: list[float] = []
        self._current: dict[tuple[str, int], Version] = {}
        self._cells: dict[tuple[str, int, int], list[Version]] = collections.defaultdict(list)

    def row(self, table: str, id: int) -> Source | None:
        version = self._current.get((table, id))
        return version.row if version else None

    def record(self, changes: Iterable[Change]) -> int:
        instant = self.latest + 1
        for table, id, row in changes:
            if old := self._current.pop((table, id), None):
                old.died = instant
            if row:
                version = self._current[table, id] = Version(row, instant)
                self._cells[table, cell_of(row.ra), cell_of(row.dec)].append(version)
        self.latest = instant
        return instant

    def confirm(self) -> None:
        self._finished.append(time.monotonic())

    def finished_by(self, moment: float) -> int:
        """The instant that includes every commit that had finished by then."""
        return bisect.bisect(self._finished, moment)

    def versions(self, table: str, box: Box, since: int) -> list[Version]:
        """Those in `box` at instant `since` or later."""
        cells = itertools.product(
            range(cell_of(box.west), cell_of(box.east) + 1),
            range(cell_of(box.south), cell_of(box.north) + 1),
        )
        return [
            version
            for cell in cells
            for version in self._cells.get((table, *cell), [])
            if version.died > since and box.holds(version.row)
        ]
