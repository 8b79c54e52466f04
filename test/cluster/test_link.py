"""The link to the repository: its cost, its snapshots, and its faults."""

import re
import subprocess
import threading
from pathlib import Path

import psycopg
import pytest

from testbed import Site, cones
from testbed.server import free_port, wait_until

SERVING = "FROM pg_stat_activity WHERE usename = 'reader' AND datname = current_database()"
COUNT = "SELECT count(*) FROM star"


@pytest.fixture(params=["packed", "plain"])
def either(request, site):
    """A site whose queries all ship, from a repository with or without the extension."""
    if request.param == "plain":
        site.repository.sql("DROP EXTENSION delta")
    site.stars(200, partition_by=None)
    return site


def serving(site, condition="true"):
    return site.repository.column(f"SELECT pid {SERVING} AND {condition}")


def share_view(site, name, query):
    site.repository.sql(f"CREATE VIEW {name} AS {query}")
    site.share(name, None)


def share_endless(site):
    share_view(site, "endless", "SELECT generate_series(1, 2000000000) AS i, random() AS r")


def test_an_unchanged_tick_is_one_small_round_trip(site):
    site.stars()
    site.cache.load("star")
    site.assert_same(COUNT, route="local")
    with site.link.measure() as traffic:
        site.cache.sql(COUNT)
    assert traffic.round_trips == 1 and traffic.bytes < 100


def test_a_shipped_query_is_one_round_trip_whose_bytes_are_counted(either):
    counted = "SELECT sum(bytes_sent), sum(bytes_received) FROM delta.stats"
    either.cache.sql(COUNT)
    [before] = either.cache.sql(counted)
    with either.link.measure() as traffic:
        either.cache.sql("SELECT * FROM star WHERE id > %s", [10])
    [after] = either.cache.sql(counted)
    assert traffic.round_trips == 1
    assert (after[0] - before[0], after[1] - before[1]) == (traffic.sent, traffic.received)


def test_a_new_connection_spends_round_trips_on_logging_in_only(site):
    site.stars(200)
    site.cache.load("star")
    site.cache.sql("ALTER SERVER archive OPTIONS (sslmode 'disable', gssencmode 'disable')")
    for enabled in ("on", "off"):
        with site.link.measure() as traffic:
            site.cache.connect().sql(f"SET delta.enabled = {enabled}; {COUNT}")
        assert traffic.round_trips == 3 + 1  # Startup and SCRAM take three.


def test_remote_errors_keep_their_fields_and_the_connection(either):
    either.repository.sql(
        """CREATE FUNCTION fail() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
             RAISE 'no' USING ERRCODE = '42883', DETAIL = 'because', HINT = 'try'; END $$"""
    )
    share_view(either, "failing", "SELECT fail()")
    before = serving(either)
    with pytest.raises(psycopg.errors.UndefinedFunction) as caught:
        either.cache.sql("TABLE failing")
    error = caught.value.diag
    assert (error.message_primary, error.message_detail, error.message_hint) == (
        "no", "because", "try")
    either.assert_same(COUNT)
    assert serving(either) == before


@pytest.mark.parametrize("enabled", ["on", "off"])
def test_a_timeout_ends_the_wait_on_a_frozen_link(site, enabled):
    site.stars(200)
    site.cache.load("star")
    site.cache.sql(f"SET delta.enabled = {enabled}; {COUNT}")
    site.link.freeze()
    site.cache.sql("SET statement_timeout = '100ms'")
    for _ in ("a request", "a new connection"):
        with pytest.raises(psycopg.errors.QueryCanceled):
            site.cache.sql(COUNT)
    site.link.restore()
    site.cache.sql("RESET statement_timeout")
    site.assert_same(COUNT)


def test_connecting_gives_up(site):
    site.stars(20, partition_by=None)
    site.cache.sql("ALTER SERVER archive OPTIONS (connect_timeout '1')")
    site.link.freeze()
    with pytest.raises(psycopg.OperationalError, match="timed out"):
        site.cache.sql(COUNT)


