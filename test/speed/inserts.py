"""How fast rows are inserted through a cache, from far away."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from speed.rig import ROUND_TRIP, Rig
from speed.timing import Comparison, medians
from speed.writes import seconds_of
from testbed.console import Failure, say


def far_insert(rig: Rig) -> Iterator[Comparison]:
    """Each turn has a new database. A TRUNCATE makes its connection before the clock starts."""
    rows = rig.scaled(100_000)
    rig.repository.sql("CREATE TABLE inbox (LIKE star, PRIMARY KEY (id))")
    moved: dict[str, int] = {}

    def insert(wrapper: str, _: int) -> float:
        with rig.site(rig.repository, rig.copy.server, wrapper) as site:
            if wrapper == "postgres_fdw":
                site.cache.sql("ALTER SERVER archive OPTIONS (batch_size '1000')")
            rig.repository.sql(f"GRANT ALL ON inbox TO {site.remote_user}")
            site.share("star", partition_by=None)
            site.share("inbox", partition_by=None)
            site.cache.sql(f"CREATE TABLE source AS SELECT * FROM star ORDER BY id LIMIT {rows}")
            site.cache.sql("TRUNCATE inbox")
            site.link.delay = ROUND_TRIP / 2
            with site.link.measure() as traffic:
                seconds = seconds_of(site.cache, "INSERT INTO inbox TABLE source")
            moved[wrapper] = traffic.bytes
        if rig.repository.value("SELECT count(*) FROM inbox") != rows:
            raise Failure(f"{wrapper} did not insert {rows:,} rows")
        rig.copy.sql(f"DROP DATABASE {site.cache.dbname} WITH (FORCE)")
        return seconds

    ours, theirs = medians(
        range(rig.scaled(3)),
        functools.partial(insert, "delta"),
        functools.partial(insert, "postgres_fdw"),
    )
    rig.repository.sql("DROP TABLE inbox")
    say(", ".join(f"{wrapper} moved {count:,} bytes" for wrapper, count in moved.items()))
    work = f"INSERT of {rows:,} rows, 40 ms away"
    yield Comparison(work, "postgres_fdw, batch_size 1000", ours, theirs, target=1)
