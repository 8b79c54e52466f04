"""Repeats the elastic cache paper's experiments, in the simulator and on real nodes.

`make bench-pool` prints the figures of the pool's section in docs/benchmarks.md.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import random
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from bench import simulator
from testbed import Etcd, Relay, Server, Session, Workspace, console
from testbed.console import Failure, say
from testbed.pool import Provider

Slices = list[dict[str, int]]

PAPER = {"--fixed 2": "86.9%", "--fixed 4": "74.4%", "--fixed 8": "50.25%", "": "5.75%"}
WINDOWS = [50, 100, 200, 400]

# The pool counts 69 bytes more than a text's length, so each result takes 1 kB.
SHORELINE = """
CREATE EXTENSION delta;
CREATE FUNCTION plain(lat float8, lon float8, day date) RETURNS text IMMUTABLE
  RETURN rpad(lat::text || ' ' || lon::text || ' ' || (day - date '2010-01-01')::text, 955, '~');
CREATE FUNCTION shoreline(lat float8, lon float8, day date) RETURNS text IMMUTABLE LANGUAGE plpgsql
  AS $$ BEGIN RAISE NOTICE 'ran'; RETURN plain(lat, lon, day); END $$;
SELECT delta.memoize('shoreline(float8, float8, date)', 'lat, lon, day');
"""
ARGUMENTS = "30 + mod(n, 16), -90 + mod(n / 16, 16), date '2010-01-01' + n / 256"


def simulate(options: str) -> Slices:
    rows = simulator.records("--pool", *options.split())
    return [{name: int(value) for name, value in row.items()} for row in rows]


def miss_rate(slices: Slices) -> str:
    return f"{sum(s['misses'] for s in slices) / sum(s['calls'] for s in slices):.2%}"


def mean_nodes(slices: Slices) -> str:
    return f"{statistics.mean(s['nodes'] for s in slices):.1f}"


def simulate_miss_rates() -> None:
    rows: list[list[object]] = [
        ["pool", "paper", "last 25,000", "last 1,000", "all calls", "nodes", "mean nodes"]
    ]
    for options in [*PAPER, "--max-nodes 64"]:
        slices = simulate(options)
        rates = [miss_rate(part) for part in (slices[-25:], slices[-1:], slices)]
        rows.append([options or "elastic", PAPER.get(options, ""), *rates,
                     slices[-1]["nodes"], mean_nodes(slices)])
    say(console.table(rows))


def simulate_bursts(plot: Path | None) -> None:
    runs = {window: simulate(f"--burst --window {window}") for window in WINDOWS}
    rows: list[list[object]] = [["window", "most nodes", "mean nodes", "last nodes", "miss rate"]]
    for window, slices in runs.items():
        nodes = [s["nodes"] for s in slices]
        rows.append([window, max(nodes), mean_nodes(slices), nodes[-1], miss_rate(slices)])
    say(console.table(rows))
    if plot:
        draw(runs, plot)


def draw(runs: dict[int, Slices], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="slice", ylabel="nodes", title="Nodes under the burst")
    axes.axvspan(100, 300, color="0.92", label="250 calls a slice")
    for place, (window, slices) in enumerate(runs.items()):
        # A little apart, so that equal counts stay visible.
        nodes = [s["nodes"] + 0.05 * place for s in slices]
        axes.step([s["slice"] for s in slices], nodes, label=f"window of {window}")
    axes.legend(frameon=False, loc=(0.75, 0.52), fontsize="small")
    figure.savefig(path, dpi=100)


@contextlib.contextmanager
def member(workspace: Workspace, via: Relay | None = None, **settings: object) -> Iterator[Session]:
    named = {f"delta.{name}": value for name, value in settings.items()}
    server = Server(workspace, "cache", named, preload=True, trust_superuser=True).start()
    if via:
        via.target_port = server.port
        server.set("delta.advertise", f"host={server.host} port={via.port} user=postgres")
    with server.connect() as session:
        session.sql(SHORELINE)
        session.settle()
        yield session
    server.remove()


def call(session: Session, numbers: list[int]) -> int:
    """Calls the function in one query, checks every answer, and returns how often it ran."""
    session.notices.clear()
    check = f"bool_and(shoreline({ARGUMENTS}) = plain({ARGUMENTS}))"
    if not session.value(f"SELECT {check} FROM unnest(%s::int[]) n", [numbers]):
        raise Failure("the pool gave a wrong answer")
    return session.notices.count("ran")


def node_count(session: Session) -> int:
    return int(session.value("SELECT count(*) FROM delta.pool_nodes"))


def run_shoreline(cache: Session, shrink: int, draws: random.Random) -> None:
    numbers = [draws.randrange(65536 // shrink) for _ in range(200_000 // shrink)]
    runs = sum(call(cache, numbers[i:i + 50]) for i in range(0, len(numbers), 50))
    cache.settle()
    distinct = sorted(set(numbers))
    needed = math.ceil(len(distinct) / (4096 // shrink))
    say(f"shoreline: {runs} runs for {len(distinct)} distinct arguments "
        f"({runs / len(distinct):.3f}x), on {node_count(cache)} nodes where {needed} are needed; "
        f"calling each once more ran it {call(cache, distinct)} times")


def run_burst(cache: Session, shrink: int, draws: random.Random) -> None:
    counts = []
    start = time.monotonic()
    for number in range(1, 601):
        calls = round((250 if 100 < number <= 300 else 50) / shrink)
        call(cache, [draws.randrange(32768 // shrink) for _ in range(max(1, calls))])
        if number % 50 == 0:
            counts.append(node_count(cache))
        time.sleep(max(0, start + number / 10 - time.monotonic()))
    time.sleep(10.5)
    cache.settle()
    say(f"burst: nodes after every 50 slices {counts}, and {node_count(cache)} once idle")


def time_local_hits(cache: Session) -> None:
    call(cache, list(range(1000)))

    def seconds(expression: str) -> float:
        start = time.perf_counter()
        cache.sql(f"SELECT count({expression}) FROM generate_series(0, 999) n")
        return time.perf_counter() - start

    pairs = [seconds(f"shoreline({ARGUMENTS})") - seconds("n") for _ in range(51)]
    say(f"a hit on this server: {statistics.median(pairs) * 1000:.1f} µs")


def count_round_trips(caller: Session, relay: Relay) -> None:
    call(caller, list(range(1000)))
    for count in (1, 1000):
        with relay.measure() as traffic:
            runs = call(caller, list(range(count)))
        say(f"{count - runs} hits on another node, in one query: {traffic.round_trips} round trips")


def run_on_nodes(shrink: int, seed: int) -> None:
    with Workspace() as workspace:
        with member(workspace) as cache:
            time_local_hits(cache)
        etcd = Etcd(workspace).start()
        with Relay(0) as relay, member(workspace, relay, etcd=etcd.url):
            with member(workspace, etcd=etcd.url) as caller:
                count_round_trips(caller, relay)
        provider = Provider(workspace)
        for experiment, slice_length in [(run_shoreline, "1min"), (run_burst, "100ms")]:
            with member(
                workspace, etcd=etcd.url, etcd_prefix=f"/{experiment.__name__}/",
                pool_provider=provider.command, pool_node_size=f"{4096 // shrink}kB",
                pool_slice=slice_length,
            ) as cache:
                experiment(cache, shrink, random.Random(seed))
            provider.stop_all()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench.pool", description=__doc__)
    parser.add_argument("--only", choices=["simulator", "nodes"])
    parser.add_argument("--shrink", type=int, default=16, choices=[1, 2, 4, 8, 16, 32, 64],
                        help="divides the sizes on real nodes (default: 16)")
    parser.add_argument("--seed", type=int, default=1, help="for the calls on real nodes")
    parser.add_argument("--plot", type=Path, help="where to draw the simulated bursts")
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    if options.only != "nodes":
        simulate_miss_rates()
        simulate_bursts(options.plot)
    if options.only != "simulator":
        run_on_nodes(options.shrink, options.seed)
    return 0


if __name__ == "__main__":
    console.run(main)
