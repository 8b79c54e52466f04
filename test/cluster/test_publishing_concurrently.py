"""A table is published while its writers go on."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from testbed.server import wait_until

pytestmark = pytest.mark.without_answers

CALL = "CALL delta.publish_concurrently('reading', 'range(at)')"
KEY_INDEXES = "SELECT count(*) FROM pg_index WHERE delta.partition_by(indexrelid) IS NOT NULL"
SHAPES = {
    "plain": "",
    "partitioned": """PARTITION BY RANGE (id);
        CREATE TABLE early PARTITION OF reading FOR VALUES FROM (MINVALUE) TO (500);
        CREATE TABLE late PARTITION OF reading DEFAULT PARTITION BY HASH (id);
        CREATE TABLE late_0 (value int, at int, id int NOT NULL);
        ALTER TABLE late ATTACH PARTITION late_0 FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE late_1 PARTITION OF late FOR VALUES WITH (MODULUS 2, REMAINDER 1)""",
}


@pytest.fixture(params=SHAPES)
def readings(site, request):
    site.repository.sql(
        f"""CREATE TABLE reading (id int PRIMARY KEY, at int, value int) {SHAPES[request.param]};
            INSERT INTO reading SELECT n, n, 0 FROM generate_series(1, 1000) n"""
    )
    site.share("reading", None)
    site.family = len(site.repository.sql("SELECT pg_partition_tree('reading')")) or 1
    return site


@pytest.fixture
def background():
    pool = ThreadPoolExecutor()
    yield pool
    pool.shutdown(wait=False)


def connected(site):
    """A session connects when it is first used, which two threads must not do at once."""
    session = site.repository.connect()
    session.sql("SELECT 1")
    return session


def awaits(site, publisher, other):
    """Whether it waits for the other's transaction to end, and not in the queue for a table."""
    return site.repository.sql(
        """SELECT 1 FROM pg_locks w JOIN pg_locks h USING (virtualxid)
           WHERE (w.pid, h.pid) = (%s, %s) AND NOT w.granted""",
        [publisher.pid, other.pid],
    )


def begin_writing(site, row, mode=""):
    writer = site.repository.connect()
    writer.sql(f"BEGIN {mode}; UPDATE reading SET value = value + 1, at = -at WHERE id = {row}")
    return writer


def assert_followed(site):
    assert site.repository.value(KEY_INDEXES) == site.family
    site.assert_same("SELECT count(*) FROM reading")
    site.cache.load("reading")
    site.assert_same("TABLE reading", route="local")
    site.repository.sql("UPDATE reading SET value = -1 WHERE id IN (300, 800, 801)")
    site.assert_same("TABLE reading", route="pull")


@pytest.mark.parametrize("was_published", [False, True])
def test_writers_go_on_at_every_step(readings, background, was_published):
    if was_published:
        readings.repository.sql("SELECT delta.publish('reading', 'key(id)')")
        readings.cache.load("reading")
    publisher = connected(readings)
    writers = [begin_writing(readings, 1)]
    call = background.submit(publisher.sql, CALL)
    # Each transaction begins while the publisher waits for the one before, so that every step
    # meets an open one.
    for row in range(2, 8):
        wait_until(lambda: call.done() or awaits(readings, publisher, writers[-1]), "a wait")
        if call.done():
            break
        writers.append(begin_writing(readings, row))
        readings.repository.sql(f"INSERT INTO reading VALUES ({2000 + row}, {row}, 0)")
        readings.assert_same("TABLE reading")
        writers[-2].sql("COMMIT")
    assert len(writers) > 3
    writers[-1].sql("COMMIT")
    call.result()
    assert readings.repository.value("SELECT partition_by FROM delta.publications") == "range(at)"
    assert_followed(readings)
    readings.repository.sql("DROP EXTENSION delta")


@pytest.mark.parametrize("then", [CALL, "SELECT delta.publish('reading')", "unpublish", "drop"])
def test_a_cancelled_attempt_burdens_no_writer(readings, background, then):
    repository = readings.repository
    publisher = connected(readings)
    # The index is built and maintained by the time that the publisher waits for this snapshot.
    with repository.transaction("ISOLATION LEVEL REPEATABLE READ") as reader:
        reader.sql("SELECT 1")
        call = background.submit(publisher.sql, CALL)
        wait_until(lambda: awaits(readings, publisher, reader), "a wait")
        assert repository.value(KEY_INDEXES + " AND indisready") == 1
        repository.sql("SELECT pg_cancel_backend(%s)", [publisher.pid])
        assert call.exception().sqlstate == "57014"
    assert repository.value(KEY_INDEXES + " AND indisready") == 0
    assert repository.sql("TABLE delta.publications") == []
    repository.sql("UPDATE reading SET at = at + 1")
    if then == "drop":
        publisher.sql("DROP EXTENSION delta")
    elif then == "unpublish":
        publisher.sql("SELECT delta.unpublish('reading')")
        assert repository.value(KEY_INDEXES) == 0
    else:
        publisher.sql(then)
        assert_followed(readings)


def test_a_failed_attempt_keeps_the_publication(readings):
    readings.repository.sql("SELECT delta.publish('reading', 'key(id)')")
    readings.cache.load("reading")
    publisher = connected(readings)
    publisher.sql("SET lock_timeout = '100ms'")
    writer = begin_writing(readings, 900)
    with pytest.raises(psycopg.errors.LockNotAvailable):
        publisher.sql(CALL)
    writer.sql("COMMIT")
    readings.assert_same("TABLE reading", route="pull")
    publisher.sql("RESET lock_timeout")
    publisher.sql(CALL)
    assert_followed(readings)


def test_two_attempts_take_turns(readings, background):
    sessions = [connected(readings) for _ in range(2)]
    writer = begin_writing(readings, 1)
    calls = [background.submit(session.sql, CALL) for session in sessions]
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND pid = ANY (%s)"
    wait_until(lambda: readings.repository.value(waiting, [[s.pid for s in sessions]]) == 2, "both")
    writer.sql("COMMIT")
    for call in calls:
        call.result()
    assert_followed(readings)


def test_it_needs_the_owner_and_no_transaction(repository):
    repository.sql("CREATE TABLE reading (at int); CREATE ROLE guest")
    for before, statement, sqlstate in [
        ("BEGIN", CALL, "25001"),
        ("SELECT", f"DO $$ BEGIN {CALL}; END $$", "25001"),
        ("SET ROLE guest", CALL, "42501"),
        ("SET default_transaction_read_only = on", CALL, "25006"),
        ("SELECT", "CALL delta.publish_concurrently(NULL)", "22004"),
    ]:
        session = repository.connect()
        session.sql(before)
        with pytest.raises(psycopg.Error) as failure:
            session.sql(statement)
        assert failure.value.sqlstate == sqlstate
        session.connection.close()
    assert repository.value(KEY_INDEXES) == 0
