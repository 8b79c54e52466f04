"""The remote transaction follows the local one, and its rows reach nobody before it commits."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from psycopg import errors

from test_link import pooler  # noqa: F401
from testbed.server import wait_until

ALL = "SELECT id, n FROM tally ORDER BY id"
FIRST = [(1, 0), (2, 0), (3, 0)]
ADD = "INSERT INTO tally VALUES (4, 0)"
TABLE = """CREATE TABLE tally (id int PRIMARY KEY, n int, tag char(3) DEFAULT 'a',
                               once int UNIQUE DEFERRABLE INITIALLY DEFERRED);
           INSERT INTO tally SELECT generate_series(1, 3), 0; GRANT ALL ON tally TO reader"""
WAITING = "SELECT pid FROM pg_stat_activity WHERE usename = 'reader' AND wait_event_type = 'Lock'"


@pytest.fixture
def shop(site):
    site.repository.sql(TABLE)
    site.share("tally", "range(id)")
    return site


@pytest.fixture(params=["with Delta", "without"])
def either(request, site):
    if request.param == "without":
        site.repository.sql("DROP EXTENSION delta CASCADE")
    site.repository.sql(TABLE)
    site.share("tally", "range(id)" if request.param == "with Delta" else None)
    return site


def fails(session, sql, error):
    with pytest.raises(error) as caught:
        session.sql(sql)
    return caught.value


def test_savepoints_are_mirrored(either):
    cache = either.cache
    cache.sql("BEGIN; SAVEPOINT a; SAVEPOINT b; INSERT INTO tally VALUES (4, 0); RELEASE b")
    cache.sql("SAVEPOINT c; INSERT INTO tally VALUES (5, 0); RELEASE c")
    assert len(cache.sql(ALL)) == 5
    cache.sql("ROLLBACK TO a")
    assert cache.sql(ALL) == FIRST
    cache.sql("INSERT INTO tally VALUES (6, 0); RELEASE a")
    for faulty in ["INSERT INTO tally VALUES (1, 0)", "SELECT 1 / n FROM tally"]:
        cache.sql("SAVEPOINT d")
        fails(cache, faulty, (errors.UniqueViolation, errors.DivisionByZero))
        cache.sql("ROLLBACK TO d; RELEASE d")
    assert either.repository.sql(ALL) == FIRST
    cache.sql("COMMIT")
    assert either.repository.sql(ALL) == [*FIRST, (6, 0)]
    cache.sql("BEGIN; DELETE FROM tally; ROLLBACK")
    assert len(either.assert_same(ALL)) == 4


def test_a_rollback_to_a_savepoint_frees_its_rows_at_once(shop):
    shop.cache.sql("BEGIN; SAVEPOINT a; UPDATE tally SET n = 1; ROLLBACK TO a")
    shop.repository.sql("UPDATE tally SET n = 2")
    assert shop.cache.column("SELECT n FROM tally") == [2, 2, 2]


def test_a_deferred_constraint_fails_the_local_commit_and_every_servers(shop):
    shop.add_server("other")
    shop.cache.sql("""CREATE TABLE here (id int); CREATE FOREIGN TABLE twin (id int, once int)
                      SERVER other OPTIONS (table_name 'tally')""")
    for table in ("tally", "twin"):
        shop.cache.sql(f"BEGIN; INSERT INTO here VALUES (1); {ADD}")
        shop.cache.sql(f"INSERT INTO {table} (id, once) VALUES (5, 1), (6, 1)")
        fails(shop.cache, "COMMIT", errors.UniqueViolation)
        assert shop.cache.sql("TABLE here") == [] and shop.assert_same(ALL) == FIRST


def assert_two_round_trips(site):
    site.cache.sql("INSERT INTO tally VALUES (9, 0); UPDATE tally SET n = 1 WHERE id = 9")
    for write in [ADD, "UPDATE tally SET n = 1 WHERE id = 4", "DELETE FROM tally WHERE id = 4"]:
        with site.link.measure() as traffic:
            site.cache.sql(write)
        assert traffic.round_trips <= 2
        site.assert_same(ALL)
    assert len(site.repository.sql(ALL)) == 4


def test_a_write_of_one_row_takes_two_round_trips(either):
    assert_two_round_trips(either)


def test_so_it_does_behind_pgbouncer(shop, pooler):  # noqa: F811
    shop.cache.sql("SELECT delta.disconnect()")
    assert_two_round_trips(shop)


@pytest.mark.parametrize("forward_only", ["on", "off"])
def test_a_connection_reads_its_own_writes_and_nobody_else_does(shop, forward_only):
    cache, other = shop.cache, shop.cache.connect()
    cache.load("tally")
    for session in (cache, other):
        session.sql(f"SET delta.staleness = '1h'; SET delta.forward_only = {forward_only}")
        shop.assert_same(ALL, route="local", session=session)
    cache.sql(f"BEGIN; {ADD}")
    for _ in range(3):
        assert cache.sql(ALL) == [*FIRST, (4, 0)]
        assert "has written" in cache.value("SELECT reason FROM delta.last_decision()")
        assert other.sql(ALL) == FIRST
    for command in ("load", "verify"):
        cache.sql("SAVEPOINT a")
        fails(cache, f"SELECT delta.{command}('tally')", errors.ActiveSqlTransaction)
        cache.sql("ROLLBACK TO a")
    cache.sql("COMMIT")
    assert len(shop.assert_same(ALL)) == 4


def test_the_pool_keeps_no_uncommitted_rows_and_hides_no_committed_ones(shop):
    shop.cache.sql("""CREATE FUNCTION total() RETURNS bigint STABLE LANGUAGE sql
                        AS 'SELECT count(*) FROM public.tally';
                      SELECT delta.memoize('total()'); SET delta.staleness = '1h'""")
    for ending, total in [("ROLLBACK", 3), ("COMMIT", 4)]:
        assert shop.cache.value("SELECT total()") == 3
        shop.cache.sql(f"BEGIN; {ADD}")
        assert shop.cache.value("SELECT total()") == 4
        shop.cache.sql(ending)
        assert shop.cache.value("SELECT total()") == total


def test_a_cut_during_the_commit_leaves_its_outcome_unknown(shop):
    shop.cache.sql("BEGIN; UPDATE tally SET n = n + 1")
    shop.link.cut_after(0)
    error = fails(shop.cache, "COMMIT", errors.TransactionResolutionUnknown)
    assert "unknown" in str(error)
    shop.link.restore()
    assert shop.cache.column("SELECT n FROM tally") == [1, 1, 1]


def test_a_write_is_never_sent_again(shop):
    shop.repository.sql("""CREATE SEQUENCE sent; GRANT ALL ON sent TO reader;
                           ALTER TABLE tally ADD serial int;
                           ALTER TABLE tally ALTER serial SET DEFAULT nextval('sent')""")
    shop.cache.sql(ADD)
    shop.link.cut_after(0)
    fails(shop.cache, "INSERT INTO tally VALUES (5, 0)", errors.ConnectionFailure)
    shop.link.restore()
    assert len(shop.assert_same(ALL)) == 4
    assert shop.repository.value("SELECT last_value FROM sent") <= 2


@pytest.mark.parametrize("fault", ["cancel", "cut"])
def test_a_savepoint_does_not_save_a_lost_transaction(shop, fault):
    cache, pid = shop.cache, shop.cache.pid
    cache.sql(f"BEGIN; {ADD}; SAVEPOINT a")
    with shop.repository.transaction() as holder, ThreadPoolExecutor() as threads:
        holder.sql("UPDATE tally SET n = 0")
        blocked = threads.submit(cache.sql, "UPDATE tally SET n = 1")
        wait_until(lambda: shop.repository.sql(WAITING))
        if fault == "cut":
            shop.link.cut()
        else:
            cache.connect().sql(f"SELECT pg_cancel_backend({pid})")
        assert isinstance(blocked.exception(), psycopg.OperationalError)
    for later in (ALL, "INSERT INTO tally VALUES (5, 0)", "COMMIT"):
        cache.sql("ROLLBACK TO a")
        fails(cache, later, errors.ConnectionFailure)
    assert shop.assert_same(ALL) == FIRST


def test_hold_timeout_ends_an_idle_writer(shop):
    shop.cache.sql("ALTER SERVER archive OPTIONS (hold_timeout '200ms')")
    shop.cache.sql("BEGIN; UPDATE tally SET n = 1")
    shop.repository.sql("UPDATE tally SET n = n + 2")
    fails(shop.cache, "COMMIT", (errors.ConnectionFailure, errors.TransactionResolutionUnknown))
    assert shop.cache.column("SELECT n FROM tally") == [2, 2, 2]


def test_prepared_and_read_only_transactions_write_nothing(shop):
    fails(shop.cache, f"BEGIN; {ADD}; PREPARE TRANSACTION 'p'", errors.FeatureNotSupported)
    fails(shop.cache, f"BEGIN READ ONLY; {ADD}", errors.ReadOnlySqlTransaction)
    shop.cache.sql("ROLLBACK")
    assert shop.assert_same(ALL) == FIRST


def test_repeatable_read_writes_in_the_snapshot_of_its_reads(either):
    either.cache.sql(f"BEGIN ISOLATION LEVEL REPEATABLE READ; {ALL}")
    either.repository.sql("UPDATE tally SET n = 7 WHERE id = 1")
    either.cache.sql(f"SAVEPOINT a; {ADD}; RELEASE a")
    assert either.cache.sql(ALL) == [*FIRST, (4, 0)]
    fails(either.cache, "UPDATE tally SET n = 1 WHERE id = 1", errors.SerializationFailure)
    either.cache.sql("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
    either.cache.sql(f"{ALL}; TRUNCATE tally; {ADD}")
    assert either.cache.sql(ALL) == [(4, 0)]


def test_serializable_finds_write_skew(shop):
    sessions = [shop.cache.connect(), shop.cache.connect()]
    for session in sessions:
        session.sql(f"BEGIN ISOLATION LEVEL SERIALIZABLE; {ALL}")
    for id, session in enumerate(sessions, 1):
        session.sql(f"UPDATE tally SET n = 1 WHERE id = {id}")
    sessions[0].sql("COMMIT")
    fails(sessions[1], "COMMIT", errors.SerializationFailure)


def test_serializable_still_reads_a_hot_standby(shop):
    standby = shop.repository.server.standby()
    try:
        standby.catch_up(shop.repository.server)
        shop.link.target_port = standby.port
        shop.cache.sql("SELECT delta.disconnect()")
        shop.cache.sql("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert shop.cache.sql(ALL) == FIRST
    finally:
        standby.stop()


# The subquery is sent once for each row, since the volatile function keeps the statement here.
ONE_BY_ONE = """SELECT (SELECT (n, tag, '%$1')::text FROM tally WHERE id = i)
                FROM unnest('{1,2,4,5}'::int[]) i WHERE random() < 2"""


def test_after_a_write_a_statement_still_shows_one_instant(either):
    either.cache.sql(f"BEGIN; {ADD}; DECLARE c CURSOR FOR {ONE_BY_ONE}")
    assert either.cache.column("FETCH c") == ['(0,"a  ",%$1)']
    either.repository.sql("UPDATE tally SET n = 7")
    assert either.cache.column("FETCH ALL c") == ['(0,"a  ",%$1)', "(0,,%$1)", None]
    assert either.cache.column("SELECT n FROM tally ORDER BY id") == [7, 7, 7, 0]


@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize("before", [ALL, "UPDATE tally SET n = 0"])
def test_a_statement_does_not_see_its_own_rows(either, level, before):
    either.cache.sql(f"BEGIN ISOLATION LEVEL {level}; {before}")
    counts = either.cache.column("""
        INSERT INTO tally SELECT i, (SELECT count(*) FROM tally WHERE id < i)
        FROM generate_series(4, 6) i WHERE random() < 2 RETURNING n""")
    assert counts == [3, 3, 3]


def test_a_cursor_outlasts_writes_and_does_not_see_them(either):
    either.repository.sql("INSERT INTO tally SELECT generate_series(10, 20000), 0")
    either.cache.sql(f"BEGIN; {ADD}; DECLARE c CURSOR FOR {ALL}; FETCH c")
    either.cache.sql("SAVEPOINT a; DELETE FROM tally; ROLLBACK TO a; UPDATE tally SET n = 1")
    assert {n for _, n in either.cache.sql("FETCH ALL c")} == {0}


def test_each_mapping_has_a_transaction_of_its_own(shop):
    shop.cache.sql("""CREATE ROLE clerk; GRANT ALL ON tally TO clerk; CREATE USER MAPPING FOR clerk
                      SERVER archive OPTIONS (user 'reader', password 'reader')""")
    for level, ending in [("READ COMMITTED", "ROLLBACK"), ("SERIALIZABLE", "ROLLBACK"),
                          ("REPEATABLE READ", "COMMIT")]:
        shop.cache.sql(f"BEGIN ISOLATION LEVEL {level}; SAVEPOINT a; {ADD}; SET LOCAL ROLE clerk")
        assert shop.cache.sql(ALL) == FIRST
        shop.cache.sql(f"INSERT INTO tally VALUES (5, 0); {ending}")
    assert len(shop.assert_same(ALL)) == 5


def test_the_oldest_server_takes_all_of_it(archive_site):
    site = archive_site(12)
    site.repository.sql(TABLE)
    site.share("tally", None)
    assert_two_round_trips(site)
    site.repository.sql("DELETE FROM tally WHERE id = 9; UPDATE tally SET n = 0")
    test_after_a_write_a_statement_still_shows_one_instant(site)
