"""How fast rows are written: into the store, and into a published table."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

from speed import pgbench
from speed.rig import Rig
from speed.timing import Comparison, medians
from testbed import Server, Session
from testbed.console import Failure
from testbed.site import STAR_TABLE, publish

FETCH_SIZES = (1000, 10_000, 100_000)
CLIENTS = 16
ONE_ROW = (
    "INSERT INTO {table} VALUES (nextval('{table}_id'), 360 * random(), 180 * random() - 90, "
    "10, 9, 1, -1, 0, 'star')"
)


def seconds_of(session: Session, sql: str) -> float:
    """A checkpoint comes first, so that no side writes out the pages of another."""
    session.sql("CHECKPOINT")
    start = time.perf_counter()
    session.sql(sql)
    return time.perf_counter() - start


def load(rig: Rig) -> Iterator[Comparison]:
    """Each turn has a new database, so it includes connecting, and making the heap."""
    rows = rig.scaled(1_000_000)
    rig.repository.sql(
        f"CREATE TABLE batch AS SELECT * FROM star ORDER BY id LIMIT {rows};"
        "ALTER TABLE batch ADD PRIMARY KEY (id)"
    )
    rig.repository.sql("VACUUM (FREEZE, ANALYZE) batch")
    publish(rig.repository, "batch", "htm(ra, dec)")

    def copy(wrapper: str, options: str, sql: str, count: str, _: int) -> float:
        with rig.site(rig.repository, rig.copy.server, wrapper) as site:
            port = site.link.target_port
            site.cache.sql(f"ALTER SERVER archive OPTIONS (SET port '{port}' {options})")
            site.share("batch", partition_by=None)
            seconds = seconds_of(site.cache, sql)
            if site.cache.value(count) != rows:
                raise Failure(f"{sql} did not bring {rows:,} rows")
        rig.copy.sql(f"DROP DATABASE {site.cache.dbname} WITH (FORCE)")
        return seconds

    loads = ("SELECT delta.load('batch')", "SELECT sum(rows) FROM delta.objects")
    copies = ("CREATE TABLE copy AS TABLE batch", "SELECT count(*) FROM copy")
    ours, *theirs = medians(
        range(rig.scaled(5)),
        functools.partial(copy, "delta", "", *loads),
        *(
            functools.partial(copy, "postgres_fdw", f", SET fetch_size '{size}'", *copies)
            for size in FETCH_SIZES
        ),
    )
    rig.repository.sql("DROP TABLE batch")
    best, size = min(zip(theirs, FETCH_SIZES))
    beside = f"CREATE TABLE AS, fetch_size {size}"
    yield Comparison(f"delta.load of {rows:,} rows", beside, ours, best, target=1)


def writers(rig: Rig) -> Iterator[Comparison]:
    """Where commits wait for the disk, that hides some of Delta's work. So both ways are timed."""
    settings = {"shared_buffers": "1GB", "max_wal_size": "4GB", "fsync": "on"}
    server = Server(rig.workspace, "writers", settings).start()
    session = server.connect()
    session.sql("CREATE EXTENSION delta")
    for table in ("published", "plain"):
        session.sql(f"{STAR_TABLE.format(table=table)}; CREATE SEQUENCE {table}_id")
        (rig.workspace.path / f"{table}.sql").write_text(ONE_ROW.format(table=table))
    publish(session, "published", "htm(ra, dec)", depth=6)

    def write(table: str, _: int) -> float:
        script = f"--file={rig.workspace.path / table}.sql"
        each = f"--transactions={rig.scaled(2000, least=10)}"
        return 1 / pgbench.rate(session, script, f"--client={CLIENTS}", each)

    for synchronous, work in (
        ("on", f"One-row inserts by {CLIENTS} clients, synchronous commits"),
        ("off", "  with asynchronous commits"),
    ):
        session.sql(f"ALTER DATABASE {session.dbname} SET synchronous_commit = {synchronous}")
        sides = (functools.partial(write, table) for table in ("published", "plain"))
        ours, theirs = medians(range(rig.scaled(11, least=3)), *sides)
        yield Comparison(work, "unpublished", ours, theirs, target=1.4)
    server.remove()
