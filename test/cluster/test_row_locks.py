"""Rows that are locked, or are about to change, are read at the repository and locked there."""

import concurrent.futures

import psycopg
import pytest

from testbed.server import wait_until

UNLOCKED = "SELECT id FROM job FOR UPDATE SKIP LOCKED"


@pytest.fixture
def jobs(site):
    site.repository.sql("""
        CREATE TABLE job (id int PRIMARY KEY, tries int) PARTITION BY RANGE (id);
        CREATE TABLE early PARTITION OF job FOR VALUES FROM (0) TO (11);
        CREATE TABLE late PARTITION OF job FOR VALUES FROM (11) TO (MAXVALUE);
        INSERT INTO job SELECT i, 0 FROM generate_series(1, 20) i;
        GRANT ALL ON job TO reader""")
    site.share("job", "range(id)")
    site.cache.sql("""
        CREATE TABLE mine AS SELECT 4 AS id; ANALYZE mine;
        CREATE VIEW first_jobs AS SELECT * FROM job WHERE id < 3;
        CREATE FUNCTION here(int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1; END'
    """)
    site.cache.load("job")
    site.cache.sql("SET delta.staleness = '1h'")
    site.assert_same("SELECT * FROM job", route="local")
    return site


def locked(site, probe=UNLOCKED):
    every = site.repository.column("SELECT id FROM job")
    return sorted(set(every) - set(site.repository.column(probe)))


def test_the_rows_that_are_read_are_locked_until_the_end(jobs):
    for query, rows in [
        ("SELECT id FROM job WHERE id = 7 FOR UPDATE", [7]),
        ("SELECT id FROM job ORDER BY id DESC LIMIT 2 FOR SHARE", [19, 20]),
        ("SELECT here(id) FROM job ORDER BY id LIMIT 1 FOR NO KEY UPDATE", [1]),
        ("SELECT a.id FROM job a JOIN job b ON b.id = a.id + 1 WHERE a.id = 5 FOR UPDATE OF b",
         [6]),
        ("SELECT * FROM first_jobs FOR UPDATE", [1, 2]),
        ("SELECT * FROM (SELECT * FROM job ORDER BY id LIMIT 3) j, mine FOR UPDATE", [1, 2, 3]),
        ("SELECT * FROM job, mine WHERE job.id = 9 FOR UPDATE OF job", [9]),
        ("SELECT * FROM job, mine WHERE job.id = 9 FOR UPDATE OF mine", []),
        ("WITH j AS (SELECT id FROM job WHERE id = 8 FOR UPDATE) SELECT * FROM j, mine", [8]),
        ("UPDATE job SET tries = 1 WHERE id IN (2, 12) AND here(id) = 0", [2, 12]),
    ]:
        jobs.cache.sql("BEGIN")
        jobs.cache.sql(query)
        assert locked(jobs) == rows, query
        jobs.cache.sql("COMMIT")
        assert locked(jobs) == []


def test_a_shared_lock_admits_another(jobs):
    jobs.cache.sql("BEGIN; SELECT FROM job WHERE id = 1 FOR SHARE")
    assert locked(jobs) == [1]
    assert locked(jobs, "SELECT id FROM job FOR SHARE SKIP LOCKED") == []


def test_a_locked_row_is_skipped_or_refused(jobs):
    with jobs.repository.transaction() as other:
        other.sql("SELECT FROM job WHERE id < 3 FOR UPDATE")
        assert jobs.cache.sql("SELECT id FROM job ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED") == [
            (3,)]
        for query in ["SELECT * FROM job", "SELECT * FROM job, mine"]:
            with pytest.raises(psycopg.errors.LockNotAvailable):
                jobs.cache.sql(f"{query} FOR UPDATE NOWAIT")


def test_a_table_that_is_not_updatable_is_not_locked(jobs):
    jobs.repository.sql("REVOKE UPDATE ON job FROM reader")
    jobs.cache.sql("ALTER SERVER archive OPTIONS (updatable 'false')")
    for query in ["SELECT id FROM first_jobs", "SELECT id FROM first_jobs, (TABLE mine) m (n)"]:
        assert sorted(jobs.cache.column(f"{query} FOR UPDATE")) == [1, 2]


