"""Queries on held rows, beside a local copy."""

from __future__ import annotations

import random
from collections.abc import Iterator
from functools import partial

from bench import workloads
from bench.client import Client
from bench.race import check_answer
from bench.workloads import Query
from speed import pgbench
from speed.rig import Rig, hold
from speed.timing import Comparison, expect_route, medians, on_one_core, race
from testbed import Session

NARROW = ", ".join(workloads.NARROW)
CLIENTS = (1, 2, 16)
TINY = f"SELECT {NARROW} FROM star WHERE ra BETWEEN {{}} AND {{}} AND dec BETWEEN {{}} AND {{}}"
Edges = tuple[float, float, float, float]

# Sums of reals of this size are exact in float8, so the order of rows cannot matter.
AGGREGATES = {
    "Aggregate of all rows": "SELECT count(*), avg(vt), min(vt), max(bt) FROM star",
    "  grouped": "SELECT floor(vt), count(*), max(bt) FROM star GROUP BY 1",
    "  count(*) alone": "SELECT count(*) FROM star",
}
SHAPES = {
    "box": "ra BETWEEN :ra AND :ra + 2 AND dec BETWEEN :dec AND :dec + 2",
    "cone": "q3c_radial_query(ra, dec, :ra, :dec, 1)",
}
PATCH = """
SELECT setseed(0);
CREATE TABLE patch AS
SELECT id, 45 * random() AS ra, 12 * random() AS dec, (14 * random())::real AS vt
FROM generate_series(1, {rows}) AS id;
ALTER TABLE patch ADD PRIMARY KEY (id);
CREATE INDEX ON patch (dec, ra)
"""


def _beside_copy(
    rig: Rig, queries: list[Query], cache: Session | None = None
) -> tuple[float, float]:
    """The first pass warms both sides, and is not counted."""
    clients = rig.oracle, Client(cache or rig.warm), Client(rig.copy)
    race(list(dict.fromkeys(queries)), *clients, route="local")
    with on_one_core(*clients):
        return race(queries, *clients, route="local")


def _from_survey(rig: Rig, kind: str) -> list[Query]:
    queries = workloads.survey(seed=1, count=rig.scaled(2000, least=100))
    return [query for query in queries if query.kind == kind]


def box(rig: Rig) -> Iterator[Comparison]:
    times = _beside_copy(rig, _from_survey(rig, "box"))
    yield Comparison("Box on held rows", "local copy", *times, target=1.25)
    boxes = around_stars(rig)
    times = _beside_copy(rig, [Query("box", TINY.format(*edges)) for edges in boxes])
    yield Comparison("  around one star", "local copy", *times, target=1.1)
    times = prepared_beside_copy(rig, boxes)
    yield Comparison("  the same, prepared", "local copy, prepared", *times, target=1.25)


def around_stars(rig: Rig) -> list[Edges]:
    places = rig.repository.sql("SELECT ra, dec FROM star ORDER BY hashint8(id) LIMIT 200")
    half = 0.001
    return [(ra - half, ra + half, dec - half, dec + half) for ra, dec in places]


def prepared_beside_copy(rig: Rig, boxes: list[Edges]) -> tuple[float, float]:
    """As `_beside_copy`, with one statement that each side has prepared."""
    queries = {edges: Query("box", TINY.format(*edges)) for edges in boxes}
    truths = {edges: rig.oracle.rows(query.sql) for edges, query in queries.items()}
    delta, copy = Client(rig.warm), Client(rig.copy)
    for client in (delta, copy):
        client.prepare("box", TINY.format("$1", "$2", "$3", "$4"))

    def ask(client: Client, edges: Edges) -> float:
        seconds, rows = client.timed_prepared("box", edges)
        check_answer(queries[edges], rows, truths[edges])
        if client is delta:
            expect_route(delta, "local", queries[edges].sql)
        return seconds

    sides = partial(ask, delta), partial(ask, copy)
    medians(boxes, *sides)
    with on_one_core(delta, copy):
        ours, theirs = medians(boxes, *sides)
    return ours, theirs


def patch(rig: Rig) -> Iterator[Comparison]:
    """The copy's best case: its index reads a whole stripe of Dec, and here a stripe is short."""
    for session in (rig.repository, rig.copy):
        session.sql(PATCH.format(rows=rig.scaled(33_000)))  # As dense as Tycho-2.
        session.sql("VACUUM ANALYZE patch")
    site = rig.site(rig.repository, rig.copy.server)
    site.share("patch")
    hold(site.cache, "patch")
    chance = random.Random(1)
    for side in (0.5, 2, 5):
        corners = [(chance.randrange(4000), chance.randrange(700)) for _ in range(rig.scaled(300))]
        boxes = [
            f"SELECT * FROM patch WHERE ra BETWEEN {ra / 100} AND {ra / 100 + side:.2f} "
            f"AND dec BETWEEN {dec / 100} AND {dec / 100 + side:.2f}"
            for ra, dec in corners
        ]
        times = _beside_copy(rig, [Query("box", sql) for sql in boxes], site.cache)
        yield Comparison(f"Box of {side}° in a small patch", "local copy", *times)


def cone(rig: Rig) -> Iterator[Comparison]:
    times = _beside_copy(rig, _from_survey(rig, "cone"))
    yield Comparison("Cone on held rows", "local copy", *times, target=0.5)


def aggregate(rig: Rig) -> Iterator[Comparison]:
    for work, sql in AGGREGATES.items():
        times = _beside_copy(rig, [Query("aggregate", sql)] * rig.scaled(31, least=3))
        yield Comparison(work, "local copy", *times, target=1.25)


def throughput(rig: Rig) -> Iterator[list[object]]:
    yield ["Queries a second", "Clients", "Delta", "Local copy"]
    for name, shape in SHAPES.items():
        script = rig.workspace.path / f"{name}.sql"
        script.write_text(
            "\\set ra random(0, 35800) / 100.0\n\\set dec random(-6000, 5800) / 100.0\n"
            f"SELECT {NARROW} FROM star WHERE {shape}\n"
        )
        for clients in CLIENTS:
            options = [f"--file={script}", f"--client={clients}", f"--jobs={min(clients, 2)}"]
            rates = [pgbench.rate(side, *options, "--time=3") for side in (rig.warm, rig.copy)]
            yield [name, clients, *(round(rate) for rate in rates)]
