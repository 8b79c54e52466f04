"""Settings, collations, types and names mean the same on every route."""

import pytest

from query_forms import assert_same_on_every_route, both, plan_nodes, remote_sql
from testbed import Site


def test_the_sessions_settings_apply_on_every_route(site):
    site.repository.sql(
        """
        CREATE TABLE event (id int PRIMARY KEY, at timestamptz, span interval, x float8, b bytea);
        INSERT INTO event SELECT i, timestamptz '2021-03-12 00:00Z' + i * interval '5 hours',
          make_interval(days => -i, hours => i), i / 7.0, int4send(i) FROM generate_series(1, 40) i;
        ALTER ROLE reader SET TimeZone = 'Asia/Tokyo'; ALTER ROLE reader SET DateStyle = 'SQL, MDY';
        ALTER ROLE reader SET extra_float_digits = -3; ALTER ROLE reader SET search_path = ''
        """
    )
    site.share("event", "range(at)")
    both(
        site,
        "SET TimeZone = 'America/Chicago'; SET DateStyle = 'German'; SET extra_float_digits = -9;"
        "SET IntervalStyle = sql_standard; SET bytea_output = escape;"
        "SET standard_conforming_strings = off",
    )
    queries = [
        "SELECT at::date::text, count(*) FROM event GROUP BY 1",
        "SELECT extract(hour FROM at + interval '1 day'), date_trunc('day', at)::text FROM event",
        "SELECT id FROM event WHERE at < date '14.03.2021' AND at > '13.03.2021 01:00'",
        "SELECT id FROM event WHERE span > '-3 2:00' OR x = 0.8571428571428571::float8",
        "SELECT concat(at, span, x, b), x::text, to_char(at, 'HH24 TZ') FROM event",
        "SELECT jsonb_agg(at ORDER BY id)::text, max(E'\\\\''' || id) FROM event",
        "SELECT id, count(*) OVER (ORDER BY at RANGE '1 day 1 hour' PRECEDING) FROM event",
    ]
    for query in queries:
        assert len(plan_nodes(site.cache, query)) == 1, query
    site.cache.sql("SET DateStyle = 'ISO, DMY'")
    site.repository.sql("SET DateStyle = 'ISO, DMY'")
    assert_same_on_every_route(site, queries, ["event"])


def test_an_age_counts_the_months_of_the_sessions_zone(site):
    site.repository.sql(
        """
        CREATE TABLE event (id int PRIMARY KEY, at timestamptz);
        INSERT INTO event VALUES (1, '2021-03-01 02:00Z');
        ALTER ROLE reader SET TimeZone = 'Asia/Tokyo'
        """
    )
    site.share("event", "range(at)")
    both(site, "SET TimeZone = 'America/Chicago'")
    query = "SELECT extract(day FROM age(timestamptz '2021-03-31 02:00Z', at)) FROM event"
    assert_same_on_every_route(site, [query], ["event"])


@pytest.mark.usefixtures("icu")
def test_text_sorts_by_the_collation_in_force(site):
    site.repository.sql(
        """
        CREATE TABLE word (id int PRIMARY KEY, plain text, english text COLLATE "en-x-icu");
        INSERT INTO word
        SELECT n, w, w FROM unnest('{a,B,c,D,_e,É}'::text[]) WITH ORDINALITY t(w, n)
        """
    )
    site.share("word", "none")
    both(site, """CREATE TABLE bound (w text COLLATE "en-x-icu"); INSERT INTO bound VALUES ('c')""")
    queries = [
        "SELECT id FROM word ORDER BY english",
        "SELECT id FROM word ORDER BY plain",
        'SELECT id FROM word ORDER BY english COLLATE "C"',
        'SELECT id FROM word ORDER BY plain COLLATE "en-x-icu"',
        """SELECT id FROM word WHERE english COLLATE "C" < 'a' AND random() < 2 ORDER BY id""",
        """SELECT id FROM word WHERE plain < 'c' COLLATE "en-x-icu" ORDER BY id""",
        "SELECT id FROM word, bound WHERE plain < w ORDER BY id",
        "SELECT id FROM word, bound WHERE plain = w ORDER BY id",
        "SELECT id FROM word WHERE plain < (SELECT w FROM bound) ORDER BY id",
        "SELECT id FROM word WHERE plain < ALL (SELECT w FROM bound) ORDER BY id",
    ]
    assert_same_on_every_route(site, queries, ["word"], ordered=True)


@pytest.mark.usefixtures("icu")
def test_text_from_no_column_sorts_as_at_the_repository(cache, new_server):
    server = new_server()
    server.connect().sql(
        "CREATE DATABASE english TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"
    )
    repository = server.connect("english")
    repository.sql("CREATE EXTENSION delta")
    with Site(repository, cache) as site:
        site.stars(50)
        letter = "chr(CASE WHEN id % 2 = 0 THEN 65 ELSE 97 END + flags)"
        queries = [
            f"SELECT DISTINCT {letter} FROM star ORDER BY 1",
            f"SELECT max({letter}), count(*) FILTER (WHERE {letter} < 'a') FROM star",
            f"WITH t AS MATERIALIZED (SELECT {letter} FROM star) "
            "TABLE t UNION SELECT '_' ORDER BY 1",
        ]
        assert_same_on_every_route(site, queries, ordered=True)


