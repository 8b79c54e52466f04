"""An archive on another version of PostgreSQL gives one answer on every route."""

import psycopg
import pytest

from outcomes import assert_as_at_the_repository, hold_from_archive, outcome
from query_forms import plan_nodes
from testbed import CHECKOUT

pytestmark = pytest.mark.without_answers

EVENTS = """
CREATE TABLE event (id int PRIMARY KEY, seen timestamptz, x numeric, f float8, j jsonb, w text);
INSERT INTO event VALUES
  (1, '2024-01-01 16:44:03.703914Z', 1.23456789, 1, '{"a": null}', E'a\\nb'),
  (2, '2024-01-01 16:50Z', 98765.4321, 'Infinity', '{"a": 2}', '0x1F'),
  (3, '2025-06-01Z', 98765.4321, 2, '{"a": 3}', 'a,b')
"""


def held_events(archive_site, version):
    site = archive_site(version)
    site.repository.sql(EVENTS)
    hold_from_archive(site, "event")
    for session in (site.repository, site.cache):
        session.sql("SET TimeZone = 'UTC'")
    return site


def test_what_an_old_archive_lacks_is_evaluated_here(archive_site):
    site = held_events(archive_site, 12)
    site.cache.sql("CREATE TABLE copied AS TABLE event")
    for query in [
        "SELECT extract(year FROM seen), count(*) FROM {} GROUP BY 1",
        "SELECT date_bin('1 h', seen, '2000-01-01Z') FROM {}",
        "SELECT id FROM {} ORDER BY x DESC FETCH FIRST 1 ROW WITH TIES",
        "SELECT x FROM {} GROUP BY DISTINCT ROLLUP (x), ROLLUP (x)",
        "SELECT u.id FROM {0} a JOIN {0} b USING (id) AS u",
        "SELECT j['a'] FROM {}",
        "SELECT substring(w SIMILAR 'a#\"%#\"' ESCAPE '#'), w SIMILAR TO 'a%' FROM {}",
        "SELECT gcd(id, 6), trim_scale(x), regexp_count(w, 'a'), bit_xor(id) OVER () FROM {}",
        "SELECT range_agg(int4range(id, id + 1))::text FROM {}",
        "SELECT ARRAY[id] || 1.5 FROM {}",
    ]:
        truth = outcome(site.cache, query.format("copied"))
        assert isinstance(truth, list), query
        for enabled in ("off", "on"):
            site.cache.sql(f"SET delta.enabled = {enabled}")
            assert outcome(site.cache, query.format("event")) == truth, (enabled, query)


def test_kept_plans_follow_the_server_to_another_version(archive_site):
    new = held_events(archive_site, 18)
    query = "SELECT sum(extract(year FROM seen)) FROM event"
    assert len(plan_nodes(new.cache, query)) == 1
    new.cache.sql(f"SET delta.enabled = off; PREPARE years AS {query}; EXECUTE years")
    new.cache.sql("ALTER SERVER archive RENAME TO upgraded")
    old = archive_site(12)
    old.repository.server.connect().sql(
        f"CREATE DATABASE {new.repository.dbname} TEMPLATE template0")
    with old.repository.server.connect(new.repository.dbname) as replacement:
        replacement.sql(f"{EVENTS}; GRANT SELECT ON event TO reader")
    new.link.target_port = old.repository.server.port
    new.link.cut()
    new.cache.sql("SELECT count(*) FROM event")
    assert new.cache.value("EXECUTE years") == 2024 + 2024 + 2025


@pytest.mark.parametrize(
    "version, changed",
    [
        (12, ["f::numeric", "1 / f", "w ~ 'a\\Db'", "split_part(w, ',', -1)", "x::numeric(3, -3)",
              "to_char(seen, 'tzh')", "x < 'Infinity'", "to_tsquery('simple', 'a_b' || id)"]),
        (18, ["x ^ 9", "power(x, 9)", "(j -> 'a')::int", "CASE id WHEN 2 THEN w::int END",
              "seen - 'infinity' < '0'", "extract(week FROM age(seen, '2020-01-01Z'))"]),
    ],
)
def test_what_has_another_meaning_there_ships(archive_site, version, changed):
    site = held_events(archive_site, version)
    for expression in changed:
        assert_as_at_the_repository(site, f"SELECT ({expression})::text FROM event")
    for expression in ["f / 2", "f ^ 2", "w ~ '^a'", "date_trunc('day', seen)", "x::numeric(9, 2)",
                       "to_char(seen, 'YYYY')", "seen > date '2024-06-01'", "upper(w)", "x * x"]:
        assert_as_at_the_repository(site, f"SELECT {expression} FROM event", route="local")


