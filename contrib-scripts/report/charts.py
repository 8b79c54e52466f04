"""Draws the savings over time, and the share of each route."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from datetime import timedelta

from report.cache import Record
from report.markup import Markup, label, points, svg, tag

WIDTH, HEIGHT = 470, 190
LEFT, RIGHT, TOP, BOTTOM = 84, WIDTH - 4, 10, HEIGHT - 24


def savings(history: list[Record], figure: str, show: Callable[[float], str]) -> Markup:
    """Running totals of `figure`, "bytes" or "cost": what was spent, and what was saved."""
    start, end = history[0]["started_at"], history[-1]["ended_at"]
    totals: dict[str, list[float]] = {
        style: list(itertools.accumulate((period[column] for period in history), initial=0))
        for style, column in (("spent", figure), ("saved", f"{figure}_saved"))
    }
    low = min(totals["spent"] + totals["saved"])
    high = max(totals["spent"] + totals["saved"]) or 1

    def height(value: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low)

    def line(values: list[float]) -> str:
        # Nothing happened between periods, so the line is level there.
        return points(
            (LEFT + (RIGHT - LEFT) * ((period[edge] - start) / (end - start)), height(value))
            for period, pair in zip(history, itertools.pairwise(values))
            for edge, value in zip(("started_at", "ended_at"), pair)
        )

    parts = []
    # A mark too close to zero would cover zero's.
    for mark in [0, *(m for m in (low, high / 2, high) if abs(height(m) - height(0)) > 14)]:
        y = height(mark)
        parts.append(tag("line", x1=LEFT, x2=RIGHT, y1=y, y2=y, class_="rule"))
        parts.append(label(show(mark), LEFT - 6, y + 4, "end"))
    parts += [tag("polyline", points=line(totals[style]), class_=style) for style in totals]
    clock = "%H:%M:%S" if end - start < timedelta(hours=12) else "%Y-%m-%d %H:%M"
    parts.append(label(f"{start:{clock}}", LEFT, HEIGHT - 6, "start"))
    parts.append(label(f"{end:{clock}} UTC", RIGHT, HEIGHT - 6, "end"))
    return svg(WIDTH, HEIGHT, f"{figure} saved over time", *parts)


def route_shares(queries: Mapping[str, float]) -> Markup:
    width, x = 960, 0.0
    bars = []
    for route, count in queries.items():
        length = width * count / sum(queries.values())
        bars.append(tag("rect", tag("title", route), x=x, width=length, height=22, class_=route))
        x += length
    return svg(width, 22, "share of each route", *bars)
