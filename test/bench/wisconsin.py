"""The Wisconsin relation (Bitton, DeWitt and Turbyfill), and the CoopSC paper's workload on it."""

from __future__ import annotations

import random
from collections.abc import Iterator

from testbed import Session
from testbed.site import publish

CLIENTS = 5
QUERIES_PER_SESSION = 50

# At scale 1.
ROWS = 10_000_000
RANGE = 10_000
SIGMA = 150_000
MEANS_APART = 200_000

# Each row has 208 bytes. A string is seven letters that spell its number, and padding.
TABLE = """
CREATE FUNCTION pg_temp.spelled(n int) RETURNS text
RETURN rpad(translate(lpad(n::text, 7, '0'), '0123456789', 'ABCDEFGHIJ'), 52, 'x');
SELECT setseed(0.5);
CREATE TABLE wisconsin AS
SELECT unique1, unique2, unique1 % 2 AS two, unique1 % 4 AS four, unique1 % 10 AS ten,
       unique1 % 20 AS twenty, unique1 % 100 AS onepercent, unique1 % 10 AS tenpercent,
       unique1 % 5 AS twentypercent, unique1 % 2 AS fiftypercent, unique1 AS unique3,
       unique1 % 100 * 2 AS evenonepercent, unique1 % 100 * 2 + 1 AS oddonepercent,
       pg_temp.spelled(unique1) AS stringu1, pg_temp.spelled(unique2) AS stringu2,
       rpad(repeat(substr('AHOV', unique2 % 4 + 1, 1), 4), 52, 'x') AS string4
FROM (SELECT unique1, (row_number() OVER (ORDER BY random()) - 1)::int AS unique2
      FROM generate_series(0, {rows} - 1) AS unique1) AS shuffled;
ALTER TABLE wisconsin ADD PRIMARY KEY (unique2);
CREATE INDEX ON wisconsin (unique1);
ANALYZE wisconsin
"""


def create(repository: Session, scale: float) -> None:
    repository.sql(TABLE.format(rows=round(ROWS * scale)))
    publish(repository, "wisconsin", "range(unique1)")


class Workload:
    def __init__(self, scale: float, seed: int) -> None:
        self._scale = scale
        self._queries = random.Random(seed)
        self._updates = random.Random(-seed - 1)

    def session(self) -> Iterator[tuple[int, str]]:
        """Fifty queries of each client, in turn."""
        width = round(RANGE * self._scale)
        for _ in range(QUERIES_PER_SESSION):
            for client in range(CLIENTS):
                low = self._centre(self._queries, client) - width // 2
                where = f"unique1 >= {low} AND unique1 < {low + width}"
                yield client, f"SELECT * FROM wisconsin WHERE {where}"

    def updates(self, count: int) -> Iterator[str]:
        """`count` one-row updates by each client, where it reads."""
        for _ in range(count):
            for client in range(CLIENTS):
                row = self._centre(self._updates, client)
                yield f"UPDATE wisconsin SET unique3 = unique3 + 1 WHERE unique1 = {row}"

    def _centre(self, chance: random.Random, client: int) -> int:
        mean = ROWS / 2 + (client - CLIENTS // 2) * MEANS_APART
        return round(chance.gauss(mean, SIGMA) * self._scale)