def test_names_that_are_keywords_only_there(archive_site):
    site = archive_site(18)
    site.repository.sql(
        """CREATE TABLE "json_table" AS SELECT 1 id, text 'me' "system_user", json '[1]' "json" """
    )
    site.share('"json_table"', None)
    assert_as_at_the_repository(
        site,
        """SELECT "system_user", "json"::text, 'system_user', json_object(ARRAY['a', id::text])
           FROM "json_table" WHERE "system_user" = 'me'""",
    )


def test_an_infinite_interval_is_refused(archive_site):
    site = archive_site(18)
    site.repository.sql(
        """CREATE TABLE wait (id int PRIMARY KEY, span interval, spans interval[]);
           INSERT INTO wait VALUES (1, 'infinity', '{NULL,-infinity}'), (2, '1 day', '{1 day}')"""
    )
    site.share("wait", None)
    for column in ("span", "spans"):
        if site.cache.server.postgres.major >= 17:
            site.assert_same(f"SELECT {column}::text FROM (SELECT * FROM wait OFFSET 0) s, "
                             "generate_series(1, 1)")
            continue
        with pytest.raises(psycopg.errors.DatetimeFieldOverflow, match="Cast it to text"):
            site.cache.sql(f"SELECT {column} FROM wait")
    site.assert_same("SELECT span::text FROM wait")
    site.assert_same("SELECT span, spans FROM wait WHERE isfinite(span)")


WORDS = "SELECT n AS id, w {} FROM unnest('{{a,B,z,é,É,ß,ǆ}}'::text[]) WITH ORDINALITY t(w, n)"


@pytest.mark.usefixtures("icu")
def test_icu_rules_are_refused_or_left_to_the_repository(archive_site):
    site = archive_site(18, "ENCODING 'UTF8' TEMPLATE template0")
    site.repository.sql(
        f"""CREATE COLLATION odd (provider = icu, locale = 'en', rules = '&z < a');
            CREATE TABLE word AS {WORDS.format("COLLATE odd")}"""
    )
    if site.cache.server.postgres.major >= 16:
        hold_from_archive(site, "word")
        site.assert_same("SELECT w FROM word ORDER BY w", ordered=True)
        return
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="import_collate"):
        site.share("word", None)
    site.cache.sql(
        """IMPORT FOREIGN SCHEMA public FROM SERVER archive INTO public
             OPTIONS (import_collate 'false');
           ALTER FOREIGN TABLE word OPTIONS (partition_by 'none', tracking 'checksum')"""
    )
    site.cache.load("word")
    site.assert_same("SELECT w FROM word ORDER BY w", ordered=True, route="ship")
    site.assert_same("SELECT w FROM word WHERE w = 'a'", route="local")


@pytest.mark.parametrize("locale", ["C.UTF-8", "PG_UNICODE_FAST"])
def test_the_builtin_provider(archive_site, locale):
    site = archive_site(
        18, f"ENCODING 'UTF8' LOCALE_PROVIDER builtin BUILTIN_LOCALE '{locale}' TEMPLATE template0"
    )
    site.repository.sql(f"CREATE TABLE word AS {WORDS.format('')}")
    hold_from_archive(site, "word")
    letters = "SELECT upper(w), initcap(w), w ILIKE 'é' FROM word"
    site.assert_same(letters, route="local" if site.cache.server.postgres.major == 18 else "ship")
    site.assert_same("SELECT w FROM word ORDER BY w", ordered=True, route="local")


@pytest.mark.parametrize("version", [12, 18])
def test_the_history_lists_every_function_that_a_version_lacks(server_of_version, cache, version):
    functions = """SELECT oid, format('%s(%s) %s', proname, oidvectortypes(proargtypes),
                   prorettype::regtype) FROM pg_proc WHERE oid < 10000"""
    with server_of_version(version).connect() as other:
        theirs = {signature for _, signature in other.sql(functions)}
    lacking = [oid for oid, signature in cache.sql(functions) if signature not in theirs]
    history = (CHECKOUT / "include/delta/source/remote/version_history.h").read_text()
    assert lacking or version == cache.server.postgres.major
    assert [oid for oid in lacking if f"{{{oid},{{" not in history] == []
