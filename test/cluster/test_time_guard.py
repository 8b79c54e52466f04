"""delta.max_slowdown. Nothing here is timed: each slow route is slow by orders of magnitude."""

import re

import psycopg
import pytest

TWO_TIMES = r"[\d.]+ m?s, against [\d.]+ m?s to ship"
ABANDONED = "the local run was abandoned"
RESTING = "the store has been too slow for this form of query"


@pytest.fixture
def guarded(site):
    site.cache.sql("SET delta.max_slowdown = 3; SET delta.remember_answers = off")
    return site


@pytest.fixture
def held(guarded):
    """The repository's planner knows from a constraint that no star has flags above 15."""
    repository = guarded.repository
    repository.sql(f"ALTER DATABASE {repository.dbname} SET constraint_exclusion = on")
    guarded.stars(10_000)
    repository.sql("ALTER TABLE star ADD CHECK (flags < 16); SET constraint_exclusion = on")
    guarded.cache.load("star")
    guarded.cache.sql("SET delta.staleness = '1h'")
    guarded.cache.notices.clear()
    return guarded


def lopsided(outputs="count(*)", stars=10_000):
    """The store reads the table once for each star, and the repository never."""
    return (
        f"SELECT {outputs} FROM star a WHERE a.id <= {stars} AND"
        " (SELECT count(*) FROM star b WHERE b.flags > 99 AND b.vt < a.vt) = 0"
    )


def assert_shipped(site, query, why):
    site.assert_same(query, route="ship")
    reason = site.cache.decision()["reason"]
    assert re.match(f"{why}: {TWO_TIMES}", reason), reason


@pytest.mark.parametrize("outputs", ["count(*)", "a.id, a.name"])
def test_a_slow_local_run_is_abandoned_and_its_form_then_ships(held, outputs):
    assert_shipped(held, lopsided(outputs), ABANDONED)
    assert_shipped(held, lopsided(outputs, 9_000), RESTING)
    assert held.cache.records("SELECT * FROM delta.explain(%s)", [lopsided(outputs)])[0][
        "reason"
    ].startswith(RESTING)
    held.assert_same("SELECT id FROM star WHERE ra < 3", route="local")
    assert not held.cache.notices


def test_a_form_rests_though_a_remembered_answer_stood_in_for_its_abandoned_run(held):
    held.cache.sql("SET delta.remember_answers = on; SET delta.staleness = 0")
    held.cache.evict()
    held.assert_same(lopsided(), route="ship")
    held.cache.load("star")
    held.assert_same(lopsided(), route="local")
    assert "remembered" in held.cache.decision()["reason"]
    assert_shipped(held, lopsided(stars=9_000), RESTING)


def test_other_connections_learn_of_a_slow_form(held):
    assert_shipped(held, lopsided(), ABANDONED)
    with held.cache.connect() as other:
        other.sql("SET delta.max_slowdown = 3")
        held.assert_same(lopsided(), route="ship", session=other)
        assert other.decision()["reason"].startswith(RESTING)


def test_zero_goes_by_bytes_alone(held):
    assert_shipped(held, lopsided(), ABANDONED)
    held.cache.sql("SET delta.max_slowdown = 0")
    held.assert_same(lopsided(stars=200), route="local")


def test_the_papers_policies_take_no_account_of_time(held):
    held.cache.set("delta.policy", "vcover")
    held.assert_same(lopsided(stars=200), route="local")


def test_a_run_that_is_as_slow_at_the_repository_stays_local(held):
    query = "SELECT max(md5(repeat(id::text, 2000))) FROM star"
    held.assert_same(query, route="local")
    assert held.cache.decision()["bytes_received"] < 2000


@pytest.mark.parametrize("is_resting", [False, True])
def test_a_slow_run_goes_on_if_the_repository_is_out_of_reach(held, is_resting):
    if is_resting:
        assert_shipped(held, lopsided(), ABANDONED)
    held.link.cut(stay_down=True)
    with held.cache.connect() as other:  # It has seen no later instant than the store's.
        other.sql("SET delta.max_slowdown = 3; SET delta.staleness = '1h'")
        held.assert_same(lopsided(stars=200), route="local", session=other)


def test_a_frozen_link_does_not_hold_up_a_slow_run(held):
    held.link.freeze()
    held.assert_same(lopsided(stars=200), route="local")
    held.link.restore()


