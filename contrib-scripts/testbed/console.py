"""What the demo and the benchmark print, and how they end."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, TypeVar

from tqdm import tqdm

T = TypeVar("T")


class Failure(Exception):
    """A fault that its message explains, with no need for a traceback."""


def run(main: Callable[[], int]) -> NoReturn:
    """Exits with `main`'s status. Ctrl-C and SIGTERM unwind it, so that it cleans up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\nInterrupted. The servers are gone.", file=sys.stderr)
        sys.exit(130)
    except Failure as failure:
        sys.exit(f"error: {failure}")


def say(text: str = "") -> None:
    """Prints above any progress bar."""
    tqdm.write(text)
    sys.stdout.flush()


def progress(items: Iterable[T], unit: str, total: int | None = None) -> Iterable[T]:
    """Shows a bar, which is redrawn seldom when it goes to a file."""
    interval = 0.1 if sys.stderr.isatty() else 10
    bar: Iterable[T] = tqdm(items, unit=unit, total=total, mininterval=interval, ncols=80)
    return bar


def size(count: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} B"


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first column is aligned left, and the others right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *others = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip()
        for row in cells
    )
