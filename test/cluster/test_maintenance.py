"""A DBA's maintenance, at either end, leaves right answers and a cache that heals."""

import contextlib
import shutil

import psycopg
import pytest

from store_probes import assert_sound, await_waiter, failure_of, heaps, meanwhile
from testbed import Site
from testbed.server import wait_until
from testbed.workspace import program

pytestmark = pytest.mark.without_answers

ALL = "SELECT id, ra, dec, vt FROM star"
CHANGE = "UPDATE star SET vt = coalesce(vt, 0) + 1 WHERE id = 1"
LOG = ["change_log", "log_horizon", "log_state"]
CATALOG = ["store_heap", "store_tick", "store_object"]


@pytest.fixture
def held(site):
    site.stars(300)
    site.cache.load("star")
    return site


def run(session, commands):
    """One by one, since some cannot run in a transaction."""
    for command in commands.split(";"):
        session.sql(command)


def assert_heals(site):
    site.assert_same(ALL)
    site.cache.load("star")
    site.repository.sql(CHANGE)
    site.assert_same(ALL, route=("pull", "ship"))
    site.cache.load("star")
    site.assert_same(ALL, route="local")
    wait_until(lambda: site.cache.settle() or len(heaps(site.cache)) == 1, "one heap to be left")
    assert_sound(site)


def assert_warm(site):
    site.assert_same(ALL, route="local")
    site.assert_same(ALL + " WHERE id = 7", route="local")
    assert_heals(site)


@contextlib.contextmanager
def tablespace(session):
    session.sql("SET allow_in_place_tablespaces = on")
    session.sql(f"CREATE TABLESPACE {session.dbname} LOCATION ''")
    try:
        yield session.dbname
    finally:
        for kind in ("TABLE", "INDEX"):
            session.sql(
                f"ALTER {kind} ALL IN TABLESPACE {session.dbname} SET TABLESPACE pg_default"
            )
        session.sql(f"DROP TABLESPACE {session.dbname}")


def repack(session, *arguments):
    server = session.server
    server.workspace.run(
        program("pg_repack"), "--no-kill-backend", f"--host={server.host}", f"--port={server.port}",
        "--username=postgres", f"--dbname={session.dbname}", *arguments
    )


@contextlib.contextmanager
def repacking(session, table):
    """The body runs after pg_repack has copied `table`, and before it swaps the copy in."""
    session.sql(
        """CREATE EXTENSION pg_repack;
           CREATE FUNCTION pause() RETURNS event_trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); END';
           CREATE EVENT TRIGGER pause ON ddl_command_start WHEN TAG IN ('CREATE INDEX')
             EXECUTE FUNCTION pause();
           SELECT pg_advisory_lock(1)"""
    )
    with meanwhile(lambda: repack(session, f"--table={table}")):
        try:
            await_waiter(session)
            yield
        finally:
            session.sql("SELECT pg_advisory_unlock(1)")


needs_repack = pytest.mark.skipif(not shutil.which(program("pg_repack")), reason="no pg_repack")


def test_rebuilding_the_cache_keeps_it_warm(held):
    cache = held.cache
    for commands in [
        f"REINDEX DATABASE CONCURRENTLY {cache.dbname}",
        "REINDEX SCHEMA delta",
        f"CLUSTER {heaps(cache)[0]} USING store_star_rows_key_idx; CLUSTER",
        f"VACUUM FULL {heaps(cache)[0]}, " + ", ".join(f"delta.{table}" for table in CATALOG),
        "ALTER INDEX delta.store_star_rows_key_idx RENAME TO another",
        "ALTER TABLE star RENAME TO sun; ALTER TABLE sun RENAME TO star",
        """CREATE ROLE leaver; CREATE ROLE heir SUPERUSER; ALTER TABLE star OWNER TO leaver;
           ALTER TABLE delta.store_object OWNER TO leaver; REASSIGN OWNED BY leaver TO heir;
           DROP OWNED BY leaver""",
    ]:
        run(cache, commands)
        assert_warm(held)
    with tablespace(cache) as space:
        for kind in ("TABLE", "INDEX"):
            cache.sql(f"ALTER {kind} ALL IN TABLESPACE pg_default SET TABLESPACE {space}")
        assert_warm(held)


