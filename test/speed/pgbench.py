"""Runs PostgreSQL's pgbench."""

from __future__ import annotations

import re
import subprocess

from testbed import Session
from testbed.console import Failure
from testbed.workspace import program


def run(session: Session, *options: str) -> str:
    command = [str(program("pgbench")), *options, session.conninfo]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode != 0:
        raise Failure(f"pgbench failed:\n{result.stderr}")
    return result.stdout


def rate(session: Session, *options: str) -> float:
    """Transactions a second, without the time to connect."""
    found = re.search(r"^tps = ([\d.]+)", run(session, "--no-vacuum", *options), re.MULTILINE)
    if found is None:
        raise Failure("pgbench finished no transaction; is the machine busy?")
    return float(found[1])
