"""A hit takes no exclusive lock that backends share, and shows everywhere all the same."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.server import wait_until

pytestmark = pytest.mark.without_answers

BOX = "SELECT id, vt FROM star WHERE ra BETWEEN {0} AND {0} + 20 AND dec BETWEEN 0 AND 20"
FORMS = [
    BOX.format(10),
    "SELECT count(*) FROM star",
    "SELECT vt FROM star WHERE id = 7",
    "SELECT id FROM star WHERE delta.in_cone(ra, dec, 40, 10, 9) ORDER BY vt, id LIMIT 3",
    "SELECT a.id FROM star a JOIN star b USING (id) WHERE a.ra BETWEEN 10 AND 30",
]


@pytest.fixture
def held(site):
    site.stars(500)
    site.cache.sql("""CREATE FUNCTION exclusive_locks() RETURNS bigint
                      LANGUAGE c AS 'delta', 'delta_exclusive_locks'""")
    site.cache.load()
    site.cache.settle()
    site.assert_same(BOX.format(50), route="local")
    site.cache.sql("SELECT delta.reset_stats()")
    return site


@pytest.fixture
def no_supervisor(held):
    """So that whatever a view shows, its own reader has caught up with."""
    where = "FROM pg_stat_activity WHERE backend_type = 'delta supervisor'"
    pid = held.cache.value(f"SELECT pid {where}")

    def stop_while_idle():
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: open(f"/proc/{pid}/stat").read().rpartition(")")[2].split()[0] == "T")
        if held.cache.value(f"SELECT wait_event_type {where}") == "Extension":
            return True
        os.kill(pid, signal.SIGCONT)
        return False

    wait_until(stop_while_idle)
    yield
    os.kill(pid, signal.SIGCONT)


def locks_taken(session, query):
    before = session.value("SELECT exclusive_locks()")
    session.sql(query)
    return session.value("SELECT exclusive_locks()") - before


@pytest.mark.parametrize("staleness", ["0", "1min"])
@pytest.mark.parametrize("policy", ["adaptive", "vcover"])
def test_a_hit_takes_no_exclusive_lock(held, policy, staleness):
    held.cache.set("delta.policy", policy)
    held.cache.sql(f"SET delta.staleness = '{staleness}'")
    for query in FORMS * 3:
        assert locks_taken(held.cache, query) == 0, query
        assert held.cache.route() == "local"
    held.cache.evict()
    assert locks_taken(held.cache, FORMS[0]) > 0


@pytest.mark.parametrize("query", FORMS)
def test_a_hit_leaves_the_shared_lock_table_alone(held, query):
    with held.cache.transaction() as session:
        session.sql(query)
        locks = held.cache.column("SELECT fastpath FROM pg_locks WHERE pid = %s", [session.pid])
        assert session.route() == "local"
    assert len(locks) > 2 and all(locks)


def counts(session):
    """Of hits, as the counters, the history and the trace have them."""
    return session.sql("""
        SELECT (SELECT sum(local_queries) FROM delta.stats),
               (SELECT sum(local_queries) FROM delta.history),
               (SELECT count(*) FROM delta.trace() AS line WHERE line LIKE 'query%')""")[0]


def test_hits_show_at_once_and_in_order(held, no_supervisor):
    queries = [BOX.format(ra) for ra in range(6)]
    with held.cache.connect() as idle:
        for done, query in enumerate(queries, 1):
            if done % 2:
                idle.sql(query)
            else:
                with held.cache.connect() as leaving:
                    leaving.sql(query)
            if done % 3 == 0:
                assert counts(held.cache) == (done, done, done)
    assert held.cache.column("SELECT query FROM delta.decisions") == queries


def many_hits(session, count):
    """The long text of the query makes each take much room in the journal's inbox."""
    session.sql("SET delta.staleness = '1min'")
    session.sql(f"""DO $$ BEGIN FOR i IN 1..{count} LOOP
                    PERFORM vt AS "{'v' * 60}" /* {'x' * 1000} */ FROM star WHERE id = 7;
                    END LOOP; END $$""")


def test_no_hit_is_lost_when_an_inbox_is_full(held, no_supervisor):
    before = held.cache.value("SELECT exclusive_locks()")
    many_hits(held.cache, 1000)
    assert 0 < held.cache.value("SELECT exclusive_locks()") - before < 10
    assert counts(held.cache) == (1000, 1000, 1000)


def test_no_hit_is_lost_among_many_clients(held):
    def client(_):
        with held.cache.connect() as session:
            many_hits(session, 300)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(client, range(4)))
    assert counts(held.cache) == (1200, 1200, 1200)