@pytest.mark.parametrize("statement, changed", [
    ("SELECT id FROM job WHERE tries = 5 FOR UPDATE", 1),
    ("UPDATE job SET tries = here(6) + here(id) WHERE tries = 5", 1),
    ("DELETE FROM job WHERE here(tries) = 5", 1),
    ("INSERT INTO job SELECT here(id) + 100, 0 FROM job WHERE tries = 5", 1),
    ("DELETE FROM job a USING job b WHERE here(a.id) < b.tries", 4),
])
def test_a_stale_store_chooses_no_rows_to_write(jobs, statement, changed):
    jobs.repository.sql("UPDATE job SET tries = 5 WHERE id = 13")
    assert jobs.cache.sql("SELECT id FROM job WHERE tries = 5") == []
    assert jobs.cache.connection.execute(statement).rowcount == changed


def test_a_write_to_a_local_table_may_read_the_store(jobs):
    jobs.cache.sql("INSERT INTO mine SELECT id FROM job")
    assert jobs.cache.route() == "local"


def test_a_row_is_told_from_that_at_its_place_in_another_partition(jobs):
    places = "SELECT ctid::text, id FROM job WHERE id IN (2, 12)"
    assert sorted(jobs.assert_same(places, route="ship")) == [("(0,2)", 2), ("(0,2)", 12)]
    jobs.cache.sql("UPDATE job SET tries = 1 WHERE here(id) = 12")
    assert jobs.repository.column("SELECT id FROM job WHERE tries = 1") == [12]


def test_a_row_that_many_batches_of_keys_find_changes_once(jobs):
    jobs.repository.sql("INSERT INTO job SELECT i, 0 FROM generate_series(21, 9000) i; ANALYZE job")
    jobs.cache.sql("""
        ANALYZE job; SET enable_hashjoin = off; SET enable_mergejoin = off;
        INSERT INTO mine SELECT i % 3 + 4 FROM generate_series(1, 2500) i;
        ALTER SERVER archive OPTIONS (batch_size '100')""")
    statement = "UPDATE job SET tries = tries + 1 FROM mine WHERE mine.id = job.id"
    assert "Look-ahead" in "".join(jobs.cache.column(f"EXPLAIN {statement}"))
    assert jobs.cache.connection.execute(statement).rowcount == 3
    assert jobs.repository.sql("SELECT * FROM job WHERE tries > 0 ORDER BY id") == [
        (4, 1), (5, 1), (6, 1)]


def test_a_row_that_is_committed_between_two_reads_is_not_taken_for_an_orphan(jobs):
    jobs.cache.sql(
        """CREATE FUNCTION gate(int) RETURNS int LANGUAGE plpgsql
           AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN $1; END';
           SELECT pg_advisory_lock(1)"""
    )
    statement = """WITH kept AS MATERIALIZED (SELECT id FROM job WHERE gate(id) > 0),
                    gone AS (DELETE FROM job WHERE (SELECT count(*) FROM kept) > 0
                             AND id NOT IN (SELECT id FROM kept) RETURNING id)
                    SELECT id FROM gone"""
    with jobs.cache.connect() as session, concurrent.futures.ThreadPoolExecutor(1) as pool:
        deleted = pool.submit(session.sql, statement)
        wait_until(lambda: jobs.cache.sql("SELECT pid FROM pg_locks WHERE NOT granted"))
        jobs.repository.sql("INSERT INTO job VALUES (21, 0)")
        jobs.cache.sql("SELECT pg_advisory_unlock(1)")
        assert deleted.result() == []
    assert jobs.repository.value("SELECT count(*) FROM job") == 21


def test_such_a_statement_is_refused_once_it_is_too_late_for_one_snapshot(jobs):
    orphans = "DELETE FROM job WHERE id <> ALL (ARRAY(SELECT here(id) FROM job))"
    jobs.cache.sql("BEGIN; UPDATE job SET tries = 1 WHERE id = 1")
    with pytest.raises(psycopg.errors.FeatureNotSupported) as refusal:
        jobs.cache.sql(orphans)
    assert "REPEATABLE READ" in refusal.value.diag.message_hint
    jobs.cache.sql("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
    jobs.cache.sql(f"UPDATE job SET tries = 1 WHERE id = 1; {orphans}; COMMIT")
    assert jobs.repository.sql("SELECT count(*), sum(tries) FROM job") == [(20, 1)]
