"""IMPORT FOREIGN SCHEMA and ANALYZE."""

import psycopg
import pytest

from testbed import Site
from testbed.site import make_stars

IMPORT = "IMPORT FOREIGN SCHEMA public {} FROM SERVER archive INTO public"


def foreign_tables(session):
    return sorted(session.column("SELECT relname FROM pg_class WHERE relkind = 'f'"))


def estimate(session, query):
    return session.value(f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]["Plan Rows"]


def test_tables_are_chosen_as_by_postgres_fdw(site):
    site.repository.sql(
        """CREATE TABLE a (x int); CREATE VIEW v AS TABLE a; CREATE TABLE bare ();
           CREATE TABLE p (x int) PARTITION BY LIST (x); CREATE TABLE p1 PARTITION OF p DEFAULT"""
    )
    site.cache.sql(IMPORT.format("EXCEPT (a)"))
    assert foreign_tables(site.cache) == ["bare", "p", "v"]
    site.cache.sql(IMPORT.format("LIMIT TO (p1, typo)"))
    assert foreign_tables(site.cache) == ["bare", "p", "p1", "v"]
    assert any('"typo" does not exist' in notice for notice in site.cache.notices)
    with pytest.raises(psycopg.errors.FdwSchemaNotFound):
        site.cache.sql("IMPORT FOREIGN SCHEMA nowhere FROM SERVER archive INTO public")


def test_odd_names_and_columns_survive(site):
    schema, table = '"Odd ""one\'"', '"select \\ {a,b}"'
    site.repository.sql(
        f"""CREATE SCHEMA {schema};
            CREATE TABLE {schema}.{table} ("Order" int NOT NULL DEFAULT 7, gone int,
              "it's" varchar(5), twice int GENERATED ALWAYS AS ("Order" * 2) STORED);
            ALTER TABLE {schema}.{table} DROP gone;
            INSERT INTO {schema}.{table} VALUES (1, 'a'), (2, NULL);
            ANALYZE {schema}.{table};
            GRANT USAGE ON SCHEMA {schema} TO reader; GRANT SELECT ON {schema}.{table} TO reader"""
    )
    site.cache.sql(
        f"""CREATE SCHEMA {schema};
            IMPORT FOREIGN SCHEMA {schema} LIMIT TO ({table}) FROM SERVER archive INTO {schema}
              OPTIONS (import_default 'true');
            ANALYZE {schema}.{table}"""
    )
    site.assert_same(f"TABLE {schema}.{table}")
    site.assert_same(
        """SELECT attname, format_type(atttypid, atttypmod), attnotnull, atthasdef, attgenerated
           FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped""",
        [f"{schema}.{table}"],
    )


def test_a_missing_type_comes_with_its_definition(site):
    site.repository.sql(
        """CREATE TYPE band AS ENUM ('u', 'g'); CREATE DOMAIN mag AS real;
           CREATE TABLE a (x int); CREATE TABLE b (bands band[], m mag);
           INSERT INTO b VALUES ('{g,u}', 3)"""
    )
    with pytest.raises(psycopg.errors.UndefinedObject, match="band.*mag") as caught:
        site.cache.sql(IMPORT.format(""))
    assert foreign_tables(site.cache) == []
    site.cache.sql(caught.value.diag.message_hint.split(": ", 1)[1])
    site.cache.sql(IMPORT.format(""))
    site.assert_same("SELECT bands::text, m FROM b")


def test_the_publication_and_statistics_are_brought_along(site):
    site.stars(5000, depth=3)
    options = site.cache.value("SELECT ftoptions FROM pg_foreign_table")
    assert options[2:] == ["partition_by=htm(ra, dec)"]
    assert site.cache.value("SELECT reltuples FROM pg_class WHERE relname = 'star'") == 5000
    assert 400 < estimate(site.cache, "SELECT * FROM star WHERE vt < 5") < 600