@pytest.mark.parametrize(
    "commands",
    [
        "DELETE FROM {heap} WHERE column_1 = 5",
        "SET session_replication_role = replica; UPDATE {heap} SET column_5 = 0",
        "INSERT INTO {heap} TABLE {heap}",
        "TRUNCATE {heap}",
        "ALTER TABLE {heap} ALTER column_5 TYPE real USING 0",
        "ALTER TABLE {heap} DROP column_5",
        "ALTER TABLE {heap} SET UNLOGGED",
        "DROP INDEX delta.store_star_rows_key_idx",
        "DROP INDEX CONCURRENTLY delta.store_star_rows_column_1_idx",
        "UPDATE delta.store_heap SET heap = 'bystander'::regclass, foreign_table = 0",
        "UPDATE delta.store_object SET regions = ''",
        *(f"DELETE FROM delta.{table}" for table in CATALOG),
        "TRUNCATE delta.store_object",
    ],
)
def test_a_store_that_was_changed_by_hand_is_replaced(held, commands):
    held.cache.sql("CREATE TABLE bystander ()")
    run(held.cache, commands.format(heap=heaps(held.cache)[0]))
    assert_heals(held)
    held.cache.sql("TABLE bystander")


def test_a_transaction_does_not_read_the_store_that_it_changed(held):
    with held.cache.transaction() as session:
        session.sql(f"DELETE FROM {heaps(session)[0]}")
        held.assert_same(ALL, route="ship", session=session)
        session.sql("ROLLBACK; BEGIN")
    assert_warm(held)


def test_a_crash_with_an_unlogged_catalog_stores_no_row_twice(repository, new_server):
    with new_server(preload=True).connect() as cache:
        cache.sql("CREATE EXTENSION delta")
        with Site(repository, cache) as site:
            site.stars(300)
            cache.load("star")
            cache.sql("ALTER TABLE delta.store_object SET UNLOGGED; CHECKPOINT")
            cache.server.crash()
            cache.settle()
            assert_heals(site)


@needs_repack
def test_the_stores_catalog_can_be_repacked_while_rows_arrive(held):
    with repacking(held.cache, "delta.store_object"):
        held.repository.sql(CHANGE)
        held.assert_same(ALL)
    assert_heals(held)
    repack(held.cache)
    repack(held.cache, "--only-indexes", f"--table={heaps(held.cache)[0]}")
    assert_warm(held)


def test_rebuilding_the_repository_is_followed(held):
    repository = held.repository
    for commands in [
        f"REINDEX DATABASE CONCURRENTLY {repository.dbname}",
        "REINDEX SCHEMA delta",
        "CLUSTER star USING star_delta_key; CLUSTER delta.change_log USING change_log_pkey",
        "VACUUM FULL " + ", ".join(f"delta.{table}" for table in LOG),
        f"ALTER TABLE star SET UNLOGGED; {CHANGE}; ALTER TABLE star SET LOGGED",
        f"ALTER SCHEMA public RENAME TO old; {CHANGE.replace('star', 'old.star')};"
        "ALTER SCHEMA old RENAME TO public",
        """CREATE ROLE leaver; CREATE ROLE heir; ALTER TABLE star OWNER TO leaver;
           ALTER TABLE delta.change_log OWNER TO leaver; REASSIGN OWNED BY leaver TO heir;
           DROP OWNED BY leaver""",
    ]:
        repository.sql(CHANGE)
        run(repository, commands)
        assert_heals(held)
    with tablespace(repository) as space:
        repository.sql(f"{CHANGE}; ALTER TABLE ALL IN TABLESPACE pg_default SET TABLESPACE {space}")
        assert_heals(held)


@pytest.mark.parametrize(
    "commands",
    [
        "DELETE FROM delta.change_log",
        "SET session_replication_role = replica; DELETE FROM delta.change_log",
        "UPDATE delta.change_log SET relation = 0",
        "UPDATE delta.change_log SET changes = ''",
        "TRUNCATE delta.change_log",
        "TRUNCATE " + ", ".join(f"delta.{table}" for table in LOG),
        "DELETE FROM delta.log_state",
        """ALTER TABLE delta.change_log DISABLE TRIGGER ALL; DELETE FROM delta.change_log;
           ALTER TABLE delta.change_log ENABLE TRIGGER ALL""",
        """DELETE FROM star WHERE id = 2; UPDATE delta.change_log SET logged_at = '2000-01-01';
           SELECT delta.prune_log(); DELETE FROM delta.log_horizon""",
    ],
)
def test_a_change_that_is_lost_from_the_log_is_noticed(held, commands):
    held.repository.sql(CHANGE)
    run(held.repository, commands)
    assert_heals(held)


def test_the_upgrade_that_guards_the_log_resets_no_cache(site):
    site.repository.sql("DROP EXTENSION delta; CREATE EXTENSION delta VERSION '1.0'")
    site.stars(300)
    site.cache.load("star")
    site.repository.sql("ALTER EXTENSION delta UPDATE")
    site.assert_same(ALL, route="local")
    run(site.repository, f"{CHANGE}; DELETE FROM delta.change_log")
    assert_heals(site)


