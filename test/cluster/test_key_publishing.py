"""Tables that are published by key(...): what is refused, and what keeps both ends' keys alike."""

import contextlib
import itertools

import psycopg
import pytest

from query_forms import both
from testbed import Site
from testbed.workspace import program
from testbed.site import publish

pytestmark = pytest.mark.without_answers

CASELESS = """CREATE COLLATION caseless
              (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"""
numbers = itertools.count()


def assert_held(site, table, condition):
    site.cache.load(table)
    site.assert_same(f"SELECT * FROM {table}", route="local")
    assert site.assert_same(f"SELECT * FROM {table} WHERE {condition}", route="local")
    assert site.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []


def assert_refused(site, query, reason):
    for _ in range(2):
        site.assert_same(query)
    decision = site.cache.decision()
    assert decision["route"] == "ship" and reason in decision["reason"]


@pytest.mark.parametrize("column, sqlstate, reason", [
    ("json", "42804", "equal values"),
    ("interval", "42804", "equal values"),
    ("int[]", "42804", "equal values"),
    ("citext", "42804", "equal values"),
    ("text COLLATE caseless", "0A000", "different hashes"),
    ("word", "0A000", "different hashes"),
])
def test_a_column_whose_equal_values_may_differ_is_refused(
        icu, repository, column, sqlstate, reason):
    repository.sql(f"""CREATE EXTENSION citext; {CASELESS};
                       CREATE DOMAIN word AS text COLLATE caseless;
                       CREATE TABLE t (id int, c {column})""")
    with pytest.raises(psycopg.Error) as caught:
        publish(repository, "t", "key(id, c)")
    error = caught.value
    assert error.sqlstate == sqlstate and '"c"' in error.diag.message_primary
    assert reason in error.diag.message_detail and error.diag.message_hint
    assert repository.sql("TABLE delta.publications") == []


def test_a_partitioned_table_is_cached_and_restored(site):
    repository = site.repository
    repository.sql("""
        CREATE TYPE band AS ENUM ('x', 'r'); ALTER TYPE band RENAME VALUE 'x' TO 'g';
        CREATE TABLE seen (id int PRIMARY KEY, name text, band band) PARTITION BY RANGE (id);
        CREATE TABLE seen_1 PARTITION OF seen FOR VALUES FROM (0) TO (100);
        CREATE TABLE seen_2 (band band, name text, id int NOT NULL);
        INSERT INTO seen_2 VALUES ('g', 's1', 150)""")
    site.cache.sql("CREATE TYPE band AS ENUM ('g', 'r')")
    site.share("seen", "key(name, band)", 6)
    repository.sql("""
        ALTER TABLE seen ATTACH PARTITION seen_2 DEFAULT;
        INSERT INTO seen SELECT i, 's' || i % 9, 'g' FROM generate_series(1, 120) i""")
    assert_held(site, "seen", "name = 's1' AND band = 'g'")
    repository.sql("UPDATE seen SET name = 's1', id = id + 1000 WHERE id = 2")
    site.assert_same("SELECT * FROM seen")

    name = f"restored_keys_{next(numbers)}"
    repository.sql(f"CREATE DATABASE {name}")
    workspace = repository.server.workspace
    dump = workspace.path / f"{name}.dump"
    with repository.server.connect(name) as restored:
        workspace.run(program("pg_dump"), "-Fc", f"--file={dump}", repository.conninfo)
        workspace.run(program("pg_restore"), "--exit-on-error", "-d", restored.conninfo, dump)
        assert restored.column("SELECT partition_by FROM delta.publications") == ["key(name, band)"]
    site.cache.sql(f"ALTER SERVER archive OPTIONS (SET dbname '{name}')")
    assert_held(site, "seen", "name = 's1' AND band = 'g'")


@pytest.fixture
def tasks(site):
    both(site, "CREATE TYPE state AS ENUM ('open', 'done')")
    site.repository.sql("""CREATE TABLE task (id int PRIMARY KEY, s state, owner text);
                           INSERT INTO task VALUES (1, 'open', 'ann'), (2, 'done', 'Ann')""")
    site.share("task", "key(s, owner)")
    assert_held(site, "task", "s = 'open' AND owner = 'ann'")
    return site


def test_a_renamed_label_stops_the_serving_until_the_index_is_made_anew(tasks):
    query = "SELECT id FROM task WHERE s = 'open' AND owner = 'ann'"
    tasks.repository.sql("""ALTER TYPE state RENAME VALUE 'open' TO 'new';
                            INSERT INTO task VALUES (3, 'new', 'ann');
                            ALTER TYPE state RENAME VALUE 'new' TO 'open'""")
    tasks.repository.sql("VACUUM (FULL, FREEZE) pg_enum")
    assert_refused(tasks, query, "label renamed")
    publish(tasks.repository, "task", "key(s, owner)")
    tasks.assert_same(query)
    assert_held(tasks, "task", "s = 'open' AND owner = 'ann'")

    both(tasks, "ALTER TYPE state RENAME VALUE 'done' TO 'over'")
    assert_refused(tasks, "SELECT id FROM task WHERE s = 'over' AND owner = 'Ann'", "label renamed")