def test_a_cancel_stops_the_repository_too(either):
    share_view(either, "slow", "SELECT pg_sleep(100)::text")
    pid = either.cache.pid

    def cancel():
        wait_until(lambda: serving(either, "wait_event = 'PgSleep'"))
        with either.cache.connect() as other:
            other.sql(
                "SELECT pg_cancel_backend(pid) FROM pg_stat_activity"
                f" WHERE pid = {pid} AND wait_event = 'Extension'"
            )

    canceller = threading.Thread(target=cancel)
    canceller.start()
    with pytest.raises(psycopg.errors.QueryCanceled, match="user request"):
        either.cache.sql("TABLE slow")
    canceller.join()
    wait_until(lambda: not serving(either), "the remote query to stop")


def test_a_connection_that_died_while_idle_is_replaced(site):
    site.stars(200)
    site.cache.load("star")
    for enabled in ("on", "off"):
        site.cache.sql(f"SET delta.enabled = {enabled}")
        for begin in ("BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"):
            site.repository.sql(f"SELECT pg_terminate_backend(pid) {SERVING}")
            assert site.cache.sql(f"{begin}; {COUNT}") == [(200,)]
            site.cache.sql("COMMIT")
            site.link.cut()
            site.assert_same(COUNT)


def test_a_link_cut_in_mid_stream_is_an_error(either):
    share_endless(either)
    either.link.cut_after(500_000)
    with pytest.raises(psycopg.errors.ConnectionFailure):
        either.cache.sql("COPY (TABLE endless) TO '/dev/null'")
    either.link.restore()
    either.assert_same(COUNT)


def test_connections_follow_the_catalog(site):
    site.stars(20, partition_by=None)
    site.cache.sql(f"ALTER SERVER archive OPTIONS (application_name 'renamed'); {COUNT}")
    wait_until(lambda: serving(site) == serving(site, "application_name = 'renamed'") != [])
    site.cache.sql("DROP SERVER archive CASCADE")
    wait_until(lambda: not serving(site), "the connection to close")


def test_cursors_fetch_little_and_stop_the_flow(either):
    share_endless(either)
    with either.link.measure() as traffic, either.cache.transaction() as session:
        session.sql("DECLARE a CURSOR FOR TABLE endless; DECLARE b CURSOR FOR TABLE endless")
        for start in range(1, 3000, 1000):
            for cursor in "ab":
                assert session.column(f"FETCH 1000 {cursor}") == list(range(start, start + 1000))
        session.sql("CLOSE a")
        assert session.value(COUNT) == 200
        assert len(session.sql("SELECT i FROM endless WHERE random() < 2 LIMIT 5")) == 5
    assert traffic.bytes < 2_000_000
    wait_until(lambda: not serving(either, "state <> 'idle'"), "the remote transactions to end")


def test_a_large_result_streams_in_little_memory(either):
    share_view(either, "large", "SELECT generate_series(1, 150000), repeat('x', 1000)")
    either.cache.sql("COPY (TABLE large) TO '/dev/null'")
    status = Path(f"/proc/{either.cache.pid}/status").read_text()
    assert int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) < 100_000


def test_only_a_small_shipped_result_is_computed_in_parallel(site):
    site.stars(5000, partition_by=None)
    site.repository.sql(
        """ALTER ROLE reader SET parallel_setup_cost = 0;
           ALTER ROLE reader SET parallel_tuple_cost = 0;
           ALTER ROLE reader SET min_parallel_table_scan_size = 0;
           ALTER ROLE reader SET parallel_leader_participation = off;
           ALTER ROLE reader SET work_mem = '64kB';
           CREATE FUNCTION process(bigint) RETURNS int PARALLEL SAFE LANGUAGE plpgsql
             AS 'BEGIN RETURN pg_backend_pid(); END'"""
    )
    share_view(site, "seen", "SELECT id, flags, process(id) FROM star")
    site.cache.sql("ALTER SERVER archive OPTIONS (application_name 'anew')")
    everything = site.cache.column("SELECT process FROM seen")
    [leader] = set(everything)
    assert leader in serving(site)
    assert leader not in site.cache.column("SELECT DISTINCT process FROM seen")
    site.assert_same("SELECT flags, count(*), max(name) FROM star GROUP BY flags")

    # The planner expects few rows here, so they outgrow work_mem and take several blocks.
    underestimated = "SELECT id, process FROM seen WHERE flags * 0 = 0"
    with site.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as session:
        session.sql(f"DECLARE unfinished CURSOR FOR {underestimated}; MOVE 1 unfinished")
        site.add_stars(10)
        session.sql("SAVEPOINT before")
        with pytest.raises(psycopg.errors.DivisionByZero):
            session.sql("SELECT sum(1 / flags) FROM star")
        session.sql("ROLLBACK TO before")
        ids, processes = zip(*session.sql(underestimated))
        assert sorted(ids) == list(range(1, 5001)) and not set(processes) & set(serving(site))
    assert "WARNING" not in site.repository.server.log()


