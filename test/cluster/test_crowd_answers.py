"""Backends that ship the same query at the same time share its result."""

import psycopg
import pytest

from test_crowd import BLOCKED, CLIENTS, WAITING, crowd  # noqa: F401
from testbed.server import wait_until

TOTALS = "SELECT flags, count(*), max(vt) FROM {} GROUP BY flags"


@pytest.fixture(autouse=True)
def tables(site):
    site.stars(3000)
    site.repository.sql("CREATE VIEW seen AS SELECT * FROM star")
    site.share("seen", None)
    site.cache.sql("EXPLAIN SELECT count(*) FROM star")


def shippers(sessions):
    return [session.route() for session in sessions].count("ship")


@pytest.mark.parametrize("table, staleness, most", [
    ("star", "0", 2), ("seen", "1min", 2), ("seen", "0", 3),
])
def test_a_crowd_ships_once_or_twice(site, crowd, table, staleness, most):  # noqa: F811
    site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET delta.staleness = '{staleness}'")
    query = TOTALS.format(table)
    others = [crowd.client() for _ in range(CLIENTS - 1)]
    # So that what they wait for is the result, and not the view's description.
    for session in others:
        session.sql(f"EXPLAIN {query}")
    leader = crowd.client()
    leader.sql(f"EXPLAIN {query}")
    with site.link.measure() as traffic:
        with crowd.held_up(query, leader) as (_, first):
            answers = crowd.join(others, query)
        assert [each.result() for each in [first, *answers]] == [crowd.truth(query)] * CLIENTS
    assert shippers([leader, *others]) <= most
    assert traffic.connections <= CLIENTS // 2
    assert any("waited" in session.decision()["reason"] for session in others)


@pytest.mark.parametrize("table", ["star", "seen"])
def test_a_result_from_before_a_waiter_began_does_not_serve_it(site, crowd, table):  # noqa: F811
    if table == "seen":
        site.repository.sql(
            "CREATE OR REPLACE VIEW seen AS SELECT * FROM star"
            " WHERE (SELECT pg_advisory_xact_lock_shared(1)) IS NOT NULL"
        )
    else:
        site.repository.sql(
            "ALTER TABLE star ENABLE ROW LEVEL SECURITY; CREATE POLICY gate ON star"
            " USING ((SELECT pg_advisory_xact_lock_shared(1)) IS NOT NULL)"
        )
    query = f"SELECT max(vt) FROM {table}"
    others = [crowd.client() for _ in range(3)]
    with site.repository.transaction() as gate:
        gate.sql("SELECT pg_advisory_xact_lock(1)")
        first = crowd.start(crowd.client(), query)
        wait_until(lambda: site.repository.value(BLOCKED))
        site.repository.sql("UPDATE star SET vt = 99 WHERE id = 1")
        answers = crowd.join(others, query)
    assert [each.result() for each in answers] == [[(99,)]] * 3
    assert first.result() != [(99,)]


@pytest.mark.parametrize("rows", [1500, 30_000], ids=["small", "too large to remember"])
def test_a_leader_whose_client_does_not_read_holds_nobody_up(site, crowd, rows):  # noqa: F811
    site.repository.sql(
        f"CREATE VIEW wide AS SELECT n, repeat(id::text, 200) AS text"
        f" FROM star, generate_series(1, {rows}) n WHERE id = 1"
    )
    site.share("wide", None)
    site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET delta.staleness = '1min'")
    query = "SELECT * FROM wide"
    leader, others = crowd.client(), [crowd.client() for _ in range(3)]
    for session in (leader, *others):
        session.sql(f"EXPLAIN {query}")
    with site.repository.transaction() as blocker:
        blocker.sql("LOCK TABLE star")
        leader.connection.pgconn.send_query(query.encode())
        wait_until(lambda: site.repository.value(BLOCKED))
        answers = crowd.join(others, query)
    assert [each.result() for each in answers] == [crowd.truth(query)] * 3
    assert leader.connection.pgconn.get_result().ntuples == rows


def test_a_refusal_to_describe_a_view_serves_those_who_waited(site, crowd):  # noqa: F811
    query = "EXPLAIN (COSTS OFF) SELECT count(*) FROM seen"
    others = [crowd.client() for _ in range(CLIENTS - 1)]
    with site.link.measure() as traffic:
        site.link.freeze()
        answers = crowd.join(others, query)
        site.link.restore()
        assert [each.result() for each in answers] == [answers[0].result()] * len(others)
    assert traffic.connections <= CLIENTS // 2


def test_waiters_outlive_a_cancelled_leader(site, crowd):  # noqa: F811
    query = TOTALS.format("seen")
    others = [crowd.client() for _ in range(4)]
    with crowd.held_up(query) as (leader, first):
        answers = crowd.join(others, query)
        site.cache.sql(f"SELECT pg_cancel_backend({leader.backend})")
        assert isinstance(first.exception(), psycopg.errors.QueryCanceled)
    assert [each.result() for each in answers] == [crowd.truth(query)] * 4


def test_each_of_a_crowd_gets_the_repositorys_error(site, crowd):  # noqa: F811
    query = "SELECT sum(1 / (id - 5)) FROM seen"
    others = [crowd.client() for _ in range(4)]
    with crowd.held_up(query) as (_, first):
        answers = crowd.join(others, query)
    assert [each.exception().sqlstate for each in [first, *answers]] == ["22012"] * 5
    assert not site.cache.column(WAITING)


def test_a_leader_that_was_given_up_on_still_serves_those_who_wait(site, crowd):  # noqa: F811
    """Each run of the view waits for a lock of its own, and only the first gets it."""
    site.repository.sql(
        """CREATE FUNCTION gate() RETURNS int LANGUAGE sql SECURITY DEFINER AS $$
               SELECT pg_advisory_xact_lock_shared(1 + count(*)) FROM pg_locks WHERE NOT granted;
               SELECT 7 $$;
           CREATE VIEW long AS SELECT gate()"""
    )
    site.share("long", None)
    site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET delta.staleness = '1h'")
    query = "SELECT * FROM long"
    leader, *others = [crowd.client() for _ in range(4)]
    for session in (leader, *others):
        session.sql(f"EXPLAIN {query}")
    with site.repository.connect() as gates:
        gates.sql("SELECT pg_advisory_lock(n) FROM generate_series(1, 4) n")
        first = crowd.start(leader, query)
        wait_until(lambda: site.repository.value(BLOCKED))
        answers = crowd.join(others, query)
        wait_until(lambda: site.repository.value(BLOCKED) > 1, "a second leader")
        wait_until(lambda: site.cache.column(WAITING))
        gates.sql("SELECT pg_advisory_unlock(1)")
        wait_until(lambda: any(answer.done() for answer in answers), "a waiter to be served")
    assert [each.result() for each in [first, *answers]] == [[(7,)]] * 4
    assert shippers(others) < len(others)
