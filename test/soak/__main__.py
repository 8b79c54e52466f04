"""`make soak`: runs one soak on throw-away servers, and prints what it met."""

from __future__ import annotations

import argparse
import random

from soak.run import CACHE_SIZE, Plan, Soak
from testbed import Server, Site, Workspace, console
from testbed.console import say, size


def parse_arguments() -> Plan:
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=random.randrange(10_000))
    parser.add_argument("--pause", type=float, default=Plan.pause, help="seconds between queries")
    parser.add_argument("--calm", type=float, default=Plan.calm, help="seconds between faults")
    options = parser.parse_args()
    if options.minutes <= 0 or options.pause < 0 or options.calm < 0:
        parser.error("times must be positive")
    return Plan(60 * options.minutes, options.seed, options.pause, options.calm)


def report(soak: Soak) -> None:
    tallies = {"Queries": soak.outcomes, "Rushes": soak.rush.outcomes, "Faults": soak.faults.struck}
    for title, counts in tallies.items():
        say("\n" + console.table([(title, counts.total()), *sorted(counts.items())]))
    say("\n" + console.table([("Answers that", ""), *sorted(soak.features.items())]))
    figures = [
        ("Commits", soak.history.latest),
        ("delta.cache_size", size(CACHE_SIZE)),
        ("Most cached bytes", size(soak.gauges.most_rows)),
        ("Most in the store's files", size(soak.gauges.most_files)),
        ("Most growth of a warm process", size(soak.gauges.most_growth)),
    ]
    say("\n" + console.table(figures))


def main() -> int:
    plan = parse_arguments()
    say(f"Soaking for {plan.seconds / 60:g} minutes, with SEED={plan.seed}.")
    with Workspace() as workspace:
        repository = Server(workspace, "repository").start().connect()
        cache = Server(workspace, "cache", preload=True).start().connect()
        repository.sql("CREATE EXTENSION delta")
        with Site(repository, cache) as site:
            soak = Soak(site, plan)
            tenths = [0]

            def show_progress(share: float) -> None:
                if (tenth := int(10 * share)) not in tenths:
                    tenths.append(tenth)
                    say(f"{tenth}0%: {soak.outcomes.total()} queries")

            try:
                soak.run(show_progress)
            except Exception:
                say(f"The end of the cache's log:\n{cache.server.log()[-3000:]}")
                raise
            finally:
                report(soak)
    say("\nThe soak passed.")
    return 0


if __name__ == "__main__":
    console.run(main)
