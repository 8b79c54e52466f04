"""A minimal client of PostgreSQL's protocol, for trusted local connections.

A run compares tens of millions of values. Rows therefore stay in their binary form, and sending
is apart from receiving, so that all servers work on a query at once.
"""

from __future__ import annotations

import io
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence

from testbed import Session

HEADER = struct.Struct("!cI")
LENGTH = struct.Struct("!i")
PROTOCOL_3 = 3 << 16


class QueryError(Exception):
    pass


def _message(kind: bytes, body: bytes) -> bytes:
    return kind + LENGTH.pack(len(body) + 4) + body


# Bind with no parameters and binary results, Execute with no row limit, and Sync.
EXECUTE = _message(b"E", bytes(5))
RUN = _message(b"B", b"\0\0" + struct.pack("!4h", 0, 0, 1, 1)) + EXECUTE
SYNC = _message(b"S", b"")
READY = _message(b"Z", b"I")


def values(row: bytes) -> Iterator[bytes]:
    """A row's binary values; NULL is empty."""
    position = 2
    while position < len(row):
        start = position + 4
        position = start + max(LENGTH.unpack_from(row, position)[0], 0)
        yield row[start:position]


class Client:
    def __init__(self, session: Session) -> None:
        """Opens its own connection to the database of `session`."""
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(f"{session.server.workspace.path}/.s.PGSQL.{session.server.port}")
        self._input = io.BufferedReader(socket.SocketIO(self._socket, "rb"), 1 << 18)
        login = f"user\0{session.user}\0database\0{session.dbname}\0\0".encode()
        self._socket.sendall(_message(b"", LENGTH.pack(PROTOCOL_3) + login))
        self.receive()

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def send(self, query: str) -> None:
        parse = _message(b"P", b"\0" + query.encode() + b"\0\0\0")
        self._socket.sendall(parse + RUN + SYNC)

    def receive(self) -> list[bytes]:
        """The rows of the oldest query not yet received."""
        return self._parse(self._input.read)

    def timed(self, query: str) -> tuple[float, list[bytes]]:
        """The seconds until the last byte came, and the rows. Not for use in a transaction."""
        return self._timed(lambda: self.send(query))

    def prepare(self, name: str, query: str) -> None:
        self._socket.sendall(_message(b"P", f"{name}\0{query}\0\0\0".encode()) + SYNC)
        self.receive()

    def timed_prepared(self, name: str, arguments: Sequence[object]) -> tuple[float, list[bytes]]:
        """As `timed`. The arguments are sent as text."""
        texts = [str(argument).encode() for argument in arguments]
        body = f"\0{name}\0".encode() + struct.pack("!2h", 0, len(texts))
        body += b"".join(LENGTH.pack(len(text)) + text for text in texts)
        request = _message(b"B", body + struct.pack("!2h", 1, 1)) + EXECUTE + SYNC
        return self._timed(lambda: self._socket.sendall(request))

    def _timed(self, send: Callable[[], None]) -> tuple[float, list[bytes]]:
        reply = bytearray()
        start = time.perf_counter()
        send()
        while not reply.endswith(READY) and (chunk := self._input.read1()):
            reply += chunk
        return time.perf_counter() - start, self._parse(io.BytesIO(reply).read)

    @staticmethod
    def _parse(read: Callable[[int], bytes]) -> list[bytes]:
        rows, error = [], None
        while len(header := read(HEADER.size)) == HEADER.size:
            kind, length = HEADER.unpack(header)
            body = read(length - 4)
            if kind == b"D":
                rows.append(body)
            elif kind == b"E":
                error = next(f[1:] for f in body.split(b"\0") if f[:1] == b"M").decode()
            elif kind == b"Z":
                if error is None:
                    return rows
                break
        raise QueryError(error or "the server closed the connection")

    def rows(self, query: str) -> list[bytes]:
        self.send(query)
        return self.receive()

    def text(self, query: str) -> str:
        """The only value, which must be of type text."""
        [[value]] = map(values, self.rows(query))
        return value.decode()
