"""Runs postgres_fdw's regression script with postgres_fdw and with Delta, and compares the results.

Each statement must give the same rows, notices, row count and SQLSTATE. Rows are compared in order
if it has ORDER BY. Of EXPLAIN only the SQLSTATE counts. The statements that may differ are in
known.py, each under the difference in docs/wrapper.md that explains it.
"""

from __future__ import annotations

import argparse
import difflib
import re
import subprocess
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import script
from known import KNOWN
from testbed import CHECKOUT, Server, Workspace, console
from testbed.workspace import SUPERUSER

DATABASE = "contrib_regression"
MARK = "=== statement ends:"
# As pg_regress has them. A wait for a lock fails one statement, and not the run.
SETTINGS = {
    "timezone": "America/Los_Angeles",
    "datestyle": "Postgres, MDY",
    "lock_timeout": "5s",
    "autovacuum": "off",
    "max_prepared_transactions": "2",
}


class Loopback(Workspace):
    """The script's foreign servers name no host, and some no port. All must lead to its server."""

    port: int | None = None

    def spawn(self, command: list[str | Path], output: int) -> subprocess.Popen[bytes]:
        defaults = [f"PGHOST={self.path}", f"PGUSER={SUPERUSER}"]
        defaults += [f"PGPORT={self.port}"] if self.port else []
        return super().spawn(["env", *defaults, *command], output)


@dataclass(frozen=True)
class Result:
    sqlstate: str
    lines: list[str]

    def essence(self, statement: script.Statement) -> list[str]:
        """What must be the same with either wrapper."""
        if self.sqlstate != "00000" or re.match(r"explain\b", statement.text, re.IGNORECASE):
            return [self.sqlstate]
        lines = [script.with_word_changed(line) for line in self.lines]
        return lines if re.search(r"\border by\b", statement.text, re.IGNORECASE) else sorted(lines)


def run(workspace: Loopback, texts: list[str], with_delta: bool) -> list[Result]:
    server = Server(workspace, "loopback", SETTINGS, preload=with_delta)
    workspace.port = server.port
    server.start()
    file = workspace.path / "script.sql"
    file.write_text("".join(
        f"\\set SQLSTATE 00000\n\\set VERBOSITY terse\n{text}\n\\echo {MARK} :SQLSTATE\n"
        for text in texts
    ))
    workspace.hand_over(file)
    workspace.run(server.program("createdb"), f"--username={SUPERUSER}", DATABASE)
    try:
        output = workspace.run(server.program("psql"), "--no-psqlrc", "--no-align", "--tuples-only",
                               "--pset=null=(null)", f"--file={file}", DATABASE, SUPERUSER)
    except RuntimeError as error:
        raise console.Failure(f"{str(error)[-1000:]}\n{server.log()[-2000:]}") from error
    server.stop()
    pieces = re.split(rf"^{MARK} (\w+)\n", re.sub(r"psql:\S+: ", "", output), flags=re.MULTILINE)
    return [Result(sqlstate, printed.splitlines())
            for printed, sqlstate in zip(pieces[:-1:2], pieces[1::2], strict=True)]


def show(statement: script.Statement, theirs: Result, ours: Result) -> None:
    print(f"\n{statement.name}, line {statement.line}: {' '.join(statement.text.split())[:300]}")
    old, new = ([result.sqlstate, *result.lines] for result in (theirs, ours))
    for line in list(difflib.unified_diff(old, new, n=0, lineterm=""))[3:11]:
        print(f"    {line[:200]}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="show the known differences too")
    show_all = parser.parse_args().all

    manual = (CHECKOUT / "docs" / "wrapper.md").read_text()
    if unlisted := [title for title in KNOWN if f"| {title} |" not in manual]:
        raise console.Failure(f"docs/wrapper.md does not list: {', '.join(unlisted)}")
    # A name stands once for each time that its statement may differ.
    allowed = Counter(name for names in KNOWN.values() for name in names.split())

    statements = list(script.statements(script.fetch()))
    texts = [statement.text for statement in statements]
    workspace = Loopback()
    with workspace:
        expected = run(workspace, texts, with_delta=False)
        # Two wrappers that cannot connect would agree.
        if sum(result.sqlstate != "00000" for result in expected) > len(expected) / 10:
            raise console.Failure("the script fails with postgres_fdw itself")
        actual = run(workspace, [script.with_word_changed(t) for t in texts], with_delta=True)

    known = unexplained = 0
    for statement, theirs, ours in zip(statements, expected, actual, strict=True):
        if theirs.essence(statement) == ours.essence(statement):
            continue
        is_known = allowed[statement.name] > 0
        allowed[statement.name] -= is_known
        known += is_known
        unexplained += not is_known
        if show_all or not is_known:
            show(statement, theirs, ours)
    print(f"\nOf {len(statements)} statements, {known} differ as the manual says,"
          f" and {unexplained} otherwise.")
    if unused := sorted(allowed.elements()):
        print(f"These did not differ: {' '.join(unused)}")
    return 1 if unexplained else 0


if __name__ == "__main__":
    console.run(main)
