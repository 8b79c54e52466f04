"""The two ends have other encodings, collations, types or extensions."""

import contextlib
import itertools

import psycopg
import pytest

from outcomes import assert_as_at_the_repository, hold_from_archive
from testbed import Site

pytestmark = pytest.mark.without_answers

numbers = itertools.count()


@pytest.fixture(params=["log", "checksum"])
def hold(request):
    def share_and_load(site, table):
        site.share(table, "none")
        site.cache.load(table)

    return share_and_load if request.param == "log" else hold_from_archive


@pytest.fixture
def site_with(repository, cache):
    """Takes the options of the repository's database."""
    name = f"unlike_{next(numbers)}"
    with contextlib.ExitStack() as stack:

        def make(options):
            repository.sql(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
            stack.callback(repository.sql, f"DROP DATABASE {name} (FORCE)")
            session = stack.enter_context(repository.server.connect(name))
            session.sql("SET client_encoding = 'UTF8'; CREATE EXTENSION delta")
            return stack.enter_context(Site(session, cache))

        yield make


def both(site, statement):
    for session in (site.repository, site.cache):
        session.sql(statement)


@pytest.mark.parametrize("encoding", ["KOI8R", "SQL_ASCII"])
def test_what_depends_on_the_encoding_ships(site_with, hold, encoding):
    site = site_with(f"ENCODING '{encoding}' LOCALE 'C'")
    site.repository.sql(
        """CREATE TABLE word (id serial PRIMARY KEY, w text);
           INSERT INTO word (w) VALUES ('юг'), ('яма'), ('азбука'), ('цех'), ('вода'), ('ъ')"""
    )
    hold(site, "word")
    for output in [
        "max(w), min(w)", "length(w)", "octet_length(w)", "md5(w)", "ascii(w)", "w < 'д'",
        "w LIKE '__'", "w ~ '^[а-д]'", "rank() OVER (ORDER BY w)", "string_agg(w, '' ORDER BY w)",
        "greatest(w, 'ж')", "(w, id) < ('д', 0)", "to_jsonb(w) < '\"д\"'", "w = '日本'",
        "ascii(chr(200 + id))", "w::bytea", "length(lpad(w, 9))", "ARRAY[w] < '{д}'",
    ]:
        assert_as_at_the_repository(site, f"SELECT {output} FROM word")
    site.assert_same("SELECT w FROM word ORDER BY w LIMIT 2", ordered=True)
    site.assert_same("SELECT w || '!' FROM word WHERE w <> 'юг' GROUP BY w", route="local")


def test_collations_that_are_defined_alike_stay_distinct(site, hold):
    site.repository.sql(
        """CREATE COLLATION mine (locale = 'C');
           CREATE TABLE word (id int PRIMARY KEY, a text COLLATE "C", b text COLLATE "POSIX",
                              c text COLLATE mine);
           INSERT INTO word VALUES (1, 'a', 'b', 'c')"""
    )
    hold(site, "word")
    site.assert_same("SELECT COLLATION FOR (a), COLLATION FOR (b), COLLATION FOR (c) FROM word")
    for comparison in ("a < b", "a < c", "a < 'b'"):
        assert_as_at_the_repository(site, f"SELECT {comparison} FROM word")


@pytest.mark.usefixtures("icu")
def test_another_default_collation_is_known_to_jsonb_and_to_other_columns(site_with, hold):
    site = site_with("LOCALE_PROVIDER icu ICU_LOCALE 'en'")
    site.repository.sql(
        """CREATE TABLE word (id int PRIMARY KEY, plain text, c text COLLATE "C", j jsonb);
           INSERT INTO word VALUES (1, 'a', 'B', '"a"'), (2, 'B', 'a', '"B"')"""
    )
    hold(site, "word")
    assert_as_at_the_repository(site, "SELECT id, plain < c FROM word")
    site.assert_same("SELECT id FROM word ORDER BY j", ordered=True)
    site.assert_same("SELECT id FROM word ORDER BY plain", ordered=True, route="local")


@pytest.mark.usefixtures("icu")
def test_a_column_is_given_another_collation(site, hold):
    site.repository.sql("CREATE TABLE word AS SELECT * FROM (VALUES ('a'), ('B')) t(w)")
    hold(site, "word")
    query = "SELECT max(w) FROM word"
    site.assert_same(query, route="local")
    with site.link.measure() as traffic:
        site.cache.sql(query)
    assert traffic.round_trips == 1
    site.repository.sql('ALTER TABLE word ALTER w TYPE text COLLATE "en-x-icu"')
    for _ in range(3):
        assert site.assert_same(query, route="ship") == [("B",)]
        site.cache.load("word")


@pytest.fixture
def graded(site, hold):
    both(site, "CREATE TYPE grade AS ENUM ('bad', 'good')")
    site.repository.sql(
        """CREATE TABLE mark (id int PRIMARY KEY, g grade, gs grade[]);
           INSERT INTO mark VALUES (1, 'bad', '{bad}'), (2, 'good', '{good}')"""
    )
    hold(site, "mark")
    site.assert_same("SELECT max(g) FROM mark", route="local")
    return site


def test_a_label_that_is_added_in_another_place(graded):
    graded.repository.sql("ALTER TYPE grade ADD VALUE 'fair' BEFORE 'good'")
    graded.repository.sql("INSERT INTO mark VALUES (3, 'fair', '{fair}')")
    with pytest.raises(psycopg.errors.InvalidTextRepresentation, match="ADD VALUE"):
        graded.cache.sql("TABLE mark")
    graded.cache.sql("ALTER TYPE grade ADD VALUE 'fair'")
    for output in ("max(g)", "max(gs)::text", "g > 'fair'", "g, rank() OVER (ORDER BY g)"):
        assert_as_at_the_repository(graded, f"SELECT {output} FROM mark", route="ship")
    with pytest.raises(psycopg.errors.DatatypeMismatch, match="'bad', 'fair', 'good'"):
        graded.cache.sql("SELECT max(g) FROM mark WHERE random() < 2")
    graded.assert_same("SELECT g, count(*) FROM mark WHERE random() < 2 GROUP BY g")


def test_labels_that_change_places_at_the_repository(graded):
    graded.repository.sql(
        """ALTER TYPE grade RENAME VALUE 'bad' TO 'x';
           ALTER TYPE grade RENAME VALUE 'good' TO 'bad';
           ALTER TYPE grade RENAME VALUE 'x' TO 'good'"""
    )
    for _ in range(2):
        assert graded.assert_same("SELECT max(g) FROM mark") == [("bad",)]
        graded.cache.load("mark")
    graded.assert_same("SELECT id, g FROM mark WHERE g = 'bad'", route="local")


def test_a_label_that_only_the_cache_has(graded):
    graded.cache.sql("ALTER TYPE grade ADD VALUE 'fair'")
    assert_as_at_the_repository(graded, "SELECT id FROM mark WHERE g = 'fair'")
    graded.assert_same("SELECT max(g) FROM mark", route="local")


@pytest.mark.usefixtures("icu")
def test_composites_ranges_and_domains_that_differ(site, hold):
    site.repository.sql(
        """CREATE TYPE pair AS (a int, b int); CREATE DOMAIN small AS int CHECK (VALUE < 9);
           CREATE TYPE words AS RANGE (subtype = text, collation = "en-x-icu");
           CREATE TABLE t (id int PRIMARY KEY, p pair, s small, r words);
           INSERT INTO t VALUES (1, (1, 2), 3, '[a,c]')"""
    )
    site.cache.sql(
        """CREATE TYPE pair AS (b int, a int); CREATE DOMAIN small AS int;
           CREATE TYPE words AS RANGE (subtype = text, collation = "C")"""
    )
    hold(site, "t")
    for output in ("(p).a", "to_jsonb(p)", "r @> 'B'::text"):
        assert_as_at_the_repository(site, f"SELECT {output} FROM t", route="ship")
    site.assert_same("SELECT p::text, s + 1 FROM t", route="local")


def test_an_extension_of_another_version_runs_at_the_repository(site):
    site.repository.sql("CREATE EXTENSION citext VERSION '1.4'")
    site.extension("citext")
    site.repository.sql("CREATE TABLE tag AS SELECT 'A'::citext AS t")
    site.share("tag", "none")
    site.cache.load("tag")
    query = "SELECT t FROM tag WHERE t = 'a'"
    site.assert_same(query, route="ship")
    site.assert_same("SELECT t FROM tag", route="local")
    site.repository.sql("ALTER EXTENSION citext UPDATE")
    with site.cache.connect() as session:
        session.sql("SELECT t FROM tag")
    with site.cache.connect() as session:
        site.assert_same(query, route="local", session=session)


def test_an_extension_in_another_schema_runs_here(site):
    site.repository.sql("CREATE SCHEMA tools; CREATE EXTENSION fuzzystrmatch SCHEMA tools")
    site.extension("fuzzystrmatch")
    site.repository.sql("CREATE TABLE word AS SELECT 'star' AS w")
    site.share("word", None)
    assert site.cache.value("SELECT levenshtein(w, 'scar') FROM word") == 1
