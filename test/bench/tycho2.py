"""The Tycho-2 catalogue (Høg et al. 2000), from Debian's source package `tycho2`."""

from __future__ import annotations

import itertools
import tarfile
from collections.abc import Iterator

from testbed import debian

STARS = 2_539_913

# After `id`, the catalogue's 32 fields in order. Its TYC and HIP fields hold several values each.
COLUMNS = {
    "id": "bigint",
    **dict.fromkeys(["tyc1", "tyc2", "tyc3"], "smallint"),
    "pflag": "text",
    **dict.fromkeys(["mean_ra", "mean_dec"], "float8"),
    **dict.fromkeys(["pmra", "pmdec"], "real"),
    **dict.fromkeys(["e_mean_ra", "e_mean_dec"], "smallint"),
    **dict.fromkeys(["e_pmra", "e_pmdec", "mean_ep_ra", "mean_ep_dec"], "real"),
    "num": "smallint",
    **dict.fromkeys(["q_mean_ra", "q_mean_dec", "q_pmra", "q_pmdec"], "real"),
    **dict.fromkeys(["bt", "e_bt", "vt", "e_vt"], "real"),
    "prox": "smallint",
    "tyc": "text",
    "hip": "integer",
    "ccdm": "text",
    **dict.fromkeys(["ra", "dec"], "float8"),
    **dict.fromkeys(["ep_ra", "ep_dec", "e_ra", "e_dec"], "real"),
    "posflg": "text",
    "corr": "real",
}
COPY_OPTIONS = "DELIMITER '|', NULL ''"


def copy_lines(every: int = 1) -> Iterator[bytes]:
    """Every so many stars, as lines for COPY."""
    for number, line in itertools.islice(enumerate(_lines(), start=1), 0, None, every):
        yield copy_line(number, line)


def copy_line(number: int, line: bytes) -> bytes:
    fields = (number, line[0:4], line[5:10], line[11:148], line[148:206])
    return (b"%d|%b|%b|%b|%b\n" % fields).replace(b" ", b"")


def _lines() -> Iterator[bytes]:
    [path] = debian.download("tycho2", source=True).glob("*.orig.tar.*")
    with tarfile.open(path) as archive:
        for member in archive:
            if "tyc2.dat." in member.name and (file := archive.extractfile(member)):
                yield from file.read().splitlines()
