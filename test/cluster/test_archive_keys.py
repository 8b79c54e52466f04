"""An archive that is placed by key(...) is asked for values, through its own index."""

import random

import psycopg
import pytest

from test_archives import cost_of, mount, warm

pytestmark = pytest.mark.without_answers

CURVE = "SELECT id, mjd, flux FROM detection WHERE name = 'n7'"
# Only the first kilobyte of a text is hashed, so these two have one key.
TWINS = ["repeat('x', 1100) || 'a'", "repeat('x', 1100) || 'b'"]


@pytest.fixture
def curves(site):
    site.repository.sql("""
        CREATE TABLE detection (id int PRIMARY KEY, name text, band int, mjd float8, flux real);
        INSERT INTO detection SELECT i, 'n' || i % 100, i % 3, 60000 + i / 100.0, sin(i)
        FROM generate_series(1, 20000) i ORDER BY 2;
        CREATE INDEX ON detection (name)""")
    return site


def verified(site, table="detection"):
    return site.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []


def cached_rows(site):
    return site.cache.value("SELECT sum(cached_rows) FROM delta.stats")


def test_a_held_key_is_checked_in_few_bytes(curves):
    mount(curves, "detection", "key(name)")
    warm(curves, CURVE)
    assert cached_rows(curves) == 200
    curves.repository.sql("UPDATE detection SET flux = 0 WHERE name <> 'n7' AND id < 500")
    with curves.link.measure() as check:
        curves.assert_same(CURVE, route="local")
    assert check.round_trips == 1
    curves.cache.sql("SET delta.enabled = off")
    assert 8 * check.bytes < cost_of(curves, CURVE, "ship")


@pytest.mark.parametrize("change", [
    "INSERT INTO detection VALUES (-1, 'n7', 0, 1, 1)",
    "UPDATE detection SET flux = 9 WHERE id = 7",
    "DELETE FROM detection WHERE name = 'n7'",
    "UPDATE detection SET name = 'n8' WHERE id = 107",
    "UPDATE detection SET name = 'n7' WHERE id = 1",
])
def test_only_the_keys_that_changed_are_fetched_again(curves, change):
    mount(curves, "detection", "key(name)")
    names = "name IN (" + ", ".join(f"'n{i}'" for i in range(5, 35)) + ")"
    query = f"SELECT * FROM detection WHERE {names}"
    with curves.link.measure() as loading:
        curves.cache.load("detection", names)
    assert cost_of(curves, query, "local") < 1000
    curves.repository.sql(change)
    assert cost_of(curves, query, "pull") < loading.bytes / 10
    curves.assert_same(CURVE, route="local")
    assert verified(curves)


def test_a_value_without_rows_is_held_too(curves):
    mount(curves, "detection", "key(name)")
    query = "SELECT id FROM detection WHERE name = 'new'"
    curves.cache.load("detection", "name = 'new'")
    assert curves.assert_same(query, route="local") == []
    curves.repository.sql("INSERT INTO detection (id, name) VALUES (-1, 'new')")
    assert curves.assert_same(query) == [(-1,)]


def test_no_request_reads_the_whole_table(curves):
    curves.repository.sql("""UPDATE detection SET name = 'most' WHERE id > 6000;
                             UPDATE detection SET name = NULL WHERE id < 20""")
    mount(curves, "detection", "key(name)")
    curves.repository.set("session_preload_libraries", "auto_explain")
    curves.repository.sql(
        f"ALTER DATABASE {curves.repository.dbname} SET auto_explain.log_min_duration = 0")
    curves.link.cut()
    curves.repository.server.forget_log()
    for where in ("name = 'most'", "name IN ('most', 'n1', 'n2') OR name IS NULL"):
        curves.cache.load("detection", where)
        curves.cache.sql(f"SELECT count(*) FROM detection WHERE {where}")
        assert curves.cache.route() == "local"
    assert verified(curves)
    log = curves.repository.server.log()
    assert "detection_name_idx" in log
    assert "Seq Scan on detection" not in log and "Sample Scan" not in log


@pytest.mark.parametrize(
    "index", ["(band, name)", "(name) WHERE band = 1", '(name COLLATE "POSIX")'])
