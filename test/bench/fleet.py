"""Measures five caches, alone and cooperating, on the Wisconsin workload or a SkyServer log."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import catalogue, wisconsin, workloads
from bench.arguments import add_output, within
from bench.race import QUERIES_PER_BATCH
from bench.teams import Trial
from bench.wisconsin import CLIENTS
from testbed import Server, Workspace, console
from testbed.console import progress, say, size
from testbed.relay import hasten_relays

Point = tuple[str, dict[str, dict[str, Any]]]


def points(text: str) -> list[tuple[int, int]]:
    pairs = [point.split(":") for point in text.split(",")]
    if not all(len(pair) == 2 and all(map(str.isdecimal, pair)) for pair in pairs):
        raise argparse.ArgumentTypeError(f'"{text}" is not a list of MEGABYTES:UPDATES')
    return [(int(megabytes), int(updates)) for megabytes, updates in pairs]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench.fleet", description=__doc__)
    add = parser.add_argument
    add("--scale", type=within(0.001, 1), default=0.1, help="of the table and the caches (0.1)")
    add("--seed", type=int, default=1)
    add("--sessions", type=within(1, math.inf, int), default=2, help="of 50 queries a client (2)")
    add(
        "--points", type=points, default="64:0,128:0,192:0,64:75,64:150",
        help="each cache's megabytes at scale 1, and updates a session (%(default)s)",
    )
    add("--log", type=Path, help="run skyserver on this CSV file of boxes, instead of wisconsin")
    add("--offset", type=within(0, math.inf, int), default=0, help="queries of the log to skip")
    add("--queries", type=within(1, math.inf, int), default=8000, help="of the log (8000)")
    add_output(parser)
    return parser.parse_args()


def run_wisconsin(workspace: Workspace, arguments: argparse.Namespace) -> Iterator[Point]:
    say(f"Loading {wisconsin.ROWS * arguments.scale:,.0f} rows, and starting the caches")
    quick_load = {"wal_level": "minimal", "max_wal_senders": 0, "work_mem": "256MB"}
    repository = Server(workspace, "repository", catalogue.SETTINGS | quick_load).start().connect()
    repository.sql("CREATE EXTENSION delta")
    wisconsin.create(repository, arguments.scale)
    trial = Trial(repository)
    for megabytes, updates in arguments.points:
        trial.start_cold("wisconsin", round(megabytes * arguments.scale * 1024))
        workload = wisconsin.Workload(arguments.scale, arguments.seed)
        for _ in progress(range(arguments.sessions), "session", arguments.sessions):
            for client, query in workload.session():
                trial.ask(client, workloads.Query("range", query))
            for update in workload.updates(updates):
                repository.sql(update)
        yield f"wisconsin, {megabytes * arguments.scale:g} MB, {updates} updates", trial.results()


def run_skyserver(workspace: Workspace, arguments: argparse.Namespace) -> Iterator[Point]:
    queries = workloads.skyserver(arguments.log, arguments.offset, arguments.queries)
    sessions = workloads.sessions(arguments.log)[arguments.offset:]
    repository = catalogue.start_repository(workspace, every=round(1 / arguments.scale))
    telescope = catalogue.Telescope(repository, math.ceil(len(queries) / QUERIES_PER_BATCH))
    catalogue.publish_stars(repository)
    trial = Trial(repository)
    trial.start_cold("star", telescope.final_bytes // 5 // 1024)
    for number, query in enumerate(progress(queries, "query", len(queries))):
        if number % QUERIES_PER_BATCH == 0:
            telescope.observe()
        trial.ask(sessions[number] % CLIENTS, query)
    yield f"skyserver, offset {arguments.offset}, {len(queries)} queries", trial.results()


def report(title: str, teams: dict[str, dict[str, Any]]) -> None:
    plain, one = teams["no cache"], teams["one cache"]
    rows = [
        (
            name, size(team["repository"]), f"{team['repository'] / one['repository']:.2f}",
            size(team["peers"]), f"{team['median_seconds'] / plain['median_seconds']:.2f}",
            f"{100 * team['money']:.4f}",
        )
        for name, team in teams.items()
    ]
    heading = (title, "repository", "÷ one cache", "peers", "time ÷ no cache", "cents")
    say(f"\n{console.table([heading, *rows])}\n")


def main() -> int:
    arguments = parse_arguments()
    path = arguments.output / f"fleet-{'skyserver' if arguments.log else 'wisconsin'}.json"
    hasten_relays()
    document: dict[str, object] = {"arguments": vars(arguments)}
    run = run_skyserver if arguments.log else run_wisconsin
    with Workspace() as workspace:
        for title, teams in run(workspace, arguments):
            report(title, teams)
            document[title] = teams
            path.write_text(json.dumps(document, indent=1, default=str) + "\n")
    say(f"Every answer equals the repository's. Wrote {path}")
    return 0


if __name__ == "__main__":
    console.run(main)
