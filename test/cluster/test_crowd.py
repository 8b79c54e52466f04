"""Backends that need the same rows at the same time share one fetch.

A lock at the repository keeps the leader there until the others wait. On a loaded machine they may
tire of that, and one then takes over, so the tests allow a second fetch.
"""

import concurrent.futures
import contextlib
import os
import signal

import psycopg
import pytest

from testbed.server import wait_until

CLIENTS = 8
CONE = "SELECT id, ra, dec, vt FROM star WHERE delta.in_cone(ra, dec, 80, 10, 40)"
WAITING = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'MessageQueueInternal'"
BLOCKED = "SELECT count(*) FROM pg_locks WHERE NOT granted"


class Crowd:
    def __init__(self, site, pool, stack):
        self.site, self.pool, self.stack = site, pool, stack

    def client(self, user=None):
        session = self.stack.enter_context(self.site.cache.connect(user))
        session.backend = session.pid
        return session

    def start(self, session, query):
        return self.pool.submit(lambda: sorted(session.sql(query), key=repr))

    @contextlib.contextmanager
    def held_up(self, query=CONE, leader=None):
        """Yields a leader and its answer to come, while its request waits at the repository."""
        leader = leader or self.client()
        with self.site.repository.transaction() as blocker:
            blocker.sql("LOCK TABLE star")
            answer = self.start(leader, query)
            wait_until(lambda: self.site.repository.value(BLOCKED))
            yield leader, answer

    def join(self, sessions, query=CONE):
        answers = [self.start(session, query) for session in sessions]
        wait_until(lambda: len(self.site.cache.column(WAITING)) >= max(len(sessions) - 1, 1))
        return answers

    def truth(self, query=CONE):
        return sorted(self.site.repository.sql(query), key=repr)


@pytest.fixture
def crowd(site):
    with contextlib.ExitStack() as stack, concurrent.futures.ThreadPoolExecutor(CLIENTS) as pool:
        yield Crowd(site, pool, stack)


@pytest.fixture
def stars(site):
    site.stars(10000, depth=3)
    site.cache.sql(f"EXPLAIN {CONE}")


def fetchers(sessions):
    return [route for session in sessions if (route := session.route()) != "local"]


@pytest.mark.parametrize("staleness", ["0", "1min"])
@pytest.mark.parametrize("described", [False, True])
def test_a_cold_region_is_filled_once(site, crowd, staleness, described):
    site.stars(10000, depth=3)
    site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET delta.staleness = '{staleness}'")
    if described:
        site.cache.sql(f"EXPLAIN {CONE}")
    others = [crowd.client() for _ in range(CLIENTS - 1)]
    with site.link.measure() as traffic:
        with crowd.held_up() as (leader, first):
            answers = crowd.join(others)
        assert [answer.result() for answer in [first, *answers]] == [crowd.truth()] * CLIENTS
    assert fetchers([leader, *others]) in (["fill"], ["fill", "fill"])
    assert traffic.connections <= CLIENTS // 2


@pytest.mark.usefixtures("stars")
def test_a_stale_region_is_pulled_once(site, crowd):
    for _ in range(8):
        site.assert_same(CONE)
    site.repository.sql("UPDATE star SET vt = vt + 1 WHERE id % 4 = 0")
    others = [crowd.client() for _ in range(CLIENTS - 1)]
    with crowd.held_up() as (leader, first):
        answers = crowd.join(others)
    assert [answer.result() for answer in [first, *answers]] == [crowd.truth()] * CLIENTS
    assert fetchers([leader, *others]) in (["pull"], ["pull", "pull"])


@pytest.mark.usefixtures("stars")
def test_a_part_of_the_region_waits_and_another_region_does_not(site, crowd):
    inner, elsewhere = CONE.replace("40)", "20)"), CONE.replace("80, 10", "260, -10")
    near, far = crowd.client(), crowd.client()
    with crowd.held_up():
        far_answer = crowd.start(far, elsewhere)
        wait_until(lambda: site.repository.value(BLOCKED) == 2)
        [near_answer] = crowd.join([near], inner)
        assert far.backend not in site.cache.column(WAITING)
    assert near_answer.result() == crowd.truth(inner)
    assert far_answer.result() == crowd.truth(elsewhere)
    assert "waited" in near.decision()["reason"] or near.route() != "local"
    assert "waited" not in far.decision()["reason"]


@pytest.mark.usefixtures("stars")
def test_a_reply_from_before_a_waiter_began_does_not_serve_it(site, crowd):
    others = [crowd.client() for _ in range(3)]
    with crowd.held_up() as (leader, first):
        os.kill(leader.backend, signal.SIGSTOP)
    try:
        # The stopped leader's reply is on its way, and lacks this commit.
        wait_until(lambda: not site.repository.value(
            "SELECT count(*) FROM pg_stat_activity WHERE usename = 'reader' AND state = 'active'"))
        site.repository.sql("UPDATE star SET vt = -1 WHERE id % 10 = 0")
        answers = [crowd.start(session, CONE) for session in others]
        wait_until(lambda: site.cache.column(WAITING) or all(a.done() for a in answers))
    finally:
        os.kill(leader.backend, signal.SIGCONT)
    assert [answer.result() for answer in answers] == [crowd.truth()] * 3
    assert first.result() != crowd.truth()


