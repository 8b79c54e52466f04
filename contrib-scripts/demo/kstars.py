"""The stars of Debian's kstars-data: Hipparcos and Tycho, as edited for KStars by Jason Harris."""

from __future__ import annotations

import subprocess
import tarfile
from typing import NamedTuple

from testbed import debian
from testbed.console import Failure

MEMBER = "./usr/share/kstars/stars.dat"

STAR_TABLE = """
CREATE TABLE star (
  id integer PRIMARY KEY, ra float8 NOT NULL, dec float8 NOT NULL, pmra real, pmdec real,
  parallax real, mag real, b_v real, spectral_type text, name text)
"""


class Star(NamedTuple):
    id: int
    ra: float
    dec: float
    pmra: float
    pmdec: float
    parallax: float
    mag: float
    b_v: float
    spectral_type: str
    name: str | None


def read_stars() -> list[Star]:
    """All of them, the brightest first."""
    lines = [line for line in _catalogue().splitlines() if line and not line.startswith("#")]
    return [parse(number, line) for number, line in enumerate(lines, start=1)]


def parse(number: int, line: str) -> Star:
    return Star(
        id=number,
        ra=round(15 * _sexagesimal(line[0:9]), 6),
        dec=round(_sexagesimal(line[11:19]) * (-1 if line[10] == "-" else 1), 6),
        pmra=float(line[20:29]),
        pmdec=float(line[29:38]),
        parallax=float(line[38:45]),
        mag=float(line[46:51]),
        b_v=float(line[51:56]),
        spectral_type=line[56:58].strip(),
        name=line[72:].split(",")[-1].strip() or None,
    )


def _sexagesimal(digits: str) -> float:
    return int(digits[:2]) + int(digits[2:4]) / 60 + float(digits[4:]) / 3600


def _catalogue() -> str:
    folder = debian.download("kstars-data")
    unpacked = folder / "stars.dat"
    if not unpacked.exists():
        command = ["dpkg-deb", "--fsys-tarfile", *map(str, folder.glob("*.deb"))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as dpkg:
            try:
                archive = tarfile.open(fileobj=dpkg.stdout, mode="r|")
                file = archive.extractfile(next(m for m in archive if m.name == MEMBER))
                assert file is not None
                unpacked.with_suffix(".part").write_bytes(file.read())
            except (tarfile.TarError, StopIteration) as error:
                raise Failure(f"cannot read {MEMBER}; remove {folder} and try again") from error
        unpacked.with_suffix(".part").rename(unpacked)
    return unpacked.read_text()
