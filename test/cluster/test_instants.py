"""Promises 1 and 2: an answer is of one instant, young enough, and never earlier than the last."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.server import wait_until

ACCOUNTS = 400
TOTAL = ACCOUNTS * 100
WEST = "FROM account WHERE x < 50"
EAST = "FROM account WHERE x >= 50"
# Every transfer adds one to `moves` in two rows, so its sum counts commits and dates an answer.
ONE_SCAN = "SELECT amount, moves FROM account"
TWO_SCANS = f"SELECT amount, moves {WEST} UNION ALL SELECT amount, moves {EAST}"
# A local function keeps the two scans in different plan nodes.
TWO_NODES = f"SELECT here(amount), moves {WEST} UNION ALL SELECT here(amount), moves {EAST}"


@pytest.fixture
def bank(site):
    site.repository.sql(f"""
        CREATE TABLE account (id int PRIMARY KEY, x float8, amount int, moves int);
        INSERT INTO account SELECT n, n % 100, 100, 0 FROM generate_series(1, {ACCOUNTS}) n""")
    site.share("account", "grid(x 0 100)", depth=3)
    site.cache.sql(
        "CREATE FUNCTION here(int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN $1; END'")
    site.cache.load("account")
    return site


def transfer(session, source, target, relocate=0):
    session.sql(f"""UPDATE account SET moves = moves + 1, x = (x + {relocate})::int % 100,
                        amount = amount + CASE id WHEN {source} THEN -7 ELSE 7 END
                    WHERE id IN ({source}, {target})""")


def read(session, query):
    rows = session.sql(query)
    assert len(rows) == ACCOUNTS
    assert sum(amount for amount, _ in rows) == TOTAL
    return sum(moves for _, moves in rows) // 2


def test_a_late_commit_reaches_the_cache(bank):
    with bank.repository.transaction() as slow:
        transfer(slow, 1, 60)
        transfer(bank.repository, 2, 70)
        assert read(bank.cache, ONE_SCAN) == 1
    assert read(bank.cache, ONE_SCAN) == 2
    assert bank.cache.route() == "pull"


@pytest.mark.parametrize("query", [TWO_SCANS, TWO_NODES])
def test_halves_refreshed_at_different_times_are_not_mixed(bank, query):
    transfer(bank.repository, 1, 60)
    other = bank.cache.connect()
    other.sql(f"SELECT * {WEST} AND x < 10")
    assert other.route() == "pull"
    bank.cache.sql("SET delta.staleness = '1 h'")
    assert read(bank.cache, query) == 1


def test_two_nodes_on_young_rows_cost_nothing(bank):
    bank.cache.sql("SET delta.staleness = '1 h'")
    with bank.link.measure() as traffic:
        assert read(bank.cache, TWO_NODES) == 0
    assert traffic.bytes == 0


def test_a_connection_never_goes_back(bank):
    bank.cache.sql("SET delta.staleness = '1 h'")
    transfer(bank.repository, 1, 60)
    assert read(bank.cache, ONE_SCAN) == 0
    bank.cache.sql("SET delta.enabled = off")
    assert read(bank.cache, ONE_SCAN) == 1
    bank.cache.sql("SET delta.enabled = on")
    assert read(bank.cache, ONE_SCAN) == 1


def test_rows_expire_with_the_staleness_bound(bank):
    bank.cache.sql("SET delta.staleness = '200 ms'")
    transfer(bank.repository, 1, 60)
    time.sleep(0.25)
    assert read(bank.cache, ONE_SCAN) == 1


def test_repeatable_read_keeps_its_first_instant(bank):
    with bank.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as reader:
        assert read(reader, ONE_SCAN) == 0
        transfer(bank.repository, 1, 60)
        assert read(bank.cache, ONE_SCAN) == 1
        assert read(reader, TWO_NODES) == 0


def test_repeatable_read_gives_a_functions_queries_the_callers_instant(bank):
    bank.cache.sql("""CREATE FUNCTION commits() RETURNS bigint LANGUAGE plpgsql STABLE
                      AS 'BEGIN RETURN (SELECT sum(moves) / 2 FROM account); END'""")
    with bank.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as reader:
        reader.sql("DECLARE c CURSOR FOR SELECT commits() FROM account")
        assert reader.value("FETCH c") == 0
        transfer(bank.repository, 1, 60)
        assert reader.value("FETCH c") == 0


@pytest.mark.parametrize("form", ["{}", "WITH changed AS ({}) TABLE changed"])
def test_a_local_row_is_checked_again_at_the_statements_instant(bank, form):
    update = form.format("""UPDATE mark SET moved = id IN (SELECT id FROM account WHERE moves > 0)
                            RETURNING id, moved""")
    answers = []
    for session, account in ((bank.repository, 1), (bank.cache, 2)):
        session.sql(f"CREATE TABLE mark AS SELECT {account} AS id, false AS moved")
        waiter = session.connect()
        blocked = f"SELECT pg_blocking_pids({waiter.pid}) <> '{{}}'"
        with ThreadPoolExecutor(1) as pool:
            with session.transaction() as first:
                first.sql("UPDATE mark SET moved = NULL")
                answer = pool.submit(waiter.sql, update)
                wait_until(lambda: session.value(blocked), "the second update to wait")
                transfer(bank.repository, account, 60)
                bank.assert_same(ONE_SCAN, route="pull")
            answers += [moved for _, moved in answer.result()]
    assert answers == [False, False]


def test_no_answer_is_torn_stale_or_earlier_beside_writers(bank):
    commits = []  # When each had finished.
    done = threading.Event()

    def write(seed):
        session, chance = bank.repository.connect(), random.Random(seed)
        own = range(1 + seed, ACCOUNTS + 1, 2)
        while not done.is_set():
            session.sql("BEGIN")
            transfer(session, *chance.sample(own, 2), relocate=chance.choice([0, 0, 37]))
            time.sleep(chance.choice([0, 0.01, 0.08]))
            if chance.random() < 0.2:
                session.sql("ROLLBACK")
            else:
                session.sql("COMMIT")
                commits.append(time.monotonic())

    def query(seed, staleness):
        session, chance = bank.cache.connect(), random.Random(seed)
        session.sql(f"SET delta.staleness = {round(staleness * 1000)}")
        seen, routes = 0, set()
        for _ in range(60):
            if chance.random() < 0.1:
                session.evict("account", f"x BETWEEN {chance.randrange(90)} AND 95")
            session.sql(f"SELECT * {chance.choice([WEST, EAST])}")
            bound = time.monotonic() - staleness
            due = sum(finished <= bound for finished in commits)
            now = read(session, chance.choice([ONE_SCAN, TWO_SCANS, TWO_NODES]))
            assert now >= max(seen, due)
            seen = now
            routes.add(session.route())
        return routes

    with ThreadPoolExecutor(6) as pool:
        writers = [pool.submit(write, seed) for seed in range(2)]
        try:
            readers = [pool.submit(query, *pair) for pair in enumerate([0, 0, 0.05, 0.5])]
            routes = set().union(*(reader.result() for reader in readers))
        finally:
            done.set()
        for writer in writers:
            writer.result()
    assert {"local", "pull"} <= routes
    assert bank.cache.sql("SELECT * FROM delta.verify('account')") == []