def test_without_an_index_queries_ship_and_say_why(curves, index):
    curves.repository.sql(f"DROP INDEX detection_name_idx; CREATE INDEX ON detection {index}")
    mount(curves, "detection", "key(name)")
    curves.assert_same(CURVE, route="ship")
    assert 'no index that begins with "name"' in curves.cache.decision()["reason"]


def test_a_query_that_names_no_value_ships(curves):
    mount(curves, "detection", "key(name)")
    curves.cache.load("detection", "name = 'n7'")
    for where in ("true", "name LIKE 'n7%%'", "name = 'n7' OR band = 1", "name <> 'n7'"):
        curves.assert_same(f"SELECT count(*) FROM detection WHERE {where}", route="ship")
        assert "only be asked for values" in curves.cache.decision()["reason"]
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="only be asked for values"):
        curves.cache.load("detection")
    curves.cache.evict("detection")
    assert cached_rows(curves) == 0


@pytest.mark.parametrize("tracking", ["checksum", "immutable"])
def test_two_values_with_one_key(curves, tracking):
    curves.repository.sql(f"""UPDATE detection SET name = {TWINS[0]} WHERE name = 'n1';
                              UPDATE detection SET name = {TWINS[1]} WHERE name = 'n2'""")
    mount(curves, "detection", "key(name)", tracking)
    rows = "SELECT * FROM detection WHERE "
    for twin in TWINS * 2:
        curves.assert_same(f"{rows} name = {twin}")
        curves.cache.load("detection", f"name = {twin}")
        assert len(curves.assert_same(f"{rows} name = {twin}", route="local")) == 200
        assert cached_rows(curves) == 200
        assert len(curves.assert_same(f"{rows} name IN ({', '.join(TWINS)})", route="ship")) == 400
        assert verified(curves)
    warm(curves, f"{rows} name = {TWINS[0]}")


def test_blanks_count_as_they_do_at_the_archive(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, v varchar, c char(4));
        INSERT INTO t VALUES (1, 'a', 'a'), (2, 'a ', 'a '), (3, 'b', 'b');
        CREATE INDEX ON t (v)""")
    mount(site, "t", "key(v)")
    for held in ("a", "a "):
        site.cache.load("t", f"v = '{held}'")
        for where in ("v = 'a'", "v = 'a '", "v = 'a'::char(4)", "v::bpchar = 'a'",
                      "v::bpchar IN (SELECT v::bpchar FROM t WHERE v = 'a')"):
            site.assert_same(f"SELECT id FROM t WHERE {where}")


@pytest.mark.parametrize("kind, value", [
    ("text", """i || ' "é\\, {NULL}'"""),
    ("varchar(9)", "i"),
    ("char(9)", "i"),
    ("smallint", "i"),
    ("bigint", "9007199254740992 + i"),
    ("numeric", "i / 4.0"),
    ("real", "i / 7.0"),
    ("float8", "i / 7.0::float8"),
    ("uuid", "md5(i::text)"),
    ("bytea", "int4send(i)"),
    ("date", "date '2024-01-01' + i"),
    ("timestamptz", "timestamptz '2024-01-01' + i * interval '1.000001 s'"),
    ("mood", "(ARRAY['sad', 'so so', 'glad'])[i]"),
    ("positive", "i"),
])
def test_each_type_of_key(site, kind, value):
    for session in (site.repository, site.cache):
        session.sql("""CREATE TYPE mood AS ENUM ('sad', 'so so', 'glad');
                       CREATE DOMAIN positive AS int CHECK (VALUE > 0)""")
    site.repository.sql(f"""
        CREATE TABLE t AS SELECT n, ({value})::{kind} AS k
        FROM generate_series(1, 3) i, generate_series(10 * i, 10 * i + 4) n;
        CREATE INDEX ON t (k)""")
    mount(site, "t", "key(k)")
    site.cache.sql("SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'")
    values = site.repository.column("SELECT DISTINCT quote_literal(k) FROM t")
    for where in (f"k = {values[0]}", f"k IN ({', '.join(values)})"):
        site.cache.load("t", where)
        assert site.assert_same(f"SELECT n FROM t WHERE {where}", route="local")
    assert verified(site, "t")


def test_equal_values_that_are_written_otherwise(site):
    site.repository.sql("""CREATE TABLE t (k numeric, n int); CREATE INDEX ON t (k);
                           INSERT INTO t VALUES (1, 1), (1.0, 2), (1.00, 3), (2, 4)""")
    mount(site, "t", "key(k)")
    site.cache.load("t", "k = 1.0")
    for where in ("k = 1", "k = 1.000", "k IN (1, 1.0)"):
        assert len(site.assert_same(f"SELECT n FROM t WHERE {where}", route="local")) == 3


def test_a_key_of_two_columns_with_nulls(curves):
    curves.repository.sql("""UPDATE detection SET band = NULL WHERE id % 7 = 0;
                             UPDATE detection SET name = NULL WHERE id % 101 = 0""")
    mount(curves, "detection", "key(name, band)")
    where = """(name, band) IN (('n1', 1), ('n2', 0)) OR name = 'n3' AND band IS NULL
               OR name IS NULL AND band IN (0, 2) OR name IS NULL AND band IS NULL"""
    query = f"SELECT * FROM detection WHERE {where}"
    curves.cache.load("detection", where)
    assert len(curves.assert_same(query, route="local")) == cached_rows(curves)
    curves.repository.sql("UPDATE detection SET flux = 2 WHERE id IN (707, 202)")
    curves.assert_same(query, route="pull")
    assert verified(curves)


def test_cuts_and_limits_within_a_key(curves):
    mount(curves, "detection", "key(name)")
    curves.cache.load("detection", "name = 'n7' AND mjd > 60100")
    assert cached_rows(curves) == 100
    curves.assert_same(f"{CURVE} AND mjd > 60150", route="local")
    warm(curves, CURVE)
    earliest = "SELECT * FROM detection WHERE name = 'n8' ORDER BY mjd LIMIT 60"
    warm(curves, earliest, ordered=True)
    assert cached_rows(curves) < 300
    assert verified(curves)


def test_a_key_too_large_for_one_reply_comes_in_pieces(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, k int, body text);
        INSERT INTO t SELECT i, 1, repeat(md5(i::text), 3000) FROM generate_series(1, 400) i;
        CREATE INDEX ON t (k)""")
    mount(site, "t", "key(k)", "immutable")
    with site.link.measure() as loading:
        site.cache.load("t", "k = 1")
    assert loading.round_trips > 8
    site.assert_same("SELECT count(*), sum(length(body)) FROM t WHERE k = 1", route="local")


