"""Held rows that are searched through an index which the store has copied from the repository."""

from __future__ import annotations

import random
from collections.abc import Iterator

from bench.client import Client
from bench.workloads import Query
from speed.rig import Rig, hold
from speed.timing import Comparison, race
from testbed.server import wait_until

OUTER_ROWS = 200

TABLE = """
SELECT setseed(0);
CREATE TABLE sample AS
SELECT id::bigint, 360 * random() AS ra, degrees(asin(2 * random() - 1)) AS dec,
       1 + floor({rows} * random())::bigint AS parent, (8 + 5 * random())::real AS mag
FROM generate_series(1, {rows}) AS id;
ALTER TABLE sample ADD PRIMARY KEY (id);
CREATE INDEX ON sample (parent)
"""


def lookup(first: int) -> Query:
    return Query(
        "lookup",
        "SELECT id, (SELECT min(mag) FROM sample child WHERE child.parent = own.id) "
        f"FROM sample own WHERE id BETWEEN {first} AND {first + OUTER_ROWS - 1}",
    )


def page(first: int) -> Query:
    sql = f"SELECT * FROM sample WHERE id > {first} ORDER BY id LIMIT 50"
    return Query("page", sql, ordered=True)


def indexed(rig: Rig) -> Iterator[Comparison]:
    rows = rig.scaled(600_000)
    for session in (rig.repository, rig.copy):
        session.sql(TABLE.format(rows=rows))
        session.sql("VACUUM ANALYZE sample")
    site = rig.site(rig.repository, rig.copy.server)
    site.share("sample")
    hold(site.cache, "sample")

    def is_indexed() -> bool:
        site.cache.sql("SELECT id FROM sample WHERE parent = 1")
        site.cache.settle()
        return bool(site.cache.value("SELECT sum(runs) FROM delta.indexes"))

    site.cache.sql("SET delta.index_above_cost = 0")  # At any --scale.
    wait_until(is_indexed, "the store to be indexed")
    clients = rig.oracle, Client(site.cache), Client(rig.copy)
    firsts = random.Random(1).sample(range(rows - OUTER_ROWS), rig.scaled(300, least=10))
    for work, form in {"Held correlated lookup": lookup, "Held page by id": page}.items():
        queries = [form(first) for first in firsts]
        race(queries, *clients, route=None)  # It warms both sides, and is not counted.
        yield Comparison(work, "local table", *race(queries, *clients, route="local"))
