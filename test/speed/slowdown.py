"""Ten runs of a form of query, with the guard, beside shipping them."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator

from bench.client import Client
from bench.race import check_answer
from bench.workloads import Query
from speed.rig import Rig
from speed.timing import Comparison
from testbed import Session

RUNS = 10
SLOWDOWN = 3
SLACK = 0.1

Form = Callable[[random.Random], str]


def box(draw: random.Random, alias: str, side: float) -> str:
    ra, dec = draw.uniform(0, 360 - side), draw.uniform(-60, 60 - side)
    return (
        f"{alias}.ra BETWEEN {ra:.3f} AND {ra + side:.3f}"
        f" AND {alias}.dec BETWEEN {dec:.3f} AND {dec + side:.3f}"
    )


def page(draw: random.Random) -> str:
    return f"SELECT id, vt FROM star WHERE id > {draw.randrange(20_000)} ORDER BY id LIMIT 50"


def correlated(draw: random.Random) -> str:
    return (
        "SELECT a.id, (SELECT count(*) FROM star b WHERE b.hip = a.hip)"
        f" FROM star a WHERE {box(draw, 'a', 3)}"
    )


def moving_pairs(draw: random.Random) -> str:
    return (
        "SELECT a.id, b.id FROM star a, star b WHERE q3c_join_pm(a.ra, a.dec, a.pmra, a.pmdec,"
        f" 1, 2000, b.ra, b.dec, 2020, 30, 0.01) AND {box(draw, 'a', 1)}"
    )


# Generated forms are every shape over every filter.
FILTERS: dict[str, Form] = {
    "a small box": lambda draw: box(draw, "a", 1),
    "a large box": lambda draw: box(draw, "a", 20),
    "a strip": lambda draw: "a.dec BETWEEN {0} AND {0} + 0.02".format(draw.randrange(-60, 60)),
    "a range of ids": lambda draw: "a.id BETWEEN {0} AND {0} + 300".format(draw.randrange(20_000)),
    "an indexed column": lambda draw: f"a.hip = {draw.randrange(1, 100_000)}",
}
SHAPES = {
    "rows": "SELECT a.id, a.ra, a.dec, a.vt FROM star a WHERE {}",
    "the brightest": "SELECT a.id, a.vt FROM star a WHERE {} ORDER BY a.vt, a.id LIMIT 20",
    "a count": "SELECT count(*), max(a.vt) FROM star a WHERE {}",
    "a self-join": "SELECT a.id, b.vt FROM star a JOIN star b ON b.id = a.id + 1 WHERE {}",
    "a semi-join": (
        "SELECT a.id FROM star a WHERE {} AND EXISTS (SELECT FROM star b WHERE b.hip = a.hip + 1)"
    ),
}


def ten_runs(rig: Rig, cache: Session, form: Form) -> tuple[float, float]:
    """The seconds of all runs together, through the cache and shipped, in turns."""
    draw = random.Random(1)
    with cache.connect() as first, cache.connect() as second:
        delta, shipping = Client(first), Client(second)
        shipping.rows("SET delta.enabled = off")
        for client in (delta, shipping):
            client.rows("SELECT id FROM star WHERE ra = 1 AND dec = 1")  # Connects.
        totals = {delta: 0.0, shipping: 0.0}
        for run in range(RUNS):
            query = Query("rows", form(draw))
            truth = rig.oracle.rows(query.sql)
            for client in sorted(totals, key=lambda each: (each is delta) == (run % 2 == 0)):
                seconds, rows = client.timed(query.sql)
                check_answer(query, rows, truth)
                totals[client] += seconds
    return totals[delta], totals[shipping]


def against_promise(work: str, seconds: float, shipping: float) -> Comparison:
    bound = round(SLOWDOWN + SLACK / shipping, 2)
    return Comparison(f"{RUNS} runs: {work}", "shipping", seconds, shipping, target=bound)


def slowdown(rig: Rig) -> Iterator[Comparison]:
    rig.repository.sql("CREATE INDEX star_hip ON star (hip)")
    try:
        caches = {"cold": rig.cold().cache, "held": rig.new_warm()}
        caches["cold"].sql("ANALYZE star")
        for work, form, state in [
            ("a page by id", page, "cold"),
            ("a page by id", page, "held"),
            ("a correlated lookup", correlated, "held"),
            ("q3c_join_pm", moving_pairs, "held"),
        ]:
            yield against_promise(f"{work}, {state}", *ten_runs(rig, caches[state], form))

        for state, cache in caches.items():
            generated = [
                against_promise(
                    f"the worst generated form, {state} ({shape} by {name})",
                    *ten_runs(rig, cache, lambda draw: sql.format(condition(draw))),
                )
                for shape, sql in SHAPES.items()
                for name, condition in FILTERS.items()
            ]
            yield max(generated, key=lambda each: each.ratio / (each.target or 1))
    finally:
        rig.repository.sql("DROP INDEX star_hip")
