"""Measures the bytes that Delta and its peers move for the same queries on Tycho-2."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import catalogue, report, workloads
from bench.arguments import add_output, within
from bench.contestants import Checksum, Contestant, Delta, LogicalReplica, PostgresFdw
from bench.race import QUERIES_PER_BATCH, Race
from testbed import Server, Session, Workspace, console
from testbed.console import Failure, say, size
from testbed.relay import hasten_relays

PEERS = {"postgres_fdw": PostgresFdw, "logical": LogicalReplica}
SURVEY_QUERIES = 6000


def contestant_names(text: str) -> list[str]:
    names = list(dict.fromkeys(text.split(",")))
    for name in names:
        if not re.fullmatch(r"\w+(@\d*\.?\d+)?", name):
            raise argparse.ArgumentTypeError(f'"{name}" is not a name, or a POLICY@SHARE')
    return names


def setting(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name, value


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    add = parser.add_argument
    add("--log", type=Path, help="run skyserver on this CSV file of boxes, instead of survey")
    add("--offset", type=within(0, math.inf, int), default=0, help="queries of the log to skip")
    add("--seed", type=int, default=1, help="survey's seed (1)")
    add("--queries", type=within(1, math.inf, int), help=f"({SURVEY_QUERIES}, or the whole log)")
    add("--scale", type=within(0.001, 1), default=1.0, help="share of the stars, for trials (1)")
    add("--share", type=within(0, 100), default=0.2, help="cache size over final table size (0.2)")
    add(
        "--with", dest="names", type=contestant_names,
        default="adaptive,vcover,postgres_fdw,logical,floor",
        help="any POLICY or POLICY@SHARE of Delta, postgres_fdw, logical, floor (%(default)s)",
    )
    add("--depth", type=int, help="of the publication (chosen by delta.publish)")
    add("--set", type=setting, action="append", default=[], help="NAME=VALUE, on Delta's caches")
    add("--timed", action="store_true", help="ask one server at a time, and report times too")
    add_output(parser)
    return parser.parse_args()


def choose_workload(arguments: argparse.Namespace) -> tuple[str, list[workloads.Query]]:
    if arguments.log:
        queries = workloads.skyserver(arguments.log, arguments.offset, arguments.queries)
        name = f"skyserver, offset {arguments.offset}"
    else:
        queries = workloads.survey(arguments.seed, arguments.queries or SURVEY_QUERIES)
        name = f"survey, seed {arguments.seed}"
    scale = f", scale {arguments.scale}" if arguments.scale < 1 else ""
    return f"{name}, {len(queries)} queries, share {arguments.share}{scale}", queries


def check_policies(workspace: Workspace, names: list[str]) -> None:
    """Asks the build itself which policies there are, before anything slow is done."""
    server = Server(workspace, "probe", preload=True).start()
    with server.connect() as session:
        policies = session.value("SELECT enumvals FROM pg_settings WHERE name = 'delta.policy'")
    server.remove()
    known = [*policies, "checksum"]
    for name in names:
        if name.partition("@")[0] not in known:
            raise Failure(f'no contestant "{name}"; choose from {", ".join([*known, *PEERS])}')


def enter(
    name: str, repository: Session, password: str, table_bytes: int, arguments: argparse.Namespace
) -> Contestant:
    if name in PEERS:
        return PEERS[name](name, repository, password)
    policy, _, share = name.partition("@")
    kilobytes = int(float(share or arguments.share) * table_bytes / 1024)
    settings: dict[str, object] = {"delta.cache_size": f"{kilobytes}kB"}
    if policy == "checksum":
        return Checksum(name, repository, password, settings | dict(arguments.set))
    settings["delta.policy"] = policy
    return Delta(name, repository, password, settings | dict(arguments.set))


def prepare(workspace: Workspace, queries: int, arguments: argparse.Namespace) -> Race:
    names = [name for name in arguments.names if name != "floor"]
    if policies := [name for name in names if name not in PEERS]:
        check_policies(workspace, policies)
    repository = catalogue.start_repository(workspace, every=round(1 / arguments.scale))
    telescope = catalogue.Telescope(repository, math.ceil(queries / QUERIES_PER_BATCH))
    say(f"The table grows to {telescope.final_rows:,} stars, {size(telescope.final_bytes)}")
    if policies:
        catalogue.publish_stars(repository, arguments.depth)
    say(f"Starting {', '.join(names)}")
    password = secrets.token_hex(16)
    contestants = [enter(n, repository, password, telescope.final_bytes, arguments) for n in names]
    # Not a `with` block, which would make Ctrl-C wait for the replica's first copy.
    threads = ThreadPoolExecutor(max(len(contestants), 1))
    for starting in [threads.submit(contestant.start) for contestant in contestants]:
        starting.result()
    return Race(repository, telescope, contestants, arguments.timed)


def main() -> int:
    arguments = parse_arguments()
    title, queries = choose_workload(arguments)
    hasten_relays()
    start = time.monotonic()
    with Workspace() as workspace:
        race = prepare(workspace, len(queries), arguments)
        race.run(queries)
        entries = report.results(race, with_floor="floor" in arguments.names)
    document = {
        "workload": title,
        "arguments": vars(arguments),
        "cores": os.cpu_count(),
        "seconds": round(time.monotonic() - start),
        "contestants": entries,
    }
    stem = title.replace(", ", "-").replace(" ", "")
    data, picture = (arguments.output / f"{stem}.{suffix}" for suffix in ("json", "png"))
    data.write_text(json.dumps(document, indent=1, default=str) + "\n")
    report.plot(entries, title, picture)
    say(f"\n{report.tables(entries)}\n\nWrote {data}\n  and {picture}")
    if any(contestant.fault for contestant in race.contestants):
        return 1
    say(f"All {len(queries):,} answers of each contestant equal the repository's.")
    return 0


if __name__ == "__main__":
    console.run(main)
