"""Answers that are kept whole: when they serve, whom they serve, and when they go."""

import time

import psycopg
import pytest

from testbed.site import make_stars

HISTOGRAM = "SELECT floor(vt), count(*) FROM star GROUP BY 1"
NORTH = "SELECT count(*), max(vt) FROM star WHERE dec > 5"
BRIGHT = "SELECT count(*) FROM bright"
FAINTEST = "SELECT max(vt) FROM bright"


@pytest.fixture
def sky(site):
    site.stars(4000)
    return site


@pytest.fixture
def view(sky):
    """Also has the untracked `bright`, and allows answers that are an hour old."""
    sky.repository.sql("CREATE VIEW bright AS SELECT * FROM star WHERE vt < 8")
    sky.share("bright", partition_by=None)
    sky.cache.sql("SET delta.staleness = '1h'")
    return sky


def is_recalled(session):
    decision = session.decision()
    return decision["route"] == "local" and "remembered" in decision["reason"]


def recall(site, query, params=None, session=None):
    rows = site.assert_same(query, params, session=session)
    decision = (session or site.cache).decision()
    assert is_recalled(session or site.cache), f"{decision['route']}: {decision['reason']}"
    return rows


def remember(site, query, params=None, session=None):
    site.assert_same(query, params, route="ship", session=session)
    return recall(site, query, params, session)


def answers(site):
    return site.cache.value("SELECT count(*) FROM delta.answers")


def stored(site):
    site.cache.settle()
    return site.cache.value("SELECT count(*) FROM delta.store_answer")


def add_user(site, name, remote=None):
    site.cache.sql(
        f"CREATE ROLE {name} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO {name};"
        f"CREATE USER MAPPING FOR {name} SERVER archive"
        f" OPTIONS (user '{remote or 'reader'}', password 'reader')"
    )
    return site.cache.connect(name)


@pytest.mark.parametrize("query", [
    HISTOGRAM,
    "SELECT id FROM star WHERE to_tsvector('english', name) @@ to_tsquery('english', '120')",
    "SELECT count(*) FROM star a JOIN star b ON b.id = a.id + 1 WHERE a.vt < b.vt",
    "SELECT array_agg(name ORDER BY id), NULL::numeric FROM star WHERE id % 400 = 0",
    "SELECT FROM star HAVING count(*) > 0",
    "SELECT max(vt) FROM star HAVING count(*) < 0",
])
def test_the_second_run_takes_one_small_tick(sky, query):
    sky.assert_same(query, route="ship")
    with sky.link.measure() as traffic:
        recall(sky, query)
    assert traffic.round_trips == 1 and traffic.bytes < 150
    assert stored(sky) == 1
    recall(sky, query, session=sky.cache.connect())


def test_leaving_an_answer_takes_no_round_trip(sky):
    sky.cache.sql(NORTH)
    with sky.link.measure() as traffic:
        sky.assert_same(HISTOGRAM, route="ship")
    assert traffic.round_trips == 1


def test_a_change_counts_only_inside_the_footprint(sky):
    remember(sky, NORTH)
    sky.repository.sql("UPDATE star SET vt = 30 WHERE dec < -40")
    recall(sky, NORTH)
    for change in [
        "UPDATE star SET vt = 31 WHERE dec > 80",
        "UPDATE star SET dec = 50 WHERE dec < -80",
        "UPDATE star SET dec = -50 WHERE dec > 80",
        "INSERT INTO star (id, dec, vt) VALUES (0, 10, 32)",
        "DELETE FROM star WHERE id = 0",
    ]:
        sky.repository.sql(change)
        remember(sky, NORTH)


def test_a_table_that_has_just_changed_is_remembered_at_once(sky):
    sky.cache.sql(NORTH)
    sky.add_stars(100)
    remember(sky, HISTOGRAM)


def test_a_late_commit_outdates_an_answer(sky):
    with sky.repository.transaction() as slow:
        slow.sql("UPDATE star SET vt = 40 WHERE dec > 80")
        sky.repository.sql("UPDATE star SET vt = 41 WHERE dec < -80")
        remember(sky, NORTH)
    sky.assert_same(NORTH, route="ship")


