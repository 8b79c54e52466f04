"""Whatever makes a step toward the store fail, the query ships, and the step is given a rest."""

import psycopg
import pytest

from store_probes import box
from testbed import Site
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

BOX = "ra BETWEEN 40 AND 80 AND dec BETWEEN -20 AND 20"
ROWS = f"SELECT * FROM star WHERE {BOX}"
FAILURES = {
    "error": "RAISE division_by_zero",
    "timeout": "RAISE query_canceled",
    "lost connection": "PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(1)",
    "nonsense": "RETURN '\\x01ffffff'",
}


def sabotage(site, function, how="error"):
    """Puts a failing body in one of Delta's functions. Returns what counts calls, and the cure."""
    repository = site.repository
    cure = repository.value("SELECT pg_get_functiondef(%s::regproc)", [function])
    head = cure[:cure.index("LANGUAGE")]
    repository.sql(f"""{head} LANGUAGE plpgsql SECURITY DEFINER AS
        $$BEGIN RAISE LOG 'sabotaged {repository.dbname}'; {FAILURES[how]}; END$$""")
    return lambda: repository.server.log().count(f"LOG:  sabotaged {repository.dbname}"), cure


def routes_of(site, queries):
    routes = []
    for query in queries:
        site.assert_same(query)
        routes.append(site.cache.route())
    return routes


@pytest.mark.parametrize("how", FAILURES)
def test_a_failing_fill_ships_rests_and_recovers(site, how):
    site.stars(5000)
    site.cache.load(where="false")
    calls, cure = sabotage(site, "delta.sync", how)
    assert set(routes_of(site, [ROWS] * 12)) == {"ship"}
    assert 1 <= calls() <= (4 if how == "lost connection" else 2)
    assert "an earlier attempt failed" in site.cache.decision()["reason"]
    site.repository.sql(cure)
    assert routes_of(site, [ROWS] * 24)[-1] == "local"


def test_failures_in_different_places_share_a_rest(site):
    site.stars(20_000)
    site.cache.load(where="false")
    calls, _ = sabotage(site, "delta.sync")
    assert set(routes_of(site, [box(ra, -10) for ra in range(0, 340, 20)])) == {"ship"}
    assert 1 <= calls() <= 3


@pytest.mark.parametrize("step", ["tick", "pull", "description"])
def test_other_steps_fail_alike(site, step):
    site.stars(5000)
    if step != "description":
        site.cache.load()
    if step == "pull":
        site.repository.sql("UPDATE star SET vt = 0 WHERE id % 10 = 0")
        site.assert_same("SELECT max(vt) FROM star", route="ship")
    calls, _ = sabotage(site, "delta.describe" if step == "description" else "delta.sync")
    assert set(routes_of(site, [ROWS] * 8)) == {"ship"}
    assert calls() == 1


@pytest.mark.parametrize("policy", ["gds", "vcover"])
def test_every_policy_rests(site, policy):
    site.stars(1000, depth=0)
    site.cache.load(where="false")
    site.cache.set("delta.policy", policy)
    calls, _ = sabotage(site, "delta.sync")
    for _ in range(9):
        site.assert_same("SELECT * FROM star", route="ship")
        site.cache.settle()
    assert 1 <= calls() <= 2


def test_a_pinned_snapshot_outlives_a_failed_fill(site):
    site.stars(5000)
    site.cache.load(where="false")
    calls, _ = sabotage(site, "delta.sync")
    for session in (site.repository, site.cache):
        session.sql("CREATE FUNCTION same(bigint) RETURNS bigint LANGUAGE plpgsql"
                    " AS 'BEGIN RETURN $1; END'")
    site.assert_same(f"""SELECT same(id), vt FROM star WHERE {BOX} UNION ALL
        SELECT same(id), bt FROM star WHERE ra < 30 AND random() < 2""", route="ship")
    assert calls() > 0


def test_a_cancel_still_cancels(site):
    site.stars(5000)
    site.cache.load(where="false")
    site.link.freeze()
    site.cache.sql("SET statement_timeout = '300ms'")
    with pytest.raises(psycopg.errors.QueryCanceled):
        site.cache.sql(ROWS)
    site.link.restore()
    site.cache.sql("RESET statement_timeout")
    assert "local" in routes_of(site, [ROWS] * 3)


def test_an_error_of_the_query_itself_earns_no_rest(site):
    site.stars(5000)
    calls, cure = sabotage(site, "delta.describe")
    with pytest.raises(psycopg.errors.DivisionByZero):
        site.cache.sql("SELECT 1 / (id - id) FROM star")
    site.repository.sql(cure)
    site.assert_same(ROWS, route="fill")
    assert calls() == 1


@pytest.mark.parametrize("tracking", ["auto", "checksum"])
def test_bytes_that_are_invalid_here_spoil_only_their_own_place(
        repository_server, cache, tracking):
    with repository_server.connect() as admin:
        admin.sql("CREATE DATABASE unchecked ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
        try:
            with repository_server.connect("unchecked") as repository, \
                    Site(repository, cache) as site:
                repository.sql("SET client_encoding = 'UTF8'; CREATE EXTENSION delta")
                make_stars(repository, 10_000)
                repository.sql(r"UPDATE star SET ra = 60, dec = 0,"
                               r" name = convert_from('\xff', 'SQL_ASCII') WHERE id = 7")
                if tracking == "auto":
                    site.share("star")
                else:
                    site.share("star", None)
                    cache.sql("ALTER FOREIGN TABLE star OPTIONS"
                              " (partition_by 'htm(ra, dec)', tracking 'checksum')")
                reasons = []
                for _ in range(8):
                    site.assert_same(f"{ROWS} AND id <> 7", route="ship")
                    reasons.append(cache.decision()["reason"])
                assert sum(reason.startswith("invalid byte") for reason in reasons) == 1
                assert "invalid byte" in reasons[-1]
        finally:
            admin.sql("DROP DATABASE unchecked WITH (FORCE)")


def test_an_archive_with_a_revoked_column_ships(site):
    make_stars(site.repository, 5000)
    site.share("star", None)
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS"
                   " (partition_by 'htm(ra, dec)', tracking 'checksum')")
    site.cache.load(where=BOX)
    site.repository.sql("REVOKE SELECT ON star FROM reader;"
                        "GRANT SELECT (id, ra, dec, vt) ON star TO reader")
    routes_of(site, [f"SELECT id, vt FROM star WHERE {BOX}", box(200).replace("*", "id")] * 3)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        site.cache.sql(ROWS)
