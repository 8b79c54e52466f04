"""Rows are found by a key of any type, however its value is spelled, and wherever hashes meet."""

import pytest

from query_forms import both

pytestmark = pytest.mark.without_answers

# A type, the n-th value, and other spellings of the third.
KEYS = [
    ("text", "'é' || n", ["'é3'", "'é3'::name", "'é3'::varchar", "'é3  '::char(9)"]),
    ("varchar(9)", "'a' || n", ["'a3'", "'a3'::text"]),
    ("char(6)", "'a' || n", ["'a3'", "'a3  '::char(4)", "'a3'::text"]),
    ("name", "'a' || n", ["'a3'", "'a3'::text"]),
    ("uuid", "md5(n::text)::uuid", ["md5('3')::uuid"]),
    ("smallint", "n", ["3", "3::int8", "3.00", "3::float8"]),
    ("bigint", "9007199254740992 + n", ["9007199254740995", "9007199254740995.0"]),
    ("numeric", "n * 0.50", ["1.5", "1.5000"]),
    ("numeric(9, 3)", "n", ["3", "3::int8"]),
    ("real", "(n - 3) / 4.0", ["0", "'-0'::float8", "'-0'::real"]),
    ("float8", "CASE n WHEN 3 THEN 'NaN' ELSE n / 7.0 END", ["'NaN'", "'NaN'::real"]),
    ("date", "date '2020-01-01' + n", ["'2020-01-04'", "timestamp '2020-01-04'"]),
    ("timestamp", "date '2020-01-01' + n", ["'2020-01-04'", "date '2020-01-04'"]),
    ("timestamptz", "to_timestamp(n)", ["'1970-01-01 02:00:03+02'"]),
    ("time", "make_time(1, 2, n)", ["'01:02:03'"]),
    ("boolean", "n = 3", ["true"]),
    ("bytea", "int4send(n)", [r"'\x00000003'"]),
    ("digit", "n::text::digit", ["'3'"]),
    ("code", "'a' || n", ["'a3'", "'a3'::text"]),
]


def assert_hit(site, query):
    rows = site.assert_same(query, route="local")
    assert rows, query
    return rows


@pytest.mark.parametrize("key_type, value, spellings", KEYS, ids=[key[0] for key in KEYS])
def test_one_key_is_held_alone(site, key_type, value, spellings):
    both(site, """CREATE TYPE digit AS ENUM ('0', '1', '2', '3', '4', '5', '6', '7', '8', '9');
                  CREATE DOMAIN code AS varchar(5) CHECK (VALUE <> '')""")
    site.repository.sql(f"""
        CREATE TABLE t (id int PRIMARY KEY, k {key_type});
        INSERT INTO t SELECT i, CASE WHEN n > 0 THEN {value} END
        FROM generate_series(1, 100) i, mod(i, 10) n""")
    site.share("t", "key(k)")
    site.cache.load("t", f"k = {spellings[0]}")
    for spelling in spellings:
        assert len(assert_hit(site, f"SELECT * FROM t WHERE k = {spelling}")) == 10
    site.assert_same("SELECT * FROM t WHERE k IS NULL", route=("ship", "fill"))
    site.cache.load("t", "k IS NULL")
    assert_hit(site, "SELECT * FROM t WHERE k IS NULL")

    site.repository.sql(f"UPDATE t SET k = CASE WHEN id = 10 THEN {spellings[0]}::{key_type} END "
                        "WHERE id IN (10, 13, 23)")
    assert len(site.assert_same(f"SELECT * FROM t WHERE k = {spellings[-1]}")) == 9
    assert len(site.assert_same("SELECT * FROM t WHERE k IS NULL")) == 11
    assert site.cache.sql("SELECT * FROM delta.verify('t')") == []


def test_values_with_one_hash_are_told_apart(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, k text);
        INSERT INTO t VALUES (1, 'a'), (2, 'a '), (3, repeat('x', 2000) || 1),
                             (4, repeat('x', 2000) || 2), (5, repeat('x', 5000000))""")
    site.share("t", "key(k)")
    assert site.repository.value("SELECT count(DISTINCT delta.key('key 0 1'::text, k)) FROM t") == 2
    site.cache.load("t", "k IN ('a', repeat('x', 2000) || 1)")
    for number, value in [(1, "'a'"), (2, "'a '"), (4, "repeat('x', 2000) || '2'")]:
        assert assert_hit(site, f"SELECT id FROM t WHERE k = {value}") == [(number,)]
    site.repository.sql("UPDATE t SET k = 'a' WHERE id = 2")
    assert len(site.assert_same("SELECT id FROM t WHERE k = 'a'")) == 2
    assert site.assert_same("SELECT id FROM t WHERE k = 'a '") == []


def test_one_key_has_most_of_the_rows(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, k text, v int);
        INSERT INTO t SELECT i, CASE WHEN i > 2000 THEN 'big' ELSE 'k' || i % 200 END, i % 1009
        FROM generate_series(1, 62000) i""")
    site.share("t", "key(k)")
    site.cache.load("t", "false")
    with site.link.measure() as traffic:
        site.assert_same("SELECT count(*) FROM t WHERE k = 'big'", route="ship")
    assert traffic.bytes < 5000
    site.cache.load("t", "k = 'big'")
    assert_hit(site, "SELECT count(*), sum(v) FROM t WHERE k = 'big'")
    site.repository.sql("UPDATE t SET k = 'k1' WHERE id = 5000")
    site.assert_same("SELECT count(*), sum(v) FROM t WHERE k IN ('big', 'k1')")


def test_verify_reads_only_around_the_held_keys(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, k text, v int);
        INSERT INTO t SELECT i, 'k' || i % 500, i FROM generate_series(1, 5000) i""")
    site.share("t", "key(k)")
    site.cache.load("t", "k = 'k3'")
    with site.link.measure() as traffic:
        assert site.cache.sql("SELECT * FROM delta.verify('t')") == []
    assert traffic.bytes < 10_000


@pytest.mark.parametrize("rows", [4000, 200_000], ids=["whole sample", "partial sample"])
def test_the_size_of_a_key_is_known_before_it_is_fetched(site, rows):
    site.repository.sql(f"""
        CREATE TABLE t AS SELECT CASE WHEN i <= {rows} / 4 THEN 0 ELSE i / 50 END AS k,
                                 md5(i::text)::uuid AS noise
        FROM generate_series(1, {rows}) i""")
    site.share("t", "key(k)", 8)
    site.cache.load("t", "false")
    for key, size in [(0, rows / 4), (rows // 100, 50)]:
        query = f"SELECT * FROM t WHERE k = {key}"
        cost = site.cache.value("SELECT fill_cost FROM delta.explain(%s)", [query])
        assert cost == pytest.approx(16 * size, rel=0.3)