@pytest.mark.parametrize("level", ["REPEATABLE READ", "SERIALIZABLE"])
def test_a_transaction_keeps_its_snapshot_through_errors(either, level):
    share_endless(either)
    with either.cache.transaction(f"ISOLATION LEVEL {level}") as session:
        session.sql("SAVEPOINT first")
        assert session.value(COUNT) == 200
        either.add_stars(10)
        session.sql("ROLLBACK TO first; DECLARE c CURSOR FOR TABLE endless; MOVE 1 c")
        for _ in range(2):
            session.sql("SAVEPOINT second")
            with pytest.raises(psycopg.errors.DivisionByZero):
                session.sql("SELECT 1 / (id - id) FROM star")
            session.sql("ROLLBACK TO second")
        assert session.value(COUNT) == 200
        assert session.column("MOVE 50000 c; FETCH c") == [50002]
        session.sql("COMMIT; BEGIN")
        assert session.value(COUNT) == 210


def test_a_second_mapping_shares_the_snapshot(either):
    either.cache.sql(
        """CREATE ROLE curator; GRANT SELECT ON star TO curator;
           CREATE USER MAPPING FOR curator SERVER archive
             OPTIONS (user 'reader', password 'reader');
           CREATE VIEW curated AS TABLE star; ALTER VIEW curated OWNER TO curator"""
    )
    both = "SELECT count(*) FROM star FULL JOIN curated USING (id)"
    assert either.cache.value(both) == 200
    with either.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as session:
        assert session.value(COUNT) == 200
        either.add_stars(10)
        assert session.value(both) == session.value(COUNT) == 200


def test_a_quiet_cache_loses_its_snapshot_rather_than_hold_locks(either):
    either.cache.sql("ALTER SERVER archive OPTIONS (hold_timeout '200ms')")
    either.cache.sql(f"BEGIN ISOLATION LEVEL REPEATABLE READ; {COUNT}; SAVEPOINT s")
    either.repository.sql("TRUNCATE star")
    for _ in range(2):
        with pytest.raises(psycopg.errors.ConnectionFailure):
            either.cache.sql(f"ROLLBACK TO s; {COUNT}")
    either.cache.sql("ROLLBACK")
    either.assert_same(COUNT)


def test_the_extension_may_come_and_go(site):
    site.stars(200)
    site.cache.load("star")
    site.assert_same(COUNT)
    site.repository.sql("DROP EXTENSION delta CASCADE; DELETE FROM star WHERE id > 100")
    site.assert_same(COUNT, route="ship")
    site.repository.sql("CREATE EXTENSION delta")
    site.cache.sql("DROP FOREIGN TABLE star")
    site.share("star")
    site.cache.load("star")
    site.assert_same(COUNT, route="local")


def test_types_and_settings_without_the_extension(site):
    site.repository.sql(
        f"""DROP EXTENSION delta;
            ALTER DATABASE {site.repository.dbname} SET DateStyle = 'SQL, DMY';
            ALTER DATABASE {site.repository.dbname} SET extra_float_digits = -5"""
    )
    for session in (site.repository, site.cache):
        session.sql(
            """CREATE TYPE band AS ENUM ('u', 'g'); CREATE DOMAIN mag AS real CHECK (VALUE < 30);
               CREATE TYPE visit AS (day date, seeing float8); SET TimeZone = 'Asia/Tokyo'"""
        )
    cones.allow(site)
    site.repository.sql(
        """CREATE TABLE t (b band, m mag, v visit, j jsonb, c char(4), words text[], n numeric,
                           r int4range[], at timestamptz, o regclass, ra float8);
           INSERT INTO t VALUES ('g', 1.1, ('2020-03-04', pi()), '{"é": 1}', 'é', '{é,NULL}', 'NaN',
                                 '{"[1,3)"}', '2020-03-04 20:00Z', 'pg_class', 10);
           INSERT INTO t (v) VALUES (ROW(NULL, NULL)), (NULL)"""
    )
    site.share("t", None)
    site.cache.sql("SET client_encoding = 'LATIN1'")
    site.assert_same("SELECT t::text FROM t WHERE random() < 2")
    site.assert_same("SELECT at::date FROM t WHERE at > '2020-03-04' AND c = %s", ["é"])
    site.cache.sql("RESET client_encoding")
    cone = "SELECT m FROM t WHERE q3c_radial_query(ra, 0, 10, 0, 1)"
    if cones.can_check(cone, "q3c"):  # The oracle has no other cone.
        site.assert_same(cone)
    for session in (site.repository, site.cache):
        session.sql(
            """SET plan_cache_mode = force_generic_plan;
               PREPARE p (band, text[]) AS SELECT m FROM t WHERE b = $1 AND words = $2"""
        )
    assert site.assert_same("EXECUTE p ('g', '{é,NULL}')")
    site.repository.sql("ALTER TABLE t ALTER ra TYPE bigint")
    as_declared = site.repository.sql("SELECT ra::float8 FROM t ORDER BY 1")
    assert site.cache.sql("SELECT ra FROM t ORDER BY 1") == as_declared


