"""Repeats the experiments of the Delta and bypass-yield papers with delta-simulate.

`make bench-papers` prints the tables of docs/benchmarks.md.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

from bench import simulator
from bench.arguments import within
from testbed import console

DELTA_POLICIES = ["replica", "benefit", "vcover", "static", "adaptive"]
BYPASS_POLICIES = ["gds", "rate_profile", "online_by", "space_eff_by", "static", "adaptive"]
UNITS = [("tables", "together"), ("columns", "apart")]

# A row's label, the generator's options, and the replay's.
Case = tuple[str, str, str]


class Laboratory:
    """Runs cases over several seeds, and generates each trace once."""

    def __init__(self, folder: Path, seeds: int) -> None:
        self.folder = folder
        self.seeds = range(1, seeds + 1)
        self.traces: dict[tuple[str, int], Path] = {}

    def trace(self, recipe: str, seed: int) -> Path:
        if (recipe, seed) not in self.traces:
            path = self.traces[recipe, seed] = self.folder / f"{len(self.traces)}.trace"
            path.write_text(simulator.simulate(*f"--generate {recipe} --seed {seed}".split()))
        return self.traces[recipe, seed]

    def medians(self, recipe: str, options: str, policies: list[str]) -> list[float]:
        """Each policy's cost as a share of nocache's."""
        shares = defaultdict(list)
        for seed in self.seeds:
            arguments = f"--csv --seed {seed} --policy {','.join(policies)} {options}".split()
            for row in simulator.records(*arguments, str(self.trace(recipe, seed))):
                shares[row["policy"]].append(share_of_nocache(row))
        return [statistics.median(shares[policy]) for policy in policies]

    def table(self, heading: str, policies: list[str], cases: list[Case]) -> None:
        print_row([heading, *(f"`{policy}`" for policy in policies)])
        print("|---" + "|--:" * len(policies) + "|")
        for label, recipe, options in cases:
            print_row([label, *map(figure, self.medians(recipe, options, policies))])
        print()


def share_of_nocache(row: dict[str, str]) -> float:
    share = float(row["vs_nocache"])
    if row["policy"] == "replica":  # The paper leaves out its first copy.
        return share * float(row["pulled"]) / float(row["cost"])
    return share


def figure(share: float) -> str:
    decimals = 0 if share >= 10 else 2 if share >= 0.1 else 3 if share >= 0.01 else 4
    return f"{share:.{decimals}f}"


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def delta_paper(laboratory: Laboratory) -> None:
    laboratory.table("Queries", DELTA_POLICIES, [
        ("20,000", "sky", "--cache-size 20% --depth 4"),
        ("100,000", "sky --queries 100000", "--cache-size 20% --depth 4"),
    ])
    laboratory.table("Objects", DELTA_POLICIES, [
        (f"{8 * 4**depth:,}", "sky", f"--cache-size 30% --depth {depth}") for depth in range(6)
    ])
    laboratory.table("Cache size", DELTA_POLICIES, [
        (size, "sky", f"--cache-size {size} --depth 4") for size in ("2%", "5%", "10%", "20%")
    ])
    laboratory.table("Updates", DELTA_POLICIES, [
        (f"{count:,}", f"sky --updates {count}", "--cache-size 30% --depth 4")
        for count in (10_000, 30_000, 90_000)
    ])


def bypass_yield_paper(laboratory: Laboratory) -> None:
    laboratory.table("Unit, cache size", BYPASS_POLICIES, [
        (f"{unit}, {size}", "schema", f"--columns {columns} --cache-size {size}")
        for unit, columns in UNITS
        for size in ("10%", "30%", "50%", "100%")
    ])
    laboratory.table("500,000 queries, 30%", BYPASS_POLICIES, [
        (unit, "schema --queries 500000", f"--columns {columns} --cache-size 30%")
        for unit, columns in UNITS
    ])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench.papers", description=__doc__)
    parser.add_argument(
        "--seeds", type=within(1, 1000, int), default=3, help="how many to take the median of (3)"
    )
    return parser.parse_args()


def main() -> int:
    seeds = parse_arguments().seeds
    with tempfile.TemporaryDirectory() as folder:
        laboratory = Laboratory(Path(folder), seeds)
        delta_paper(laboratory)
        bypass_yield_paper(laboratory)
    return 0


if __name__ == "__main__":
    console.run(main)