def test_a_truncation_outdates_an_answer(sky):
    remember(sky, NORTH)
    sky.repository.sql("TRUNCATE star")
    assert sky.assert_same(NORTH) == [(0, None)]


def test_a_policy_that_came_and_went_leaves_no_answer(sky):
    sky.cache.sql(NORTH)
    sky.repository.sql("ALTER TABLE star ENABLE ROW LEVEL SECURITY")
    assert sky.cache.sql(HISTOGRAM) == []
    sky.repository.sql("ALTER TABLE star DISABLE ROW LEVEL SECURITY")
    sky.assert_same(HISTOGRAM)


def test_an_answers_tick_leaves_held_rows_to_be_pulled(sky):
    south = "SELECT id, vt FROM star WHERE dec < -60"
    sky.cache.load("star", "dec < -60")
    remember(sky, NORTH)
    sky.repository.sql("UPDATE star SET vt = 30 WHERE dec < -85")
    recall(sky, NORTH)
    sky.cache.sql("SET delta.staleness = '1h'")
    sky.assert_same(HISTOGRAM)
    sky.assert_same(south, route={"pull", "ship"})


def test_a_cheap_query_must_come_twice(sky):
    query = "SELECT count(*) FROM star WHERE dec > 30 AND ra BETWEEN 0 AND 200"
    sky.assert_same(query, route="ship")
    assert answers(sky) == 0
    remember(sky, query)


def test_parameters_and_settings_have_answers_of_their_own(sky):
    query = "SELECT max(to_timestamp(id * 4000)::date), count(*) FROM star WHERE vt < %s"
    for zone in ("Pacific/Kiritimati", "Pacific/Niue"):
        for session in (sky.repository, sky.cache):
            session.sql(f"SET TimeZone = '{zone}'")
        for limit in (12, 20):
            remember(sky, query, [limit])
    assert answers(sky) == 4


def test_a_result_that_was_not_read_to_its_end_is_not_remembered(view):
    view.cache.sql("BEGIN; DECLARE c CURSOR FOR SELECT id FROM bright; FETCH 3 c; COMMIT")
    with pytest.raises(psycopg.errors.DivisionByZero):
        view.cache.sql("SELECT 1 / (id - (SELECT max(id) FROM bright)) FROM bright")
    assert answers(view) == 0


def test_a_large_result_is_not_remembered(view):
    query = "SELECT id, repeat(name, 20000) FROM bright WHERE name IS NOT NULL"
    for _ in range(3):
        view.assert_same(query, route="ship")
    assert answers(view) == 0


def test_what_is_volatile_is_computed_for_each_run(sky):
    query = "SELECT count(*), random(), clock_timestamp() FROM star"
    sky.cache.sql("SET delta.staleness = '1h'")
    runs = [sky.cache.sql(query)[0] for _ in range(3)]
    assert [len(set(column)) for column in zip(*runs)] == [1, 3, 3]


def test_an_untracked_answer_serves_within_the_staleness_alone(view):
    old = remember(view, BRIGHT)
    view.repository.sql("DELETE FROM star WHERE id < 500")
    view.link.cut(stay_down=True)
    assert view.cache.sql(BRIGHT) == old
    view.link.restore()
    time.sleep(0.02)
    view.cache.sql("SET delta.staleness = '10ms'")
    assert view.assert_same(BRIGHT, route="ship") != old


def test_a_server_without_delta(site):
    site.repository.sql("DROP EXTENSION delta")
    make_stars(site.repository, 4000)
    site.share("star", partition_by=None)
    for _ in range(3):
        site.assert_same(HISTOGRAM, route="ship")
    site.cache.sql("SET delta.staleness = '1h'")
    remember(site, HISTOGRAM)


def test_an_immutable_table_needs_no_tick(site):
    make_stars(site.repository, 4000)
    site.share("star", None, tracking="immutable")
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS (ADD partition_by 'htm(ra, dec)')")
    site.assert_same(HISTOGRAM, route="ship")
    with site.link.measure() as traffic:
        recall(site, HISTOGRAM)
    assert traffic.bytes == 0


