"""Queries that many clients repeat word for word, so that their answers may be remembered."""

from __future__ import annotations

import dataclasses
import random

from soak import sky
from soak.history import History, Source, rows_at, turning_points
from soak.queries import Scan
from testbed import Row

FOR_EACH_SPOT = 3


@dataclasses.dataclass
class Repeat:
    """Totals of a box, or the rows in it whose note has `word`."""

    scan: Scan
    word: str | None
    through_view: bool  # Nothing tracks the changes in a view.

    @property
    def sql(self) -> str:
        table = sky.VIEW if self.through_view else self.scan.table
        rows = f"FROM {table} WHERE {self.scan.condition}"
        if self.word:
            return f"SELECT id, flags {rows} AND note LIKE '%{self.word}%'"
        return f"SELECT count(*), coalesce(sum(flags), 0), max(mag) {rows}"

    def answer_over(self, rows: list[Source]) -> list[Row]:
        if self.word:
            return sorted((row.id, row.flags) for row in rows)
        faintest = max((row.mag for row in rows), default=None)
        return [(len(rows), sum(row.flags for row in rows), faintest)]

    def first_instant(self, answer: list[Row], history: History, since: int) -> int | None:
        """The earliest instant from `since` on at which `answer` was right, if there is one."""
        latest = history.latest
        versions = [
            each for each in self.scan.versions(history, since)
            if (self.word or "") in each.row.note
        ]
        for instant in turning_points(versions, since, latest):
            if sorted(answer) == self.answer_over(rows_at(versions, instant)):
                return instant
        return None


def random_repeat(chance: random.Random, hot_spots: list[tuple[float, float]]) -> Repeat:
    ra, dec = (round(degrees) for degrees in chance.choice(hot_spots))
    # Every client draws the same few for a spot.
    fixed = random.Random(f"{ra} {dec} {chance.randrange(FOR_EACH_SPOT)}")
    scan = Scan("star", ra, dec, fixed.choice([3, 6, 12]), cone=False, faintest=None, limit=None)
    return Repeat(scan, fixed.choice([None, None, "abc"]), through_view=fixed.random() < 0.3)
