"""A process's private memory, from Linux's /proc. Shared buffers and libraries are left out."""

from __future__ import annotations

import re
import threading
from pathlib import Path


def private_bytes(pid: int) -> int:
    [kilobytes] = re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kilobytes) * 1024


class PeakMemory:
    """Samples some processes while a block runs, and gives the highest figure for each."""

    def __init__(self, *pids: int) -> None:
        self._pids = pids
        self._peaks = [private_bytes(pid) for pid in pids]
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample)

    def __enter__(self) -> list[int]:
        self._sampler.start()
        return self._peaks

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()

    def _sample(self) -> None:
        while not self._done.wait(0.005):
            for place, pid in enumerate(self._pids):
                self._peaks[place] = max(self._peaks[place], private_bytes(pid))
