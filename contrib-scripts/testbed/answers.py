"""Compares an answer with the repository's."""

from __future__ import annotations

import math
from collections.abc import Sequence

from testbed.session import Row


def difference(
    answer: Sequence[Row], truth: Sequence[Row], *, ordered: bool = False, tolerance: float = 0
) -> str | None:
    """Says how `answer` differs from `truth`, or returns None.

    NaN equals NaN. `tolerance` is relative, for sums of floats, which depend on row order.
    """
    if not ordered:
        answer, truth = sorted(answer, key=repr), sorted(truth, key=repr)
    counts = f"{len(answer)} rows where the repository has {len(truth)}"
    for position, (got, wanted) in enumerate(zip(answer, truth)):
        if not _same(got, wanted, tolerance):
            return f"{counts}; row {position} is {got!r}, not {wanted!r}"
    return None if len(answer) == len(truth) else counts


def _same(got: object, wanted: object, tolerance: float) -> bool:
    if repr(got) == repr(wanted):
        return True
    if isinstance(got, tuple) and isinstance(wanted, tuple):
        return len(got) == len(wanted) and all(_same(a, b, tolerance) for a, b in zip(got, wanted))
    if tolerance and isinstance(got, float) and isinstance(wanted, float):
        return math.isclose(got, wanted, rel_tol=tolerance)
    return False
