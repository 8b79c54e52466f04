"""Watches the cache's size, files and memory."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

import psycopg

from testbed import Session
from testbed.console import Failure, size

# The store allows itself 8 MB. The rest is for its catalog, and the batch that passes the limit.
FILE_ALLOWANCE = 12 << 20
MEMORY_ALLOWANCE = 4 << 20

SIZES = r"""
SELECT (SELECT coalesce(sum(bytes), 0) FROM delta.store_object),
       (SELECT sum(pg_total_relation_size(oid)) FROM pg_class
        WHERE relnamespace = 'delta'::regnamespace AND relname LIKE 'store\_%' AND relkind = 'r')
"""
PROCESSES = """
SELECT pid, backend_type FROM pg_stat_activity
WHERE backend_type = 'client backend' OR backend_type LIKE 'delta %'
"""


def private_memory(pid: int) -> int | None:
    with contextlib.suppress(OSError):
        if found := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024
    return None


class Gauges:
    def __init__(self, session: Session, cache_size: int) -> None:
        self.session = session
        self.cache_size = cache_size
        self.most_rows = 0
        self.most_files = 0
        self.most_growth = 0
        self._memory: dict[int, int] = {}

    def read_sizes(self) -> None:
        with contextlib.suppress(psycopg.OperationalError):
            [(rows, files)] = self.session.sql(SIZES)
            self.most_rows = max(self.most_rows, int(rows))
            self.most_files = max(self.most_files, int(files))
        if self.most_rows > self.cache_size:
            raise Failure(f"the cached rows take {size(self.most_rows)}")
        if self.most_files > 2 * self.cache_size + FILE_ALLOWANCE:
            raise Failure(f"the store's files take {size(self.most_files)}")

    def read_memory(self) -> None:
        """Each process is held to what it had when it was first read."""
        for pid, kind in self.session.sql(PROCESSES):
            if (memory := private_memory(pid)) is None:
                continue
            growth = memory - self._memory.setdefault(pid, memory)
            self.most_growth = max(self.most_growth, growth)
            if growth > MEMORY_ALLOWANCE:
                raise Failure(f"the memory of a {kind} grew by {size(growth)}")