def test_held_values_outlast_a_restart(curves):
    mount(curves, "detection", "key(name)")
    warm(curves, CURVE)
    curves.cache.server.restart()
    curves.assert_same(CURVE, route="local", session=curves.cache.connect())


@pytest.mark.parametrize(
    "policy", ["gds", "online_by", "space_eff_by", "rate_profile", "vcover", "replica"])
def test_policies_that_hold_whole_objects(curves, policy):
    curves.cache.set("delta.policy", policy)
    mount(curves, "detection", "key(name)")
    for _ in range(40):
        curves.assert_same("SELECT * FROM detection WHERE name = 'n7'")
    curves.cache.settle()
    assert curves.cache.route() == "local"
    assert cached_rows(curves) == 200


@pytest.mark.parametrize("version", [12, 18])
def test_random_queries_beside_changes(archive_site, version):
    site = archive_site(version)
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, k int, a int, b text) PARTITION BY HASH (id);
        CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO t SELECT i, nullif(i % 12, 0), i % 50, md5(i::text)
        FROM generate_series(1, 2400) i;
        CREATE INDEX ON t (k)""")
    mount(site, "t", "key(k)")
    chance = random.Random(version)
    routes = set()
    for _ in range(120):
        if chance.random() < 0.15:
            column = chance.choice(["k", "a"])
            value, row = chance.randrange(14), chance.randrange(2400)
            site.repository.sql(f"UPDATE t SET {column} = {value} WHERE id = {row}")
        keys = ", ".join(map(str, chance.sample(range(14), chance.choice([1, 1, 4]))))
        where = f"(k IN ({keys}){chance.choice(['', '', ' OR k IS NULL'])})"
        cut = chance.choice(["", " AND a < 25", " AND a > 10"])
        site.assert_same(f"SELECT {chance.choice(['*', 'id, b', 'b'])} FROM t WHERE {where}{cut}")
        routes.add(site.cache.route())
    assert routes >= {"local", "fill", "pull"}
    assert verified(site, "t")
