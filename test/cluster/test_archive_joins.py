"""Lookups by a unique key, and joins that pass keys on, at an archive."""

import pytest

from test_archives import cost_of, mount, warm

pytestmark = pytest.mark.without_answers

PATCH = "ra BETWEEN 10 AND 20 AND dec BETWEEN 0 AND 10"
JOIN = f"SELECT name, mjd, flux FROM source JOIN detection USING (name) WHERE {PATCH}"


@pytest.fixture
def survey(site):
    site.repository.sql("""
        CREATE TABLE source (id int PRIMARY KEY, gone int, name text UNIQUE, ra float8, dec float8);
        ALTER TABLE source DROP gone;
        INSERT INTO source SELECT i, 'n' || i, i % 100 * 3.6, i / 100 * 3 - 30
        FROM generate_series(0, 1999) i;
        CREATE INDEX ON source (dec, ra);
        CREATE TABLE detection (id int PRIMARY KEY, name text, mjd float8, flux real);
        INSERT INTO detection SELECT i, 'n' || i % 2000, i, sin(i) FROM generate_series(1, 40000) i;
        CREATE INDEX ON detection (name)""")
    mount(site, "source")
    mount(site, "detection", "key(name)")
    return site


def test_a_warm_join_takes_one_round_trip(survey):
    warm(survey, JOIN)
    with survey.link.measure() as check:
        rows = survey.assert_same(JOIN, route="local")
    assert check.round_trips == 1
    held = "SELECT cached_rows FROM delta.stats WHERE foreign_table = 'detection'::regclass"
    assert survey.cache.value(held) == len(rows)
    survey.cache.sql("SET delta.enabled = off")
    assert 4 * check.bytes < cost_of(survey, JOIN, "ship")


@pytest.mark.parametrize("change", [
    """INSERT INTO source VALUES (-1, 'new', 15, 5);
       INSERT INTO detection VALUES (-1, 'new', 1, 1), (-2, 'new', 2, 2)""",
    "UPDATE detection SET name = 'n1104' WHERE id = 1",
    "UPDATE detection SET name = 'n1' WHERE id = 1104",
    "UPDATE source SET ra = 15, dec = 5 WHERE id = 1",
    """UPDATE source SET name = 'other' WHERE name = 'n1104';
       UPDATE detection SET name = 'other' WHERE name = 'n1104'""",
])
def test_a_join_follows_changes_in_both_tables(survey, change):
    warm(survey, JOIN)
    before = survey.assert_same(JOIN)
    survey.repository.sql(change)
    assert sorted(survey.assert_same(JOIN)) != sorted(before)
    warm(survey, JOIN)


def test_a_chain_of_three_tables(survey):
    survey.repository.sql("""
        CREATE TABLE note (id int PRIMARY KEY, detection bigint, body text);
        INSERT INTO note SELECT i, i / 2, md5(i::text) FROM generate_series(1, 40000) i;
        CREATE INDEX ON note (detection)""")
    mount(survey, "note", "key(detection)")
    chain = f"""SELECT name, mjd, body FROM source JOIN detection d USING (name)
                LEFT JOIN note n ON n.detection = d.id WHERE {PATCH}"""
    warm(survey, chain)
    with survey.link.measure() as check:
        survey.assert_same(chain, route="local")
    assert check.round_trips == 1


@pytest.mark.parametrize("where", ["id = 1104", "name = 'n1104'", "name IN ('n1104', 'n1205')"])
def test_held_rows_answer_a_lookup(survey, where):
    survey.cache.load("source", PATCH)
    lookup = f"SELECT * FROM source WHERE {where}"
    survey.assert_same(lookup, route="local")
    survey.repository.sql("UPDATE source SET ra = 200 WHERE id = 1104")
    survey.assert_same(lookup)
    # The row has left what is held, which is no reason to fetch the whole table.
    assert survey.cache.value("SELECT sum(cached_rows) FROM delta.stats") < 200


def test_a_lookup_finds_its_row_under_a_key(survey):
    survey.cache.load("detection", "name = 'n7'")
    survey.cache.sql("SET delta.staleness = '1 h'")
    survey.assert_same("SELECT * FROM detection WHERE id = 2007", route="local")
    assert cost_of(survey, "SELECT * FROM detection WHERE id = 4007", "local") == 0
    survey.assert_same("SELECT * FROM detection WHERE id IN (7, 8)", route="ship")


@pytest.mark.parametrize("staleness", ["0", "1 h"])
@pytest.mark.parametrize("change", [
    """ALTER TABLE source DROP CONSTRAINT source_name_key;
       INSERT INTO source VALUES (-1, 'n1104', 200, -20)""",
    """CREATE TABLE child () INHERITS (source);
       INSERT INTO child VALUES (-1, 'n1104', 200, -20)""",
])
def test_a_constraint_that_no_longer_holds_is_noticed(survey, change, staleness):
    survey.cache.load("source", PATCH)
    lookup = "SELECT * FROM source WHERE name = 'n1104'"
    survey.assert_same(lookup, route="local")
    survey.repository.sql(change)
    # This check does not test the constraint, and so must not vouch for it.
    survey.assert_same(f"SELECT * FROM source WHERE {PATCH}", route="local")
    survey.cache.sql(f"SET delta.staleness = '{staleness}'")
    assert len(survey.assert_same(lookup)) == 2
    assert len(survey.assert_same(lookup)) == 2
