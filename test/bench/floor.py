"""The floor: the binary size of each distinct (row, column) value returned, counted once."""

from __future__ import annotations

from bench import tycho2
from bench.client import values
from bench.workloads import Query

BIT = {column: 1 << position for position, column in enumerate(tycho2.COLUMNS)}
ID = slice(6, 14)  # In a row: after the count of values, and the first one's length.


class Floor:
    def __init__(self) -> None:
        self.bytes = 0
        self._columns_seen: dict[bytes, int] = {}
        self._computed_seen: set[bytes] = set()

    def count(self, query: Query, rows: list[bytes]) -> None:
        if not query.columns:
            self._count_computed(rows)
            return
        bits = [BIT[column] for column in query.columns]
        wanted = sum(bits)
        for row in rows:
            seen = self._columns_seen.get(row[ID], 0)
            if new := wanted & ~seen:
                self._columns_seen[row[ID]] = seen | wanted
                self.bytes += sum(len(value) for bit, value in zip(bits, values(row)) if bit & new)

    def forget(self, column: str, ids: list[int]) -> None:
        """An updated value is a new one."""
        for key in (number.to_bytes(8, "big") for number in ids):
            if key in self._columns_seen:
                self._columns_seen[key] &= ~BIT[column]

    def _count_computed(self, rows: list[bytes]) -> None:
        """An aggregate or a pair is no row of the table; each distinct one counts once."""
        new = set(rows) - self._computed_seen
        self._computed_seen |= new
        self.bytes += sum(len(value) for row in new for value in values(row))
