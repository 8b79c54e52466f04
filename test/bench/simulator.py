"""Runs the delta-simulate of this checkout."""

from __future__ import annotations

import csv
import subprocess

from testbed import CHECKOUT


def simulate(*arguments: str) -> str:
    return subprocess.check_output([CHECKOUT / "build" / "delta-simulate", *arguments], text=True)


def records(*arguments: str) -> list[dict[str, str]]:
    """The rows of a run that prints CSV."""
    return list(csv.DictReader(simulate(*arguments).splitlines()))