def test_a_connection_never_goes_back_unless_it_asks_to(view):
    old = remember(view, BRIGHT)
    view.repository.sql("DELETE FROM star WHERE id < 500")
    remember(view, FAINTEST)
    view.cache.sql("SET delta.forward_only = off")
    assert view.cache.sql(BRIGHT) == old
    recall(view, FAINTEST)
    view.cache.sql("RESET delta.forward_only")
    assert view.assert_same(BRIGHT, route="ship") != old


def test_seeing_anothers_answer_raises_the_floor(view):
    old = remember(view, BRIGHT)
    view.repository.sql("DELETE FROM star WHERE id < 500")
    remember(view, FAINTEST)
    other = view.cache.connect()
    other.sql("SET delta.staleness = '1h'")
    recall(view, FAINTEST, session=other)
    assert view.assert_same(BRIGHT, route="ship", session=other) != old


def test_seeing_newer_rows_puts_an_answer_out_of_reach(view):
    old = remember(view, BRIGHT)
    view.repository.sql("DELETE FROM star WHERE id < 500")
    view.cache.connect().load("star")
    view.assert_same("SELECT id FROM star WHERE dec > 80", route="local")
    assert view.assert_same(BRIGHT, route="ship") != old


def test_held_rows_may_be_older_when_forward_only_is_off(view):
    query = "SELECT count(*) FROM star WHERE dec > 60"
    view.cache.load("star")
    old = view.assert_same(query)
    view.repository.sql("DELETE FROM star WHERE id < 500")
    view.assert_same(BRIGHT, route="ship")
    view.cache.sql("SET delta.forward_only = off")
    assert view.cache.sql(query) == old
    view.cache.sql("SET delta.forward_only = on")
    assert view.assert_same(query) != old


@pytest.mark.parametrize("second", ["star", "everything"])
def test_a_statement_of_several_parts_shows_one_instant(view, second):
    view.repository.sql("CREATE VIEW everything AS SELECT * FROM star")
    view.share("everything", partition_by=None)
    view.cache.sql("CREATE TABLE one AS SELECT 1 AS n; SET delta.forward_only = off")
    query = f"SELECT (SELECT count(id) FROM star) - (SELECT count(*) FROM {second}) FROM one"
    for _ in range(3):
        for _ in range(3):
            assert view.cache.value(query) == 0
        view.add_stars(1)
        with view.cache.connect() as present:
            present.sql("SELECT count(id) FROM star")
        assert view.cache.value(query) == 0
    assert answers(view) > 0


def test_a_transaction_with_one_snapshot_uses_no_answer(view):
    remember(view, BRIGHT)
    view.cache.sql("BEGIN ISOLATION LEVEL REPEATABLE READ")
    view.assert_same(BRIGHT, route="ship")
    view.assert_same(FAINTEST, route="ship")
    view.cache.sql("COMMIT")
    assert answers(view) == 1


@pytest.mark.parametrize("switch", [
    "SET delta.remember_answers = off",
    "SET delta.enabled = off",
    "ALTER FOREIGN TABLE bright OPTIONS (ADD tracking 'off')",
])
def test_remembering_can_be_turned_off(view, switch):
    remember(view, BRIGHT)
    view.cache.sql(switch)
    for _ in range(3):
        view.assert_same(BRIGHT, route="ship")


def test_the_papers_policies_remember_nothing(view):
    remember(view, BRIGHT)
    view.cache.set("delta.policy", "nocache")
    for _ in range(2):
        view.assert_same(BRIGHT, route="ship")
    assert stored(view) == 0


def test_an_answer_stays_with_its_mapping(sky):
    sky.repository.sql(
        "CREATE ROLE narrow LOGIN PASSWORD 'reader'; GRANT SELECT ON star TO narrow;"
        "ALTER TABLE star ENABLE ROW LEVEL SECURITY;"
        "CREATE POLICY some_rows ON star USING (current_user = 'reader' OR id <= 2000)"
    )
    other = add_user(sky, "ann", "narrow")
    query = "SELECT count(*) FROM star"
    assert remember(sky, query) == [(4000,)]
    assert [other.value(query) for _ in range(2)] == [2000, 2000] and is_recalled(other)
    assert other.column("SELECT role::text FROM delta.answers") == ["ann"]
    assert answers(sky) == 2