def test_erasing_one_log_spares_the_caches_of_other_tables(held):
    held.stars(10, table="other")
    held.repository.sql("DELETE FROM other")
    held.repository.sql("DROP TABLE other")
    held.assert_same(ALL, route="local")


@pytest.mark.parametrize(
    "lapse, remedy",
    [("SET UNLOGGED", "SET LOGGED"), ("DISABLE TRIGGER ALL", "ENABLE TRIGGER ALL")],
)
def test_queries_ship_while_the_log_could_lose_rows(held, lapse, remedy):
    held.repository.sql(f"ALTER TABLE delta.change_log {lapse}")
    for _ in range(2):
        held.repository.sql(CHANGE)
        held.assert_same(ALL, route="ship")
    assert "change_log" in held.cache.value("SELECT reason FROM delta.last_decision()")
    held.repository.sql(f"ALTER TABLE delta.change_log {remedy}")
    assert_heals(held)


@needs_repack
@pytest.mark.parametrize("table", ["delta.change_log", "star"])
def test_a_write_during_a_repack_is_noticed(held, table):
    with repacking(held.repository, table):
        held.repository.sql(CHANGE)
    assert_heals(held)
    held.repository.sql(CHANGE)
    repack(held.repository)
    assert_heals(held)


@pytest.mark.parametrize(
    "command",
    [
        "ALTER SCHEMA delta RENAME TO other",
        "ALTER TABLE delta.change_log RENAME TO other",
        "ALTER TABLE delta.store_tick SET SCHEMA public",
        "ALTER INDEX delta.log_horizon_pkey RENAME TO other",
        "ALTER TABLE delta.change_log DROP CONSTRAINT change_log_pkey",
        "CREATE INDEX ON delta.change_log (length(changes))",
    ],
)
def test_a_command_that_would_make_writers_fail_is_refused(repository, command):
    refusal = failure_of(repository, command)
    assert refusal.sqlstate == "0A000" and refusal.message_hint


def test_a_caches_snapshot_keeps_no_lock_on_the_log(held):
    held.cache.sql("CREATE TABLE wanted AS SELECT 1 AS id")
    with held.cache.transaction() as session:
        session.sql(f"DECLARE c CURSOR FOR {ALL} JOIN wanted USING (id) UNION ALL {ALL}; MOVE 2 c")
        holding = "SELECT query FROM pg_stat_activity WHERE state = 'idle in transaction'"
        assert ["delta.sync" in query for query in held.repository.column(holding)] == [True]
        held.repository.sql("SET lock_timeout = '5s'")
        run(held.repository, "VACUUM FULL delta.change_log, delta.log_state; REINDEX SCHEMA delta")


def test_a_writer_does_not_wait_for_an_index_that_is_being_rebuilt(held):
    repository = held.repository
    with repository.connect() as dba, repository.connect() as writer:
        writer.sql(f"SET lock_timeout = '5s'; BEGIN; {CHANGE}")
        with meanwhile(lambda: dba.sql("REINDEX INDEX CONCURRENTLY star_delta_key")):
            try:
                await_waiter(repository)
                writer.sql("CREATE TEMP TABLE scratch ()")
            finally:
                writer.sql("COMMIT")
    assert_heals(held)


def dump(session, *arguments):
    workspace = session.server.workspace
    path = workspace.path / f"{session.dbname}.dump"
    workspace.run(program("pg_dump"), "-Fc", f"--file={path}", *arguments, session.conninfo)
    return lambda *options: workspace.run(
        program("pg_restore"), "--exit-on-error", "-d", session.conninfo, *options, path
    )


@pytest.mark.parametrize(
    "dumped, before, restored",
    [
        (["--table=star"], CHANGE, ["--clean"]),
        (["--table=star"], "DELETE FROM star", ["--data-only", "--disable-triggers"]),
        ([], CHANGE, ["--clean", "--jobs=2"]),
    ],
)
def test_a_restore_at_the_repository_is_followed(held, dumped, before, restored):
    restore = dump(held.repository, *dumped)
    held.repository.sql(before)
    held.cache.load("star")
    restore(*restored)
    assert_heals(held)


def test_a_table_can_be_imported_after_the_repository_dropped_delta(held):
    held.repository.sql("DROP EXTENSION delta; CREATE TABLE other AS SELECT 1 AS id")
    held.share("other", None)
    held.assert_same("TABLE other")


def test_a_cache_can_be_restored_over_itself(held):
    dump(held.cache)("--clean")
    assert_heals(held)


def test_a_role_that_lost_its_grants_is_refused_until_it_has_them_again(held):
    held.repository.sql("DROP OWNED BY reader")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        held.cache.sql(ALL)
    held.repository.sql(f"{CHANGE}; GRANT SELECT ON star TO reader")
    assert_heals(held)
