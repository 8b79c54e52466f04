"""Checks that includes point one way, and that the pure core has none of PostgreSQL's."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

# A folder may include its own headers, and those of the folders before it.
PURE = ["space", "coverage", "wire", "policy", "ring", "simulator"]
LAYERS = PURE + [
    "pg", "repository", "remote", "archive", "journal", "store", "fleet", "pool", "planner",
    "footprint", "local", "routing", "executor", "inspect",
]


def faults(path: Path) -> Iterator[str]:
    folder = path.parent.name
    if folder not in LAYERS:
        yield f"the folder {folder} has no place in LAYERS"
        return
    allowed = LAYERS[: LAYERS.index(folder) + 1]
    for header in re.findall(r'^#include "(.*)"', path.read_text(), re.MULTILINE):
        own = header.startswith("delta/")
        if header.split("/")[1] not in allowed if own else folder in PURE:
            yield f"{folder} may not include {header}"


def main() -> int:
    paths = sorted([*CHECKOUT.glob("include/delta/*/*.h"), *CHECKOUT.glob("src/*/*.cpp")])
    found = [f"{path.relative_to(CHECKOUT)}: {fault}" for path in paths for fault in faults(path)]
    for fault in found:
        print(fault)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