def test_a_right_that_is_lost_at_either_end_ends_an_answer(sky):
    ann = add_user(sky, "ann")
    remember(sky, HISTOGRAM, session=ann)
    sky.cache.sql("REVOKE SELECT ON star FROM ann")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        ann.sql(HISTOGRAM)
    assert ann.sql("SELECT * FROM delta.answers") == []
    sky.cache.sql("GRANT SELECT ON star TO ann")
    recall(sky, HISTOGRAM, session=ann)
    sky.repository.sql("REVOKE SELECT ON star FROM reader; GRANT SELECT (dec) ON star TO reader")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        ann.sql(HISTOGRAM)
    assert answers(sky) == 0


def test_users_of_one_mapping_share_answers_but_do_not_see_each_others_sql(sky):
    sky.cache.sql(
        "CREATE ROLE ann LOGIN; CREATE ROLE bob LOGIN; GRANT SELECT ON star TO PUBLIC;"
        "CREATE USER MAPPING FOR PUBLIC SERVER archive OPTIONS (user 'reader', password 'reader')"
    )
    ann, bob = sky.cache.connect("ann"), sky.cache.connect("bob")
    remember(sky, HISTOGRAM, session=ann)
    recall(sky, HISTOGRAM, session=bob)
    assert "floor" in ann.value("SELECT query FROM delta.answers")
    assert bob.value("SELECT query FROM delta.answers") is None
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        bob.sql("SELECT * FROM delta.store_answer")


def test_a_query_ships_though_the_tick_ahead_of_it_fails(sky):
    sky.cache.sql(NORTH)
    sky.repository.sql("REVOKE EXECUTE ON FUNCTION delta.sync FROM PUBLIC")
    for _ in range(3):
        sky.assert_same(HISTOGRAM, route="ship")
        sky.assert_same(NORTH, route="ship")


def test_explain_foresees_an_answer(sky):
    remember(sky, HISTOGRAM)
    with sky.link.measure() as traffic:
        [(route, reason)] = sky.cache.sql(
            "SELECT route, reason FROM delta.explain(%s)", [HISTOGRAM]
        )
        plan = "\n".join(sky.cache.column(f"EXPLAIN {HISTOGRAM}"))
    assert route == "local" and "remembered" in reason and reason in plan
    assert traffic.bytes == 0


def test_the_views_show_an_answer_and_what_it_saves(sky):
    rows = remember(sky, HISTOGRAM)
    [answer] = sky.cache.records("SELECT *, foreign_tables::text AS names FROM delta.answers")
    assert (answer["names"], answer["rows"], answer["hits"]) == ("{star}", len(rows), 1)
    assert answer["tracked"] and answer["cached_bytes"] > 0 and answer["age"] is not None
    saved = sky.cache.value("SELECT bytes_saved FROM delta.decisions WHERE route = 'local'")
    assert 0 < saved < answer["ship_bytes"]


def test_evict_takes_the_answers_that_its_filter_reaches(view):
    remember(view, NORTH)
    remember(view, BRIGHT)
    view.cache.evict("star", "dec < -60")
    assert answers(view) == 2
    view.cache.evict("star", "dec > 60")
    view.cache.evict("bright")
    assert view.cache.value("SELECT count(*) FROM delta.store_answer") == 0
    view.assert_same(BRIGHT, route="ship")
    assert answers(view) == 1


@pytest.mark.parametrize("command", [
    "DROP FOREIGN TABLE bright",
    "ALTER FOREIGN TABLE bright OPTIONS (SET table_name 'star')",
    "ALTER FOREIGN TABLE bright ALTER vt TYPE float8",
    "ALTER SERVER archive OPTIONS (ADD options '-c TimeZone=UTC')",
    "ALTER USER MAPPING FOR CURRENT_USER SERVER archive OPTIONS (SET user 'other')",
    "DROP USER MAPPING FOR CURRENT_USER SERVER archive",
    "DROP SERVER archive CASCADE",
    "DROP EXTENSION delta CASCADE; CREATE EXTENSION delta",
])
def test_an_answer_goes_with_what_it_was_made_under(view, command):
    remember(view, BRIGHT)
    assert stored(view) == 1
    view.cache.sql(command)
    assert (answers(view), stored(view)) == (0, 0)


