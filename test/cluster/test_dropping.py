"""Definitions come and go, and the store follows them."""

import pytest

from store_probes import ALL, DIGEST, box, cached_bytes, heaps, worker
from testbed import Site
from testbed.server import wait_until


def assert_no_store(session):
    assert not heaps(session)
    for table in ("store_heap", "store_tick", "store_object", "objects", "regions"):
        assert not session.sql(f"TABLE delta.{table}")


def second_site(site, name="second"):
    site.cache.sql(f"CREATE DATABASE {name}")
    other = Site(site.repository, site.cache.server.connect(name))
    other.cache.sql("IMPORT FOREIGN SCHEMA public FROM SERVER archive INTO public")
    return other


@pytest.mark.parametrize(
    "command",
    [
        "DROP FOREIGN TABLE star",
        "DROP USER MAPPING FOR CURRENT_USER SERVER archive",
        "DROP SERVER archive CASCADE",
        "DROP SCHEMA public CASCADE",
        "ALTER FOREIGN TABLE star DROP COLUMN bt",
        "ALTER SERVER archive OPTIONS (SET dbname 'elsewhere')",
    ],
)
def test_cached_rows_go_with_their_definition(site, command):
    site.stars(500)
    site.cache.load()
    site.cache.sql(f"BEGIN; {command}; ROLLBACK")
    site.cache.sql(f"BEGIN; SAVEPOINT s; {command}; ROLLBACK TO s; COMMIT")
    site.assert_same(DIGEST, route="local")
    site.cache.sql(command)
    assert_no_store(site.cache)


def test_the_extension_can_be_dropped_and_made_again(site):
    site.stars(500)
    site.cache.load()
    site.cache.sql("DROP EXTENSION delta CASCADE")
    assert not site.cache.sql("SELECT 1 FROM pg_namespace WHERE nspname = 'delta'")
    assert not heaps(site.cache)
    site.cache.sql("CREATE EXTENSION delta")
    site.add_server("archive")
    site.share("star", partition_by=None)
    site.cache.load()
    site.assert_same(DIGEST, route="local")


@pytest.mark.parametrize(
    "drop", ["DROP FOREIGN TABLE star; DROP TYPE kind", "DROP TYPE kind CASCADE"]
)
def test_a_heap_does_not_keep_a_type_from_being_dropped(site, drop):
    for session in (site.repository, site.cache):
        session.sql("CREATE TYPE kind AS ENUM ('dwarf', 'giant')")
    site.repository.sql("CREATE TABLE star AS SELECT 1 AS id, 'giant'::kind")
    site.share("star", "none")
    site.cache.load()
    site.cache.sql(drop)
    assert_no_store(site.cache)


def test_a_heap_in_use_is_dropped_later(site):
    site.stars(500)
    site.cache.load()
    with site.cache.transaction() as reader:
        reader.sql(f"DECLARE rows CURSOR FOR {ALL}; FETCH 1 FROM rows")
        site.cache.sql("DROP USER MAPPING FOR CURRENT_USER SERVER archive")
        assert len(reader.sql("FETCH ALL FROM rows")) == 499
    site.cache.settle()
    assert_no_store(site.cache)


def test_an_applier_that_is_never_idle_still_drops_retired_heaps(site):
    site.stars(500)
    site.cache.load()
    [retired] = heaps(site.cache)
    site.repository.sql("VACUUM FULL star")

    def keep_busy():
        site.repository.sql("UPDATE star SET vt = vt + 1 WHERE id = 1")
        site.cache.load()
        return heaps(site.cache) != [retired] and len(heaps(site.cache)) == 1

    wait_until(keep_busy, "the old heap to go")


def test_settle_returns_before_the_extension_is_committed(cache):
    cache.sql("DROP EXTENSION delta; SET statement_timeout = '20s'")
    assert cache.value("BEGIN; CREATE EXTENSION delta; SELECT delta.settle()") == ""


def test_the_rows_of_a_temporary_table_go_with_its_session(site):
    site.stars(500)
    with site.cache.connect() as session:
        session.sql(
            """CREATE FOREIGN TABLE pg_temp.mine (id bigint, ra float8, dec float8) SERVER archive
               OPTIONS (schema_name 'public', table_name 'star')"""
        )
        session.load("mine")
        session.sql("SELECT pg_terminate_backend(%s, 10000)", [worker(session, "applier")])
    wait_until(lambda: not heaps(site.cache), "the heap to go")


def test_a_table_defined_or_altered_in_the_open_transaction_gives_right_answers(site):
    site.stars(500)
    site.stars(300, table="other", seed=2)
    site.cache.load()
    with site.cache.transaction() as session:
        session.sql("ALTER FOREIGN TABLE star OPTIONS (SET table_name 'other')")
        assert session.value("SELECT count(*) FROM star") == 300
        assert "not committed" in session.decision()["reason"]
        session.sql("DROP FOREIGN TABLE other")
        session.sql("IMPORT FOREIGN SCHEMA public LIMIT TO (other) FROM SERVER archive INTO public")
        site.assert_same("TABLE other", route="ship", session=session)
        session.sql("ROLLBACK; BEGIN")
        session.sql("ALTER TABLE star RENAME TO sun; ALTER TABLE sun RENAME TO star")
        site.repository.sql("UPDATE star SET vt = 0")
        site.assert_same(ALL, session=session)
        session.sql("ROLLBACK; BEGIN")
        session.sql("ALTER SERVER archive OPTIONS (ADD hostaddr '127.0.0.1')")
        site.assert_same(ALL, route="ship", session=session)
        session.sql("ROLLBACK; BEGIN")
    site.cache.load()
    site.assert_same(ALL, route="local")


def test_databases_share_one_cache_size(site):
    site.stars(10_000, depth=2)
    site.cache.set("delta.cache_size", "400kB")
    site.cache.load("star", "ra < 90")
    with second_site(site) as other, other.cache:
        for turn in (other, site, other):
            turn.cache.load("star", "ra > 270")
            turn.assert_same(box(300), route="local")
            assert cached_bytes(site.cache) + cached_bytes(other.cache) <= 400 << 10


def test_a_database_can_be_copied_renamed_and_dropped_beside_its_workers(site):
    site.stars(10_000, depth=2)
    site.cache.set("delta.preship", "on")
    with second_site(site) as other:
        with other.cache:
            other.cache.load("star", "ra < 90")
            size = cached_bytes(other.cache)
            worker(other.cache, "loader")
        site.cache.sql("CREATE DATABASE copied TEMPLATE second")
        site.cache.sql("ALTER DATABASE second RENAME TO renamed")
        with site.cache.server.connect("copied") as copied:
            other.assert_same(box(10), route="local", session=copied)
            copied.settle()
            copied.sql(box(10))
            worker(copied, "loader")
        site.cache.sql("DROP DATABASE copied")
        site.cache.sql("DROP DATABASE renamed")
    site.cache.set("delta.cache_size", f"{size // 1024 + 20}kB")
    site.cache.load("star", "ra < 90")
