"""Command-line arguments that the benchmarks share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from testbed import CHECKOUT


def within(low: float, high: float, kind: type[float] = float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low} and {high}")
        return value

    return number


def add_output(parser: argparse.ArgumentParser) -> None:
    """Adds --output. The folder is made at once, so that no long run fails at its end."""

    def folder(text: str) -> Path:
        try:
            Path(text).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise argparse.ArgumentTypeError(f"cannot create {text}: {error.strerror}") from error
        return Path(text)

    default = str(CHECKOUT / "bench-results")
    parser.add_argument("--output", type=folder, default=default, help="a folder (bench-results)")
