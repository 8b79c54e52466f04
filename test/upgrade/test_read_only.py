"""What could not be written under the last release stays so until a DBA says otherwise."""

import psycopg
import pytest

from testbed import Site

WRITES = [
    "INSERT INTO star (id) VALUES (-1)", "UPDATE star SET vt = 0", "DELETE FROM star",
    "TRUNCATE star",
]


def test_an_upgrade_makes_nothing_writable(start, released, install, stack):
    site = stack.enter_context(Site(start(released), start(released, preload=True)))
    site.stars(100)
    site.repository.sql("GRANT ALL ON star TO reader")
    site.add_server("other", updatable="true")
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS (updatable 'on', truncatable 'true')")
    site.cache.load("star")

    def assert_read_only():
        for write in WRITES:
            with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
                site.cache.sql(write)
        site.assert_same("SELECT * FROM star", route="local")

    install(site.cache)
    site.cache.server.restart()
    assert_read_only()
    site.cache.sql("ALTER EXTENSION delta UPDATE")
    assert_read_only()
    assert site.cache.column(
        "SELECT srvoptions @> '{updatable=false,truncatable=false}' FROM pg_foreign_server"
    ) == [True, True]

    site.cache.sql("ALTER SERVER archive OPTIONS (SET updatable 'true', SET truncatable 'true')")
    site.cache.sql(f"BEGIN; {WRITES[0]}")
    by_id = "SELECT (SELECT count(*) FROM star WHERE id = n) FROM unnest('{-1,-2}'::int[]) n"
    assert site.cache.column(f"{by_id} WHERE random() < 2") == [1, 0]
    site.cache.sql("COMMIT")
    for write in WRITES[1:]:
        site.cache.sql(write)
        site.assert_same("SELECT * FROM star")
