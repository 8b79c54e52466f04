"""Reads postgres_fdw's regression script from Debian's source package, statement by statement."""

from __future__ import annotations

import hashlib
import re
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass

from testbed import debian

MAJOR = 15
MEMBER = "contrib/postgres_fdw/sql/postgres_fdw.sql"

TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/) | (?P<command>^\\[^\n]*) | (?P<end>;)
    | '[^']*' | "[^"]*" | (?P<tag>\$\w*\$).*?(?P=tag) | \w+ | .""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
COPY_DATA = re.compile(r".*?^\\\.$", re.DOTALL | re.MULTILINE)

# Delta has the same functions under these names.
RENAMED = {
    "postgres_fdw_get_connections()": "(SELECT server_name, valid FROM delta.connections) c",
    "postgres_fdw_disconnect_all(": "delta.disconnect(",
    "postgres_fdw_disconnect(": "delta.disconnect(",
    "postgres_fdw": "delta",
}


@dataclass(frozen=True)
class Statement:
    """A statement with any data that it copies, or a command of psql's."""

    line: int
    text: str

    @property
    def name(self) -> str:
        """Stays the same when a minor release moves it, and quotes nothing of it."""
        return hashlib.sha256(" ".join(self.text.split()).encode()).hexdigest()[:6]


def with_word_changed(text: str) -> str:
    for old, new in RENAMED.items():
        text = text.replace(old, new)
    return text


def fetch() -> str:
    folder = debian.download(f"postgresql-{MAJOR}", source=True)
    kept = folder / "postgres_fdw.sql"
    if not kept.exists():
        [tarball] = folder.glob("*.orig.tar.bz2")
        with tarfile.open(tarball) as archive:
            file = archive.extractfile(next(m for m in archive if m.name.endswith(MEMBER)))
            assert file is not None
            kept.write_bytes(file.read())
    return kept.read_text()


def statements(script: str) -> Iterator[Statement]:
    text, start, position = "", 0, 0
    while token := TOKEN.match(script, position):
        if not text.strip():
            start = position
        position = token.end()
        text += " " if token["comment"] else token[0]
        if not token["end"] and not token["command"]:
            continue
        if re.match(r"\s*copy\b.*\bfrom\s+stdin", text, re.IGNORECASE | re.DOTALL):
            data = COPY_DATA.match(script, position)
            assert data is not None
            text, position = text + data[0], data.end()
        yield Statement(script.count("\n", 0, start) + 1, text.strip())
        text = ""