def test_a_new_label_or_an_aborted_rename_does_not(tasks):
    tasks.repository.sql("BEGIN; ALTER TYPE state RENAME VALUE 'open' TO 'new'; ROLLBACK")
    both(tasks, "ALTER TYPE state ADD VALUE 'late' BEFORE 'done'")
    tasks.repository.sql("INSERT INTO task VALUES (3, 'late', 'bo')")
    tasks.assert_same("SELECT * FROM task")
    assert_held(tasks, "task", "s = 'late' AND owner = 'bo'")


@pytest.mark.parametrize("new_type, reason", [
    ("text COLLATE caseless", "nondeterministic"),
    ("citext", "cannot be hashed"),
])
def test_a_key_column_is_given_a_looser_equality(icu, tasks, new_type, reason):
    both(tasks, f"CREATE EXTENSION citext; {CASELESS}")
    tasks.repository.sql(f"""ALTER TABLE task ALTER owner TYPE {new_type};
                             INSERT INTO task VALUES (3, 'open', 'ANN')""")
    assert_refused(tasks, "SELECT id FROM task WHERE s = 'open' AND owner::text = 'ann'", reason)
    tasks.repository.sql('ALTER TABLE task ALTER owner TYPE text COLLATE "default"')
    assert_held(tasks, "task", "s = 'open' AND owner = 'ANN'")


def test_a_key_column_is_given_another_type_and_other_values(site):
    site.repository.sql("""CREATE TABLE t (id int PRIMARY KEY, c int);
                           INSERT INTO t SELECT i, i % 5 FROM generate_series(1, 50) i""")
    site.share("t", "key(c)")
    assert_held(site, "t", "c = 3")
    site.repository.sql("ALTER TABLE t ALTER c TYPE bigint USING c + 1")
    site.cache.sql("ALTER FOREIGN TABLE t ALTER c TYPE bigint")
    site.assert_same("SELECT * FROM t WHERE c = 3")
    assert_held(site, "t", "c = 5")


@pytest.fixture
def site_in(repository, cache):
    """Takes the encodings of the two databases."""
    with contextlib.ExitStack() as stack:

        def database(session, encoding):
            name = f"encoded_keys_{next(numbers)}"
            session.sql(f"CREATE DATABASE {name} TEMPLATE template0 LOCALE 'C' ENCODING {encoding}")
            stack.callback(session.sql, f"DROP DATABASE {name} (FORCE)")
            made = stack.enter_context(session.server.connect(name))
            made.sql("SET client_encoding = 'UTF8'; CREATE EXTENSION delta")
            return made

        yield lambda theirs, ours: stack.enter_context(
            Site(database(repository, theirs), database(cache, ours)))


@pytest.mark.parametrize("theirs, ours, is_cached", [
    ("LATIN1", "UTF8", True), ("UTF8", "LATIN1", True), ("EUC_JP", "UTF8", True),
    ("SQL_ASCII", "UTF8", True), ("UTF8", "SQL_ASCII", True),
    ("SQL_ASCII", "LATIN1", False), ("LATIN1", "SQL_ASCII", False), ("UTF8", "EUC_JP", False),
])
def test_text_is_cached_where_both_encodings_hash_it_alike(site_in, theirs, ours, is_cached):
    site = site_in(theirs, ours)
    site.repository.sql("""CREATE TABLE t (id int PRIMARY KEY, name text);
                           INSERT INTO t VALUES (1, 'é'), (2, 'e'), (3, repeat('é', 9000))""")
    site.share("t", "key(name)")
    if not is_cached:
        assert_refused(site, "SELECT id FROM t WHERE name = 'e'", "encoding")
        return
    assert_held(site, "t", "name = 'e'")
    site.repository.sql("DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (4, 'é')")
    for _ in range(3):
        assert len(site.assert_same("SELECT id FROM t WHERE name = 'é'")) == 2
    site.assert_same("SELECT * FROM t")


def test_text_that_unicode_lacks_can_be_written(site_in):
    site = site_in("WIN1252", "WIN1252")
    site.repository.sql("CREATE TABLE t (id int PRIMARY KEY, name text)")
    site.share("t", "key(name)", 6)
    site.repository.sql(
        "INSERT INTO t SELECT i, 'é' || chr(i) || 'x' FROM generate_series(1, 255) i")
    site.cache.load("t")
    site.assert_same("SELECT id FROM t WHERE name = 'é' || chr(129) || 'x'", route="local")
    keys = "SELECT count(DISTINCT delta.key('key 0 1'::text, name)) FROM t"
    assert site.repository.value(keys) == 255


def test_the_pool_places_calls_by_a_key(cache):
    cache.sql("""CREATE FUNCTION f(tenant text, day int, extra json DEFAULT NULL) RETURNS int
                 LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN RAISE NOTICE 'ran'; RETURN day; END $$""")
    with pytest.raises(psycopg.errors.DatatypeMismatch):
        cache.sql("SELECT delta.memoize('f(text, int, json)', 'key(extra)')")
    cache.sql("SELECT delta.memoize('f(text, int, json)', 'key(tenant)')")
    for _ in range(2):
        assert cache.value("SELECT sum(f(t, d)) FROM unnest('{a,b,NULL}'::text[]) t, "
                           "generate_series(1, 4) d") == 30
    assert cache.notices.count("ran") == 12
