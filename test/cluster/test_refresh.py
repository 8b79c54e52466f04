"""delta.refresh follows the repository's definition of a table, in place."""

import psycopg
import pytest

pytestmark = pytest.mark.without_answers


@pytest.fixture
def paints(site):
    for session in (site.repository, site.cache):
        session.sql("CREATE TYPE hue AS ENUM ('red', 'blue')")
    site.repository.sql(
        """CREATE TABLE paint (id int PRIMARY KEY, h hue, code varchar(4) NOT NULL,
                               price numeric(5, 1), note text);
           INSERT INTO paint SELECT i, 'blue', 'c', 1.5, md5(i::text)
           FROM generate_series(1, 3000) i"""
    )
    site.share("paint", "range(id)")
    site.cache.load("paint")
    return site


def refresh(session, table="paint"):
    return session.value("SELECT delta.refresh(%s)", [table])


@pytest.mark.parametrize("described_since", [False, True])
def test_added_columns_keep_rows_views_and_grants(paints, described_since):
    paints.cache.sql("CREATE VIEW notes AS SELECT id, note FROM paint")
    paints.cache.sql("GRANT SELECT ON paint TO pg_monitor")
    paints.repository.sql(
        """ALTER TABLE paint ADD "Coats" int NOT NULL DEFAULT 2, ADD maker text COLLATE "C";
           UPDATE paint SET maker = repeat('m', id) WHERE id < 5"""
    )
    if described_since:
        paints.repository.sql("VACUUM FULL paint")
    paints.cache.load("paint")
    assert refresh(paints.cache).startswith(
        'added column "Coats" of type integer; added column "maker" of type text'
    )
    with paints.link.measure() as traffic:
        paints.assert_same("SELECT id, note FROM paint", route="local")
        paints.cache.load("paint")
    assert traffic.bytes < 15_000  # The notes alone take 48 kB.
    paints.assert_same("TABLE paint", route="local")
    paints.repository.sql('UPDATE paint SET "Coats" = 3 WHERE id = 9')
    paints.assert_same("TABLE paint")
    assert paints.cache.sql("SELECT * FROM delta.verify('paint')") == []
    assert paints.cache.value("SELECT count(*) FROM notes") == 3000
    assert paints.cache.value("SELECT has_table_privilege('pg_monitor', 'paint', 'SELECT')")
    assert refresh(paints.cache).startswith("the definition was up to date")


def test_a_load_straight_after_a_refresh_brings_only_the_new_column(paints):
    paints.repository.sql("ALTER TABLE paint ADD coats int DEFAULT 2")
    refresh(paints.cache)
    with paints.link.measure() as traffic:
        paints.cache.load("paint")
    assert traffic.bytes < 15_000
    paints.assert_same("TABLE paint", route="local")


def test_a_column_that_is_replaced_before_its_first_tick_is_not_mistaken(paints):
    paints.repository.sql("ALTER TABLE paint ADD coats int DEFAULT 2")
    refresh(paints.cache)
    paints.cache.sql("EXPLAIN TABLE paint")
    paints.repository.sql(
        "ALTER TABLE paint RENAME coats TO old; ALTER TABLE paint ADD coats int DEFAULT 7"
    )
    paints.cache.load("paint")
    paints.assert_same("SELECT id, coats FROM paint", route="local")


def test_a_column_that_the_cache_declared_first_is_cached(paints):
    paints.cache.sql("ALTER FOREIGN TABLE paint ADD coats int")
    paints.assert_same("SELECT id, note FROM paint", route="local")
    paints.repository.sql("ALTER TABLE paint ADD coats int DEFAULT 2")
    paints.cache.load("paint")
    paints.assert_same("TABLE paint", route="local")


def test_labels_take_their_places(paints):
    for label in ("'white' BEFORE 'red'", "'it''s' AFTER 'red'", "'pink' AFTER 'red'", "'black'"):
        paints.repository.sql(f"ALTER TYPE hue ADD VALUE {label}")
    paints.repository.sql("UPDATE paint SET h = 'pink' WHERE id = 1")
    with pytest.raises(psycopg.errors.InvalidTextRepresentation):
        paints.cache.sql("TABLE paint")
    assert 'added label "pink" to type public.hue' in refresh(paints.cache)
    paints.assert_same("SELECT enum_range(NULL::hue)::text")
    with paints.link.measure() as traffic:
        paints.cache.load("paint")
    assert traffic.bytes < 5000
    paints.assert_same("SELECT min(h), max(h) FROM paint", route="local")


