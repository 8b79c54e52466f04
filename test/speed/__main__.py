"""Times Delta on Tycho-2, beside a local copy, postgres_fdw, or a server without it."""

from __future__ import annotations

import argparse
import dataclasses
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.arguments import add_output, within
from bench.client import QueryError
from speed import (
    answers, crowd, growth, hits, indexes, inserts, keys, misses, overheads, skyserver, slowdown,
    writes,
)
from speed.rig import Rig
from speed.timing import Comparison, duration
from testbed import Workspace, console
from testbed.console import Failure, say
from testbed.relay import hasten_relays

COMPARISONS: dict[str, Callable[[Rig], Iterator[Comparison]]] = {
    "box": hits.box,
    "patch": hits.patch,
    "cone": hits.cone,
    "aggregate": hits.aggregate,
    "curve": keys.curve,
    "indexed": indexes.indexed,
    "slowdown": slowdown.slowdown,
    "ship": misses.ship,
    "miss": misses.miss,
    "remembered": answers.remembered,
    "dashboard": answers.dashboard,
    "skyserver": skyserver.skyserver,
    "load": writes.load,
    "far_insert": inserts.far_insert,
    "writers": writes.writers,
    "insert": overheads.insert,
    "first_write": overheads.first_write,
    "pgbench": overheads.preload,
}
# Each of these yields a table, its heading first.
STUDIES: dict[str, Callable[[Rig], Iterator[list[object]]]] = {
    "throughput": hits.throughput,
    "growth": growth.growth,
    "keys": keys.keys,
    "rates": growth.rates,
    "memory": misses.memory,
    "crowd": crowd.crowd,
}
NAMES = [*COMPARISONS, *STUDIES]


def names(text: str) -> list[str]:
    chosen = list(dict.fromkeys(text.split(",")))
    for name in chosen:
        if name not in NAMES:
            raise argparse.ArgumentTypeError(f'no "{name}"; choose from {", ".join(NAMES)}')
    return chosen


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench-speed", description=__doc__)
    add = parser.add_argument
    add("--only", type=names, default=NAMES, help=f"some of {','.join(NAMES)}")
    add("--scale", type=within(0.01, 1), default=1.0, help="share of the stars and queries (1)")
    add("--log", type=Path, help="the CSV file of boxes that skyserver needs")
    add_output(parser)
    arguments = parser.parse_args()
    if arguments.log and not arguments.log.is_file():
        parser.error(f"there is no file {arguments.log}")
    return arguments


def side_by_side(comparisons: list[Comparison]) -> list[list[object]]:
    rows: list[list[object]] = [["Work", "Delta", "Beside", "Its time", "Ratio", "Target", ""]]
    for each in comparisons:
        times = [duration(each.seconds), each.beside, duration(each.peer_seconds)]
        verdict = "met" if each.target and each.ratio <= each.target else "MISSED"
        target = [f"{each.target}×", verdict] if each.target else ["", ""]
        rows.append([each.work, *times, f"{each.ratio:.3f}×", *target])
    return rows


def main() -> int:
    arguments = parse_arguments()
    hasten_relays()
    comparisons: list[Comparison] = []
    studies: dict[str, list[list[object]]] = {}
    with Workspace() as workspace:
        rig = Rig(workspace, arguments.scale, arguments.log)
        for name in arguments.only:
            say(f"Measuring {name}")
            try:
                if name in STUDIES:
                    studies[name] = list(STUDIES[name](rig))
                    say(console.table(studies[name]))
                    continue
                for comparison in COMPARISONS[name](rig):
                    comparisons.append(comparison)
                    say(console.table(side_by_side([comparison])[1:]))
            except QueryError as error:
                raise Failure(f"{name}: {error}") from error

    document: dict[str, object] = {
        "arguments": vars(arguments),
        "cores": os.cpu_count(),
        "comparisons": [dataclasses.asdict(comparison) for comparison in comparisons],
        "studies": studies,
    }
    path = arguments.output / "speed.json"
    path.write_text(json.dumps(document, indent=1, default=str) + "\n")
    if comparisons:
        say(f"\n{console.table(side_by_side(comparisons))}")
    say(f"\nWrote {path}")
    return 0


if __name__ == "__main__":
    console.run(main)