def test_enums_domains_and_extension_types_ship(site):
    site.extension("citext")
    both(
        site,
        "CREATE TYPE kind AS ENUM ('star', 'galaxy', 'quasar');"
        "CREATE DOMAIN magnitude AS numeric CHECK (VALUE < 40)",
    )
    site.repository.sql(
        """
        CREATE TABLE source (
          id int PRIMARY KEY, kind kind, mag magnitude, code char(4), tag citext);
        INSERT INTO source SELECT i, (enum_range(NULL::kind))[i % 4], i / 3.0, i % 5,
          (ARRAY['a', 'A', 'b'])[i % 3 + 1] FROM generate_series(1, 60) i
        """
    )
    site.share("source", "none")
    whole = [
        "SELECT kind, count(*) FROM source WHERE kind > 'star' GROUP BY kind",
        "SELECT max(kind::text), max(mag) FROM source WHERE kind IN ('star', 'quasar') AND mag < 9",
        "SELECT count(*) FROM source WHERE mag = 2::magnitude OR code = '3 '",
        "SELECT count(DISTINCT tag) FROM source WHERE tag = 'A'",
    ]
    for query in whole:
        assert len(plan_nodes(site.cache, query)) == 1, query
    implied_operators = [
        "SELECT count(*) FROM source WHERE tag IS DISTINCT FROM 'A'",
        "SELECT sum(CASE tag WHEN 'A' THEN 1 END), count(nullif(tag, 'A')) FROM source",
        "SELECT count(*) FROM source a JOIN source b USING (tag)",
        "SELECT count(*) FROM source WHERE (0, tag) < (0, 'B'::citext)",
        "SELECT count(*) FROM source WHERE (tag, id) < ('B'::citext, 9)",
        "SELECT count(*) FROM source WHERE (0, tag) IN (SELECT 0, tag FROM source WHERE id = 1)",
    ]
    assert_same_on_every_route(site, whole + implied_operators, ["source"])


def test_odd_names_and_renamed_columns(site):
    site.repository.sql(
        '''
        CREATE SCHEMA "My ""Sky"; GRANT USAGE ON SCHEMA "My ""Sky" TO reader;
        CREATE TABLE "My ""Sky"."order  by" (
          extra int, "Select" int PRIMARY KEY, "it's  a" text, a int);
        INSERT INTO "My ""Sky"."order  by" VALUES (0, 1, 'x''); --', 30), (0, 2, '$1  \\', 20);
        GRANT SELECT ON "My ""Sky"."order  by" TO reader;
        CREATE VIEW odd AS
        SELECT "it's  a" AS a, "Select" AS extra, a AS "B b" FROM "My ""Sky"."order  by"
        '''
    )
    site.cache.sql(
        """
        CREATE FOREIGN TABLE odd (
          gone int, a text OPTIONS (column_name 'it''s  a'),
          extra int OPTIONS (column_name 'Select'),
          "B b" int OPTIONS (column_name 'a')
        ) SERVER archive OPTIONS (schema_name 'My "Sky', table_name 'order  by');
        ALTER FOREIGN TABLE odd DROP gone
        """
    )
    for query in [
        "SELECT * FROM odd ORDER BY a",
        'SELECT a FROM odd ORDER BY "B b"',
        "SELECT extra FROM odd WHERE a IN ('x''); --', '$1  \\') ORDER BY 1",
        "SELECT * FROM odd x JOIN odd y USING (extra) ORDER BY 1",
        'SELECT "o  o".a FROM odd "o  o" WHERE random() < 2 ORDER BY extra',
        "SELECT odd::text FROM odd ORDER BY extra",
    ]:
        assert len(site.assert_same(query, ordered=True)) == 2
    assert remote_sql(site.cache, "SELECT extra FROM odd") == [
        'SELECT "Select" AS extra FROM "My ""Sky"."order  by" odd'
    ]


@pytest.mark.parametrize("setting, output", [
    ("timezone_abbreviations = 'India'", "at AT TIME ZONE 'IST'"),
    ("timezone_abbreviations = 'India'", "date_trunc('day', at, 'IST')"),
    ("quote_all_identifiers = on", "quote_ident(name)"),
    ("quote_all_identifiers = on", "format('%I', name)"),
])
def test_a_setting_that_an_immutable_function_reads_ships_with_it(site, setting, output):
    site.repository.sql(
        "CREATE TABLE event AS SELECT 1 AS id, timestamptz '2024-01-01 20:00Z' AS at, 'o' AS name"
    )
    site.share("event", "range(id)")
    site.cache.sql("SET delta.enabled = off")
    query = f"SELECT {output} FROM event"
    before = site.assert_same(query)
    for session in (site.repository, site.cache):
        session.sql(f"SET {setting}")
    assert site.assert_same(query, route="ship") != before