def test_lengths_dropped_columns_and_not_null(paints):
    paints.repository.sql(
        """ALTER TABLE paint ALTER code TYPE varchar(9), ALTER code DROP NOT NULL,
             ALTER price TYPE numeric(7, 3), ALTER h SET NOT NULL;
           INSERT INTO paint VALUES (0, 'red', NULL, 1.234), (-1, 'red', 'long', 1)"""
    )
    paints.cache.load("paint")
    assert refresh(paints.cache) == (
        'set NOT NULL on column "h"; changed column "code" to type character varying(9); '
        'dropped NOT NULL on column "code"; changed column "price" to type numeric(7,3); '
        "copied the statistics"
    )
    paints.repository.sql("UPDATE paint SET code = 'very long' WHERE id = -1")
    paints.cache.load("paint")
    paints.assert_same("TABLE paint", route="local")
    paints.repository.sql("ALTER TABLE paint DROP note, ALTER id TYPE bigint")
    assert 'type bigint; dropped column "note"' in refresh(paints.cache)
    paints.assert_same("TABLE paint")


def test_a_new_publication_and_statistics(site):
    site.repository.sql("CREATE TABLE paint AS SELECT i AS id FROM generate_series(1, 500) i")
    site.share("paint", None)
    site.repository.sql("ANALYZE paint; SELECT delta.publish('paint', 'range(id)')")
    assert refresh(site.cache) == "set partition_by to range(id); copied the statistics"
    assert site.cache.value("SELECT reltuples FROM pg_class WHERE relname = 'paint'") == 500
    site.cache.load("paint")
    site.assert_same("TABLE paint", route="local")


@pytest.mark.parametrize(
    "change, sqlstate, words",
    [
        ("ALTER TABLE paint DROP note", "2BP01", "view public.notes depends on column note"),
        ("ALTER TABLE paint ALTER code TYPE varchar(9)", "0A000", "used by a view"),
        ("ALTER TABLE paint ALTER price TYPE text", "42804", "numeric(5,1) here"),
        ("CREATE TYPE oil AS ENUM ('a'); ALTER TABLE paint ADD o oil", "42704", "AS ENUM ('a')"),
        ("ALTER TABLE paint RENAME TO other", "42P01", 'has no "public"."paint"'),
        (
            """ALTER TYPE hue RENAME VALUE 'red' TO 'x';
               ALTER TYPE hue RENAME VALUE 'blue' TO 'red';
               ALTER TYPE hue RENAME VALUE 'x' TO 'blue'""",
            "42804",
            "in another order",
        ),
    ],
)
def test_what_cannot_be_followed_changes_nothing(paints, change, sqlstate, words):
    paints.cache.sql("CREATE VIEW notes AS SELECT code, note FROM paint")
    paints.repository.sql(f"ALTER TABLE paint ADD coats int; {change}")
    with pytest.raises(psycopg.Error, match='cannot refresh "paint"') as refusal:
        refresh(paints.cache)
    assert refusal.value.sqlstate == sqlstate
    assert words in refusal.value.diag.message_detail + refusal.value.diag.message_hint
    assert paints.cache.value("SELECT relnatts FROM pg_class WHERE relname = 'paint'") == 5


def test_it_needs_a_foreign_table_and_its_owner(paints):
    for argument, sqlstate in [(None, "22004"), ("pg_class", "42809"), ("1", "42809")]:
        with pytest.raises(psycopg.Error) as refusal:
            refresh(paints.cache, argument)
        assert refusal.value.sqlstate == sqlstate
    paints.cache.sql("GRANT ALL ON paint TO pg_monitor; SET ROLE pg_monitor")
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="must be owner"):
        refresh(paints.cache)
    paints.cache.sql("RESET ROLE")
