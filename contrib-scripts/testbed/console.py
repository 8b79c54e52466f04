"""What the demo and the benchmark print, and how they end."""

from __future__ import annotations

import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NoReturn, TypeVar

from tqdm import tqdm

from report import units

T = TypeVar("T")

size = units.size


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
    if sys.stderr.isatty():
        tqdm.write(text)
    else:
        print(text, flush=True)


def progress(items: Iterable[T], unit: str, total: int) -> Iterator[T]:
    """Shows a bar on a terminal, and elsewhere a line for each tenth."""
    if sys.stderr.isatty():
        yield from tqdm(items, unit=unit, total=total, ncols=80)
        return
    start = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if done * 10 // total > (done - 1) * 10 // total:
            say(tqdm.format_meter(done, total, time.monotonic() - start, ncols=80, unit=unit))


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first column is aligned left, and the others right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *others = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip()
        for row in cells
    )
