"""Figures as people read them."""

from __future__ import annotations

import math
from dataclasses import dataclass

UNKNOWN = "–"


def size(count: float | None) -> str:
    if count is None:
        return UNKNOWN
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(count) >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} B"


def whole(count: float | None) -> str:
    return UNKNOWN if count is None else f"{count:,.0f}"


def share(part: float, total: float) -> str:
    return f"{part / total:.0%}" if total else UNKNOWN


@dataclass(frozen=True)
class Money:
    """Shows a cost, which is bytes times their server's byte_cost."""

    gigabyte_price: float | None
    currency: str

    @property
    def name(self) -> str:
        return "Cost" if self.gigabyte_price is None else "Money"

    @property
    def basis(self) -> str:
        if self.gigabyte_price is None:
            return (
                "Cost is bytes times the foreign server's byte_cost option. "
                "To see money, give delta-report a --price."
            )
        return (
            f"Money is {self.currency}{self.gigabyte_price:g} for a GB, "
            "times the foreign server's byte_cost option."
        )

    def in_cents(self, cost: float) -> str:
        """For a column, where a row of zeros would be hard to read."""
        is_tiny = self.gigabyte_price is not None and 0 < cost * self.gigabyte_price < 1e7
        return f"< {self.currency}0.01" if is_tiny else self(cost)

    def __call__(self, cost: float) -> str:
        if self.gigabyte_price is None:
            return whole(cost) if abs(cost) >= 100 else f"{cost:.3g}"
        amount = abs(cost) * self.gigabyte_price / 1e9
        # A young cache has saved fractions of a cent.
        decimals = max(2, 1 - math.floor(math.log10(amount))) if amount else 2
        return f"{'-' if cost < 0 else ''}{self.currency}{amount:,.{decimals}f}"