def test_over_tls(new_server, cache, workspace):
    certificate, key = workspace.self_signed("tls", "/CN=repository")
    server = new_server({"ssl": "on", "ssl_key_file": key, "ssl_cert_file": certificate})
    with server.connect() as repository, Site(repository, cache, sslmode="require") as site:
        repository.sql("CREATE EXTENSION delta")
        site.stars(5000)
        cache.load("star")
        repository.sql("UPDATE star SET vt = vt + 1")
        cache.load("star")
        site.assert_same("SELECT max(vt) FROM star", route="local")
        repository.sql(f"SELECT pg_terminate_backend(pid) {SERVING}")
        site.assert_same("SELECT min(vt) FROM star", route="local")


@pytest.fixture
def pooler(site, workspace):
    """Puts pgbouncer, with one server connection, behind the relay. Yields its conninfo."""
    port = free_port()
    users, configuration = (workspace.path / f"pgbouncer-{port}.{end}" for end in ("txt", "ini"))
    users.write_text('"reader" "reader"\n')
    configuration.write_text(
        f"[databases]\n* = host=127.0.0.1 port={site.repository.server.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {users}\n"
        "pool_mode = transaction\ndefault_pool_size = 1\n"
    )
    for path in (users, configuration):
        workspace.hand_over(path)
    process = workspace.spawn(["/usr/sbin/pgbouncer", configuration], subprocess.DEVNULL)
    conninfo = (
        f"host=127.0.0.1 port={port} dbname={site.repository.dbname} user=reader password=reader"
    )
    try:
        wait_until(lambda: psycopg.pq.PGconn.ping(conninfo.encode()) == psycopg.pq.Ping.OK)
        site.link.target_port = port
        yield conninfo
    finally:
        process.kill()
        process.wait()


@pytest.mark.parametrize("partition_by", ["htm(ra, dec)", None])
def test_through_pgbouncer_nothing_is_left_behind(site, pooler, partition_by):
    def state():
        with psycopg.connect(pooler, autocommit=True, application_name="other") as neighbour:
            return neighbour.execute(
                """SELECT name, setting FROM pg_settings WHERE name NOT LIKE 'delta.%'
                   UNION ALL SELECT name, statement FROM pg_prepared_statements
                   UNION ALL SELECT name, statement FROM pg_cursors WHERE name <> ''"""
            ).fetchall()

    before = state()
    if partition_by is None:
        site.repository.sql("DROP EXTENSION delta")
    site.stars(500, partition_by=partition_by)
    if partition_by is not None:
        site.cache.load("star")
    for session in (site.repository, site.cache):
        session.sql("SET TimeZone = 'Asia/Tokyo'")
    other = site.cache.connect()
    for _ in range(5):
        site.add_stars(5)
        site.assert_same("SELECT to_timestamp(id * 4000)::date, vt FROM star")
        other.sql("BEGIN ISOLATION LEVEL REPEATABLE READ")
        site.assert_same(COUNT, session=other)
        other.sql("COMMIT")
        site.assert_same(COUNT, session=other)
    assert state() == before
    if partition_by is not None:
        site.cache.load("star")
        with site.link.measure() as traffic:
            site.cache.sql(COUNT)
        assert traffic.round_trips == 1 and traffic.bytes < 100
