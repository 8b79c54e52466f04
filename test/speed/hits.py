"""Queries on held rows, beside a local copy."""

from __future__ import annotations

from collections.abc import Iterator

from bench import workloads
from bench.client import Client
from bench.workloads import Query
from speed import pgbench
from speed.rig import Rig
from speed.timing import Comparison, race

NARROW = ", ".join(workloads.NARROW)
CLIENTS = (1, 2, 16)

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


def _beside_copy(rig: Rig, queries: list[Query]) -> tuple[float, float]:
    """The first pass warms both sides, and is not counted."""
    clients = rig.oracle, Client(rig.warm), Client(rig.copy)
    race(list(dict.fromkeys(queries)), *clients, route="local")
    return race(queries, *clients, route="local")


def _from_survey(rig: Rig, kind: str) -> list[Query]:
    queries = workloads.survey(seed=1, count=rig.scaled(2000, least=100))
    return [query for query in queries if query.kind == kind]


def box(rig: Rig) -> Iterator[Comparison]:
    times = _beside_copy(rig, _from_survey(rig, "box"))
    yield Comparison("Box on held rows", "local copy", *times, target=1.25)
    places = rig.repository.sql("SELECT ra, dec FROM star ORDER BY hashint8(id) LIMIT 200")
    half_side = 0.001
    tiny = [
        f"SELECT {NARROW} FROM star WHERE ra BETWEEN {ra - half_side} AND {ra + half_side} "
        f"AND dec BETWEEN {dec - half_side} AND {dec + half_side}"
        for ra, dec in places
    ]
    times = _beside_copy(rig, [Query("box", sql) for sql in tiny])
    yield Comparison("  around one star", "local copy", *times)


def cone(rig: Rig) -> Iterator[Comparison]:
    times = _beside_copy(rig, _from_survey(rig, "cone"))
    yield Comparison("Cone on held rows", "local copy", *times, target=0.5)


def aggregate(rig: Rig) -> Iterator[Comparison]:
    for work, sql in AGGREGATES.items():
        times = _beside_copy(rig, [Query("aggregate", sql)] * 7)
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