@pytest.mark.parametrize("workers", [0, 2])
def test_a_join_that_reads_the_store_only_once_is_abandoned_with_its_workers(held, workers):
    held.cache.sql(
        f"SET max_parallel_workers_per_gather = {workers}; SET min_parallel_table_scan_size = 0;"
        "SET parallel_setup_cost = 0; SET enable_hashjoin = off; SET enable_mergejoin = off"
    )
    assert_shipped(held, "SELECT count(*) FROM star a JOIN star b ON a.vt = b.bt", ABANDONED)
    running = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'parallel worker'"
    assert held.cache.value(running) == 0
    assert not held.cache.notices


def test_one_of_several_parts_is_abandoned(held):
    query = f"SELECT ({lopsided()}) + 0 * random(), (SELECT max(id) + 0 * random() FROM star)"
    assert held.cache.sql(query) == [(10_000, 10_000)]
    assert held.cache.route() == "ship"


def test_a_transaction_goes_on_after_a_run_is_abandoned(held):
    held.cache.sql("BEGIN; CREATE TABLE kept AS SELECT 1 AS n; SAVEPOINT s")
    held.cache.sql(f"INSERT INTO kept {lopsided()}")
    assert held.cache.decision()["reason"].startswith(ABANDONED)
    held.cache.sql("COMMIT")
    assert held.cache.column("SELECT n FROM kept ORDER BY n") == [1, 10_000]
    assert not held.cache.notices


def test_a_watched_cursor_outlives_savepoints_and_its_transaction(held):
    cache = held.cache
    cache.sql("BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT id FROM star; SAVEPOINT s")
    ids = cache.column("FETCH 150 c")
    cache.sql("ROLLBACK TO s")
    ids += cache.column("FETCH 150 c")
    cache.sql("COMMIT")
    ids += cache.column("FETCH ALL c")
    assert sorted(ids) == list(range(1, 10_001))
    assert cache.route() == "local"
    assert not cache.notices


def test_an_error_of_a_watched_run_is_raised_and_can_be_caught(held):
    query = "SELECT sum(1 / (id - 5000)) FROM star"
    with pytest.raises(psycopg.errors.DivisionByZero):
        held.cache.sql(query)
    held.cache.sql(
        f"DO $$ BEGIN CREATE TABLE lost (); PERFORM * FROM ({query}) q;"
        " EXCEPTION WHEN division_by_zero THEN CREATE TABLE caught (); END $$"
    )
    assert held.cache.sql("SELECT to_regclass('lost'), to_regclass('caught')") == [(None, "caught")]


def test_a_timeout_is_not_taken_for_abandonment(held):
    held.cache.sql("SET delta.max_slowdown = 1e6; SET statement_timeout = '200ms'")
    with pytest.raises(psycopg.errors.QueryCanceled, match="statement timeout"):
        held.cache.sql(lopsided())


def test_a_fill_that_would_reach_every_object_for_a_few_rows_is_not_made(guarded):
    guarded.stars(20_000, depth=6)
    reasons = []
    for after in range(0, 10_000, 1000):
        query = f"SELECT id, vt FROM star WHERE id > {after} ORDER BY id LIMIT 50"
        guarded.assert_same(query, route="ship", ordered=True)
        reasons.append(guarded.cache.decision()["reason"])
    assert any(re.search(TWO_TIMES, reason) for reason in reasons), reasons


def test_a_long_fill_goes_to_a_loader_once_shipping_has_paid_for_it(guarded):
    guarded.stars(4_000, depth=6)
    guarded.cache.sql("SET delta.max_slowdown = 1")
    query = "SELECT * FROM star WHERE dec > 0"
    assert_shipped(guarded, query, "fetching the rows would take too long")
    guarded.cache.settle()
    assert guarded.cache.sql("SELECT object FROM delta.objects") == []

    assert_shipped(guarded, query, "a loader fetches the rows, since that would take too long")
    guarded.cache.settle()
    guarded.cache.sql("SET delta.max_slowdown = 0")
    guarded.assert_same(query, route="local")


def test_a_slowdown_below_one_is_refused(site):
    with pytest.raises(psycopg.errors.InvalidParameterValue) as refusal:
        site.cache.sql("SET delta.max_slowdown = 0.5")
    assert "0 to choose by bytes alone" in refusal.value.diag.message_hint
