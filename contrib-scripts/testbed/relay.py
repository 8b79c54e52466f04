"""A TCP relay that stands in for the wide-area link: it counts, slows, freezes and cuts."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import select
import socket
import sys
import threading
import time
from collections.abc import Iterator

from testbed.server import free_port

CHUNK = 1 << 16
MAX_CHUNKS_IN_FLIGHT = 256


def hasten_relays() -> None:
    """For benchmarks: relays are threads, and must not wait long for Python's lock."""
    sys.setswitchinterval(0.0005)


@dataclasses.dataclass
class Traffic:
    """TCP payload as the cache sees it. A round trip is a reply that follows a request."""

    sent: int = 0
    received: int = 0
    round_trips: int = 0
    connections: int = 0

    @property
    def bytes(self) -> int:
        return self.sent + self.received

    def __sub__(self, earlier: Traffic) -> Traffic:
        return Traffic(
            self.sent - earlier.sent,
            self.received - earlier.received,
            self.round_trips - earlier.round_trips,
            self.connections - earlier.connections,
        )


@dataclasses.dataclass(eq=False)
class _Circuit:
    client: socket.socket
    server: socket.socket
    awaits_reply: bool = False
    open_directions: int = 2

    def sever(self) -> None:
        for end in (self.client, self.server):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Relay:
    """Listens on a free loopback port and forwards to `target_port`, which may be changed."""

    host = "127.0.0.1"

    def __init__(self, target_port: int) -> None:
        self.target_port = target_port
        self.delay = 0.0  # Seconds, each way.
        self.bandwidth: float | None = None  # Bytes a second, for each connection and direction.
        self._traffic = Traffic()
        self._lock = threading.Lock()
        self._circuits: set[_Circuit] = set()
        self._flowing = threading.Event()
        self._flowing.set()
        self._refusing = False
        self._cut_at: int | None = None
        self.port = free_port()
        self._listener = socket.create_server((self.host, self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Relay:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut(stay_down=True)
        self._flowing.set()

    @property
    def traffic(self) -> Traffic:
        """The totals so far."""
        with self._lock:
            return dataclasses.replace(self._traffic)

    @property
    def bytes(self) -> int:
        return self.traffic.bytes

    @contextlib.contextmanager
    def measure(self) -> Iterator[Traffic]:
        """Yields a Traffic that is filled in when the block ends."""
        before, during = self.traffic, Traffic()
        try:
            yield during
        finally:
            vars(during).update(vars(self.traffic - before))

    def freeze(self) -> None:
        """Holds back every byte, with the connections left open, until `restore`."""
        self._flowing.clear()

    def cut(self, stay_down: bool = False) -> None:
        """Breaks the open connections. With `stay_down`, new ones too, until `restore`."""
        with self._lock:
            self._refusing = stay_down
            for circuit in self._circuits:
                circuit.sever()

    def cut_after(self, received: int) -> None:
        """Breaks one connection in mid-reply, once so many more bytes have reached the cache."""
        with self._lock:
            self._cut_at = self._traffic.received + received

    def restore(self) -> None:
        """Ends a freeze or a cut."""
        self._refusing = False
        self._cut_at = None
        self._flowing.set()

    def _accept(self) -> None:
        while True:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            try:
                self._connect(client)
            except OSError:
                client.close()

    def _connect(self, client: socket.socket) -> None:
        with self._lock:
            if self._refusing:
                raise ConnectionRefusedError
            circuit = _Circuit(client, socket.create_connection((self.host, self.target_port)))
            self._circuits.add(circuit)
            self._traffic.connections += 1
        for end in (circuit.client, circuit.server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for outbound in (True, False):
            threading.Thread(target=self._serve, args=(circuit, outbound), daemon=True).start()

    def _serve(self, circuit: _Circuit, outbound: bool) -> None:
        ends = (circuit.client, circuit.server)
        source, sink = ends if outbound else reversed(ends)
        try:
            for chunk in self._delayed(source):
                if self.bandwidth:
                    time.sleep(len(chunk) / self.bandwidth)
                self._flowing.wait()
                passed = self._count(circuit, outbound, len(chunk))
                sink.sendall(chunk[:passed])
                if passed < len(chunk):
                    raise ConnectionAbortedError
            self._flowing.wait()
            sink.shutdown(socket.SHUT_WR)
        except OSError:
            circuit.sever()
        with self._lock:
            circuit.open_directions -= 1
            if circuit.open_directions == 0:
                self._circuits.remove(circuit)
                source.close()
                sink.close()

    def _delayed(self, source: socket.socket) -> Iterator[memoryview]:
        """Chunks, each `delay` after it was read. Reading goes on meanwhile, as on a long wire."""
        in_flight: collections.deque[tuple[float, memoryview]] = collections.deque()
        readable = select.poll()
        readable.register(source, select.POLLIN)
        ended = False
        while in_flight or not ended:
            if in_flight:
                wait = in_flight[0][0] - time.monotonic()
                full = ended or len(in_flight) >= MAX_CHUNKS_IN_FLIGHT
                if wait <= 0 or full or not readable.poll(wait * 1000):
                    due, chunk = in_flight.popleft()
                    if (rest := due - time.monotonic()) > 0:
                        time.sleep(rest)
                    yield chunk
                    continue
            if data := source.recv(4096 if self.bandwidth else CHUNK):
                in_flight.append((time.monotonic() + self.delay, memoryview(data)))
            else:
                ended = True

    def _count(self, circuit: _Circuit, outbound: bool, size: int) -> int:
        """Counts a chunk before its receiver can act on it, and returns how much may pass."""
        with self._lock:
            if outbound:
                self._traffic.sent += size
            else:
                if self._cut_at is not None and self._traffic.received + size > self._cut_at:
                    size, self._cut_at = self._cut_at - self._traffic.received, None
                self._traffic.received += size
                self._traffic.round_trips += circuit.awaits_reply
            circuit.awaits_reply = outbound
        return size
