"""Checks that includes point one way, and that the pure core has none of PostgreSQL's."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

# What each component may include, besides itself.
COMPONENTS: dict[str, list[str]] = {
    "core": [],
    "simulator": ["core"],
    "pg": ["core"],
    "repository": ["core", "pg"],
    "writer": ["pg"],
    "source": ["core", "pg", "repository"],
    "cache": ["core", "pg", "source"],
    "cluster": ["core", "pg"],
    "fleet": ["core", "pg", "source", "cache", "cluster"],
    "extension": ["core", "pg", "repository", "source", "cache"],
    "pool": ["core", "pg", "repository", "source", "cluster"],
}
PURE = ["core", "simulator"]

# Within a component, a folder may include its own headers and those of the folders before it.
FOLDERS = {
    "core": ["space", "coverage", "wire", "policy", "decision", "ring", "choice"],
    "source": ["", "remote"],
    "cache": [
        "journal", "store", "planner", "footprint", "local", "routing", "write", "executor",
        "inspect",
    ],
}


def place_of(path: str) -> tuple[str, str]:
    """The component and its folder, which is empty for a file at the component's top."""
    component, *folders, _ = path.split("/")
    return component, folders[0] if folders else ""


def order_for(component: str, folder: str) -> list[str]:
    """Any other folder of source/ is a kind of source, and knows of no other kind."""
    return FOLDERS.get(component, [""]) + ([folder] if component == "source" else [])


def may_include(path: str, header: str) -> bool:
    component, folder = place_of(path)
    if not header.startswith("delta/"):
        return component not in PURE
    its_component, its_folder = place_of(header.removeprefix("delta/"))
    if its_component != component:
        return its_component in COMPONENTS[component]
    order = order_for(component, folder)
    return its_folder in order[: order.index(folder) + 1]


def faults(path: str, text: str) -> Iterator[str]:
    component, folder = place_of(path)
    if component not in COMPONENTS or folder not in order_for(component, folder):
        yield f"its folder has no place in {Path(__file__).name}"
        return
    if component != "pg" and re.search(r"\bPG_(MAJOR)?VERSION", text):
        yield "only pg/ may test the server's version"
    for header in re.findall(r'^#include "(.*)"', text, re.MULTILINE):
        if not may_include(path, header):
            yield f"may not include {header}"


def main() -> int:
    found = [
        f"{file.relative_to(CHECKOUT)}: {fault}"
        for top, pattern in [(CHECKOUT / "include/delta", "*.h"), (CHECKOUT / "src", "*.cpp")]
        for file in sorted(top.rglob(pattern))
        for fault in faults(str(file.relative_to(top)), file.read_text())
    ]
    for fault in found:
        print(fault)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
