"""Builds HTML and SVG. Every string is escaped, unless `tag` made it."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from report.cache import Point


class Markup(str):
    """Text that goes into the page as it is."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """In an attribute's name, `_` stands for `-`, and is dropped from the end."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{attribute(value)}"'
        for key, value in attributes.items()
    )
    inner = "".join(text if isinstance(text, Markup) else html.escape(text) for text in children)
    return Markup(f"<{name}{listed}>{inner}</{name}>")


def attribute(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else html.escape(str(value))


def svg(width: int, height: int, label: str, *children: Markup) -> Markup:
    return tag("svg", *children, viewBox=f"0 0 {width} {height}", role="img", aria_label=label)


def label(text: str, x: float, y: float, anchor: str = "middle") -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor)


def points(line: Iterable[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in line)


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Each entry is a CSS class and its meaning."""
    keys = (tag("span", tag("i", class_=style), meaning) for style, meaning in entries)
    return tag("p", *keys, class_="legend")


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], style: str = "figures") -> Markup:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body, class_=style), class_="scroll")