def test_analyze_copies_statistics_or_takes_a_small_sample(site):
    make_stars(site.repository, 50000)
    site.repository.sql("CREATE VIEW seen AS TABLE star")
    site.cache.sql(IMPORT.format("") + " OPTIONS (import_statistics 'false')")
    for table in ("star", "seen"):
        with site.link.measure() as traffic:
            site.cache.sql(f"ANALYZE {table}")
        assert traffic.bytes < 60000
        assert 3000 < estimate(site.cache, f"SELECT * FROM {table} WHERE vt < 5") < 7000
    shown = site.cache.sql(
        "SELECT histogram_bounds::text, most_common_vals::text FROM pg_stats"
        " WHERE tablename IN ('star', 'seen')"
    )
    assert shown == [(None, None)] * 18


def test_statistics_are_only_those_the_remote_role_may_see(site):
    make_stars(site.repository, 500)
    site.repository.sql("REVOKE ALL ON star FROM reader; GRANT SELECT (id) ON star TO reader")
    site.cache.sql(IMPORT.format(""))
    assert site.cache.column("SELECT attname FROM pg_stats WHERE tablename = 'star'") == ["id"]


ICU = "LOCALE_PROVIDER icu ICU_LOCALE '{}' LOCALE 'C.utf8'"


@pytest.mark.parametrize(
    "there, here",
    [
        (ICU.format("en-US"), "LOCALE 'C'"),
        (ICU.format("en-u-kn"), "LOCALE 'C'"),
        ("LOCALE 'C'", ICU.format("en-US")),
    ],
)
@pytest.mark.usefixtures("icu")
def test_text_sorts_as_at_the_repository(repository, cache, there, here):
    sessions = []
    for session, locale in ((repository, there), (cache, here)):
        session.sql(f"CREATE DATABASE sorted TEMPLATE template0 ENCODING 'UTF8' {locale}")
        sessions.append(session.server.connect("sorted"))
    with sessions[0], sessions[1], Site(*sessions) as site:
        site.repository.sql(
            """CREATE TABLE word (w text, swedish text COLLATE "sv-x-icu");
               INSERT INTO word SELECT w, w FROM unnest('{a,B,z,ä,m10,m9}'::text[]) w"""
        )
        site.share("word", None)
        options = site.cache.value("SELECT ftoptions::text FROM pg_foreign_table")
        assert "default_collation=" in options
        for session in sessions:
            session.sql("CREATE TEMP TABLE copied AS TABLE word")
        for table in ("word", "copied"):
            for column in ("w", "swedish"):
                site.assert_same(f"SELECT w FROM {table} ORDER BY {column}", ordered=True)


@pytest.mark.parametrize("there, here", [("LATIN1", "UTF8"), ("UTF8", "LATIN1")])
def test_names_and_text_cross_between_encodings(repository, cache, there, here):
    sessions = []
    for session, encoding in ((repository, there), (cache, here)):
        locale = "C.UTF-8" if encoding == "UTF8" else "C"
        session.sql(
            f"CREATE DATABASE coded TEMPLATE template0 ENCODING '{encoding}' LOCALE '{locale}'"
        )
        sessions.append(session.server.connect("coded"))
        sessions[-1].sql("SET client_encoding = 'UTF8'")
    with sessions[0], sessions[1], Site(*sessions) as site:
        site.repository.sql(
            """CREATE TABLE étoile (id int PRIMARY KEY, désignée text);
               INSERT INTO étoile VALUES (1, 'Bételgeuse'), (2, 'Véga'); ANALYZE étoile"""
        )
        query = "SELECT * FROM étoile WHERE désignée <> 'Véga'"
        site.share("étoile", None)
        site.assert_same(query)
        site.repository.sql("CREATE EXTENSION delta")
        site.cache.sql("DROP FOREIGN TABLE étoile")
        site.share("étoile", "none")
        site.assert_same(query)
        site.cache.load("étoile")
        site.assert_same(query, route="local")