@pytest.mark.parametrize("damage", [
    "UPDATE delta.store_answer SET rows = substr(rows, 9)",
    "TRUNCATE delta.store_answer",
    "ALTER TABLE delta.store_answer DROP COLUMN footprints",
])
def test_a_damaged_answer_is_not_used(sky, damage):
    remember(sky, HISTOGRAM)
    assert stored(sky) == 1
    sky.cache.sql(damage)
    sky.assert_same(HISTOGRAM, route="ship")


def test_only_what_a_tick_can_check_outlasts_a_restart(view):
    for query in (NORTH, HISTOGRAM, BRIGHT):
        remember(view, query)
    assert stored(view) == 3
    view.cache.server.restart()
    view.repository.sql("UPDATE star SET vt = 7 WHERE dec < -60")
    view.cache.sql("SET delta.staleness = '1h'")
    recall(view, NORTH)
    assert stored(view) == 2
    view.assert_same(HISTOGRAM, route="ship")
    view.assert_same(BRIGHT, route="ship")


def test_answers_and_rows_share_the_cache(view):
    held = (
        "SELECT (SELECT coalesce(sum(cached_bytes), 0) FROM delta.objects),"
        " (SELECT coalesce(sum(cached_bytes), 0) FROM delta.answers)"
    )
    view.cache.set("delta.cache_size", "1MB")
    view.cache.sql("SET delta.forward_only = off")
    view.cache.load("star")
    [(rows_before, _)] = view.cache.sql(held)
    remember(view, BRIGHT)
    for number in range(12):
        for _ in range(4):
            view.cache.sql(f"SELECT id, repeat('x', 100 + {number}) FROM bright")
            view.cache.settle()
            recall(view, BRIGHT)
        [(rows, remembered)] = view.cache.sql(held)
        assert rows + remembered <= 1 << 20
    assert rows < rows_before and 1 < answers(view) < 13


def test_ticks_in_vain_are_given_up(sky):
    def bytes_of_runs():
        with sky.link.measure() as traffic:
            for number in range(60):
                sky.repository.sql("UPDATE star SET vt = %s WHERE id = 1", [number])
                sky.assert_same(HISTOGRAM, route="ship")
        return traffic.bytes

    sky.cache.sql(NORTH)
    sky.cache.sql("SET delta.enabled = off")
    shipping = bytes_of_runs()
    sky.cache.sql("SET delta.enabled = on")
    assert bytes_of_runs() < 1.2 * shipping


def test_a_slow_run_over_held_rows_is_remembered_too(site):
    query = "SELECT max(md5(repeat(vt::text, 50))) FROM star WHERE dec > -30"
    site.stars(16000)
    site.cache.load("star")
    site.assert_same(query, route="local")
    assert not is_recalled(site.cache)
    recall(site, query)
    site.repository.sql("UPDATE star SET vt = 1 WHERE dec < -85")
    recall(site, query)
    site.repository.sql("UPDATE star SET vt = vt + 1 WHERE dec > 80")
    site.assert_same(query)
    assert not is_recalled(site.cache)


def test_an_answer_goes_when_the_two_ends_versions_of_an_extension_meet(sky):
    sky.repository.sql("CREATE EXTENSION citext VERSION '1.4'")
    sky.extension("citext")
    query = "SELECT count(*) FROM star WHERE name::citext = 'STAR 10'::citext"
    remember(sky, query)
    sky.repository.sql("ALTER EXTENSION citext UPDATE")
    sky.cache.connect().sql(NORTH)  # A new login learns the repository's extensions.
    other = sky.cache.connect()
    sky.assert_same(query, session=other)
    assert not is_recalled(other)