@pytest.mark.usefixtures("stars")
@pytest.mark.parametrize("function", ["pg_cancel_backend", "pg_terminate_backend"])
def test_one_waiter_takes_over_from_a_leader_that_is_ended(site, crowd, function):
    others = [crowd.client() for _ in range(CLIENTS - 1)]
    with crowd.held_up() as (leader, first):
        answers = crowd.join(others)
        site.cache.sql(f"SELECT {function}({leader.backend})")
        assert isinstance(first.exception(), psycopg.Error)
    assert [answer.result() for answer in answers] == [crowd.truth()] * len(others)
    assert len(fetchers(others)) <= 2


@pytest.mark.usefixtures("stars")
def test_waiters_go_on_without_a_leader_that_is_stopped(site, crowd):
    others = [crowd.client() for _ in range(3)]
    with contextlib.ExitStack() as stack:
        with crowd.held_up() as (leader, first):
            answers = crowd.join(others)
            os.kill(leader.backend, signal.SIGSTOP)
            stack.callback(os.kill, leader.backend, signal.SIGCONT)
        assert [answer.result() for answer in answers] == [crowd.truth()] * 3
    assert first.result() == crowd.truth()


@pytest.mark.usefixtures("stars")
def test_a_waiter_obeys_its_timeout_and_can_ask_again(site, crowd):
    waiter = crowd.client()
    waiter.sql("SET statement_timeout = 100")
    with crowd.held_up() as (_, first):
        with pytest.raises(psycopg.errors.QueryCanceled):
            waiter.sql(CONE)
    assert first.result() == crowd.truth()
    waiter.sql("RESET statement_timeout")
    site.assert_same(CONE, route="local", session=waiter)


@pytest.mark.usefixtures("stars")
def test_another_mapping_makes_its_own_fetch(site, crowd):
    site.cache.sql(
        "CREATE ROLE other LOGIN; GRANT SELECT ON star TO other; CREATE USER MAPPING FOR other"
        " SERVER archive OPTIONS (user 'reader', password 'reader')"
    )
    other = crowd.client("other")
    other.sql(f"EXPLAIN {CONE}")
    with crowd.held_up():
        answer = crowd.start(other, CONE)
        wait_until(lambda: site.repository.value(BLOCKED) == 2)
    assert answer.result() == crowd.truth()
    assert other.route() == "fill" and "waited" not in other.decision()["reason"]


@pytest.mark.usefixtures("stars")
def test_a_hit_waits_for_no_other_tick(site, crowd):
    first, second = crowd.client(), crowd.client()
    for session in (first, second, first, second):
        session.sql(CONE)
    with crowd.held_up(leader=first):
        answer = crowd.start(second, CONE)
        wait_until(lambda: site.repository.value(BLOCKED) == 2)
    assert answer.result() == crowd.truth()
    assert second.route() == "local" and "waited" not in second.decision()["reason"]


@pytest.mark.usefixtures("stars")
def test_an_open_cursor_and_an_explain_hold_nobody_up(site, crowd):
    with site.cache.transaction() as idle:
        idle.sql(f"EXPLAIN {CONE}")
        idle.sql(f"DECLARE lazy CURSOR FOR {CONE}")
        idle.sql("FETCH 1 FROM lazy")
        for session in (crowd.client(), idle):
            site.assert_same(CONE, session=session)
            assert "waited" not in session.decision()["reason"]


@pytest.mark.usefixtures("stars")
@pytest.mark.parametrize("query", [
    "SELECT vt FROM star WHERE id IN (7, 70, 700)",
    "SELECT vt FROM star WHERE id = -1",
    f"{CONE} ORDER BY vt, id LIMIT 300",
    f"SELECT id FROM ({CONE}) c WHERE random() < 2 UNION ALL SELECT id FROM ({CONE}) d",
])
def test_other_kinds_of_fetch_give_a_crowd_the_right_answer(site, crowd, query):
    others = [crowd.client() for _ in range(3)]
    with crowd.held_up(query) as (_, first):
        answers = [crowd.start(session, query) for session in others]
        wait_until(lambda: len(site.cache.column(WAITING)) + site.repository.value(BLOCKED) >= 4)
    assert [answer.result() for answer in [first, *answers]] == [crowd.truth(query)] * 4


@pytest.mark.usefixtures("stars")
def test_loads_of_one_region_share_its_rows(site, crowd):
    load = "SELECT delta.load('star')"
    others = [crowd.client() for _ in range(4)]
    with site.link.measure() as many:
        with crowd.held_up(load) as (_, first):
            answers = crowd.join(others, load)
        for answer in [first, *answers]:
            answer.result()
    site.assert_same(CONE, route="local")
    site.cache.evict()
    with site.link.measure() as one:
        site.cache.load()
    assert many.bytes < 2.5 * one.bytes
