"""A join with a local table sends keys or positions in batches."""

import pytest

from query_forms import assert_cheap, both, remote_sql, shipping
from testbed import cones

pytestmark = pytest.mark.without_answers

TARGETS = """
CREATE TABLE target (n int, id bigint, name text, ra float8, dec float8);
INSERT INTO target
SELECT i, nullif(i * 10 % 170, 50) - 20, 'star ' || i * 5, i * 37 % 360, i * 11 % 160 - 80
FROM generate_series(1, 40) i
"""

WRAPPERS = """
CREATE VIEW faint AS SELECT * FROM star WHERE vt > 6;
CREATE FUNCTION cone(x float8, y float8, radius float8 = 0.5) RETURNS SETOF star LANGUAGE sql STABLE
  AS 'SELECT * FROM star WHERE q3c_join(x, y, ra, dec, radius)';
CREATE FUNCTION in_orion(x float8, y float8) RETURNS bool LANGUAGE sql IMMUTABLE
  AS 'SELECT q3c_radial_query(x, y, 84, -1, 9) AND y > -5'
"""

NEAR = cones.spelled("q3c_join(t.ra, t.dec, s.ra, s.dec, 0.5)")
MATCHES = [
    "SELECT t.n, s.vt FROM target t JOIN star s USING (id)",
    "SELECT t.n, s.id FROM target t JOIN star s USING (name)",
    "SELECT t.n, s.id FROM target t JOIN star s ON s.name = t.name COLLATE \"C\"",
    "SELECT t.n, s.vt FROM target t LEFT JOIN star s ON s.id = t.id + 1 AND s.vt > 8 AND t.n > 3",
    "SELECT t.n, s.vt FROM star s RIGHT JOIN target t USING (id) WHERE s.bt IS NULL",
    "SELECT n FROM target WHERE id IN (SELECT id FROM star WHERE vt > 8)",
    "SELECT t.n, s.id FROM target t JOIN star s ON s.id BETWEEN t.id AND t.id + 1",
    f"SELECT t.n, s.id FROM target t JOIN star s ON {NEAR}",
    f"SELECT t.n, count(s.id) FROM target t LEFT JOIN star s ON {NEAR} AND s.vt > 6 GROUP BY 1",
    f"SELECT t.n FROM target t WHERE EXISTS (SELECT FROM star s WHERE {NEAR})",
    f"SELECT t.n FROM target t WHERE t.n > 3 AND NOT EXISTS (SELECT FROM star s WHERE {NEAR})",
    f"SELECT t.n, (SELECT count(*) FROM star s WHERE {NEAR}) FROM target t",
    "SELECT CASE WHEN n % 3 <> 0 THEN (SELECT vt FROM star WHERE id = 6 / (n % 3)) END FROM target",
    "SELECT CASE n WHEN 1 THEN 0 ELSE (SELECT vt FROM star WHERE id = 9 / (n - 1)) END FROM target",
    "SELECT n FROM target WHERE n = 2 OR EXISTS (SELECT FROM star WHERE id = 9 / (n - 2))",
    "SELECT (SELECT vt FROM star WHERE id = 9 / (n - 1)) FROM target "
    "WHERE (SELECT id FROM star WHERE id = n - 1) > 0",
    "SELECT (SELECT vt FROM star s WHERE s.id = t.id), rank() OVER (ORDER BY n) FROM target t",
    f"SELECT n, unnest(ARRAY(SELECT id FROM star s WHERE {NEAR})) FROM target t",
    f"SELECT t.n, s.id FROM target t JOIN star s ON {NEAR} "
    "WHERE NOT EXISTS (SELECT FROM star b WHERE b.id = s.id + 1 AND b.vt < s.vt)",
    f"SELECT t.n, s.id FROM target t JOIN star s ON {NEAR} "
    "WHERE (SELECT flags FROM star b WHERE b.id = s.id + t.n) > 3",
    "SELECT t.n, c.id FROM target t, cone(t.ra, t.dec) c",
    f"SELECT sum((SELECT count(*) FROM star s WHERE {NEAR})) FROM target t",
    "SELECT id, (SELECT vt FROM star s WHERE s.id = t.id), count(*) FROM target t GROUP BY id",
    "SELECT t.n FROM target t JOIN target u USING (id) "
    "WHERE (SELECT flags FROM star WHERE id = t.n + u.n) > 7",
    f"SELECT t.n, m.id FROM target t LEFT JOIN LATERAL (SELECT id FROM star s WHERE {NEAR} "
    "ORDER BY q3c_dist(t.ra, t.dec, s.ra, s.dec) LIMIT 1) m ON true",
    f"SELECT t.n, m.id FROM target t, LATERAL (SELECT id FROM star s WHERE {NEAR}) m",
    f"SELECT t.n, s.id, b.vt FROM target t JOIN star s ON {NEAR} JOIN star b ON b.id = s.id + 1",
    f"SELECT s.id FROM star s WHERE EXISTS (SELECT FROM target t WHERE {NEAR}) AND s.id < 3000",
    "SELECT t.n, v.vt FROM target t JOIN faint v ON q3c_join(t.ra, t.dec, v.ra, v.dec, 0.5)",
]


@pytest.fixture
def sky(site):
    cones.allow(site)
    site.stars(20000)
    site.repository.sql(cones.spelled("CREATE INDEX ON star (q3c_ang2ipix(ra, dec)); ANALYZE star"))
    both(site, TARGETS + ";" + cones.spelled(WRAPPERS))
    site.cache.sql("SELECT FROM star LIMIT 1")
    return site


def test_each_form_sends_one_batch(sky):
    with shipping(sky.cache):
        for query in cones.runnable(MATCHES):
            assert assert_cheap(sky, query, max_round_trips=5), query
    sky.cache.load()
    for query in cones.runnable(MATCHES):
        sky.assert_same(query, route="local")


def test_a_users_sql_functions_are_inlined_but_not_q3cs(sky):
    for query in [
        "SELECT count(*) FROM cone(radius => 9, x => 84, y => -1)",
        "SELECT count(*) FROM star WHERE in_orion(ra, dec)",
    ]:
        [sql] = remote_sql(sky.cache, query)
        assert sql.startswith("SELECT count(*)") and len(sql) < 400
        sky.assert_same(query)
    both(sky, f"PREPARE kept AS {query}; EXECUTE kept")
    both(
        sky,
        "CREATE OR REPLACE FUNCTION in_orion(x float8, y float8) RETURNS bool LANGUAGE sql "
        "IMMUTABLE AS 'SELECT y > 80'",
    )
    sky.assert_same("EXECUTE kept")


def test_looking_ahead_leaves_scrolling_and_merge_joins_working(sky):
    lookup = "(SELECT flags FROM star WHERE id = t.n)"
    both(sky, "CREATE INDEX ON target (id)")
    both(sky, f"BEGIN; DECLARE c SCROLL CURSOR FOR SELECT {lookup} FROM target t")
    for step in ["FETCH 5 FROM c", "FETCH BACKWARD 3 FROM c", "FETCH LAST FROM c", "COMMIT"]:
        sky.assert_same(step, ordered=True)
    for setting in ("enable_hashjoin", "enable_nestloop", "enable_sort", "jit"):
        sky.cache.sql(f"SET {setting} = off")
    sky.assert_same(
        f"SELECT u.n, t.n FROM target u LEFT JOIN target t ON t.id = u.id AND {lookup} > 3"
    )


def test_a_hundred_thousand_positions(sky):
    both(
        sky,
        "TRUNCATE target; INSERT INTO target (n, ra, dec) "
        "SELECT i, i * 0.618 % 360, i * 0.377 % 160 - 80 FROM generate_series(1, 100000) i;"
        "ANALYZE target",
    )
    query = cones.spelled(
        "SELECT count(*), sum(t.n * s.id) FROM target t "
        "JOIN star s ON q3c_join(t.ra, t.dec, s.ra, s.dec, 0.05)"
    )
    assert "UNNEST" in remote_sql(sky.cache, query)[0]
    with shipping(sky.cache):
        [(matches, _)] = assert_cheap(sky, query, max_bytes=2_000_000, max_round_trips=12)
    assert matches > 100


def test_matches_beyond_work_mem_are_all_returned(sky):
    sky.cache.sql("SET work_mem = '64kB'; SET delta.enabled = off")
    query = (
        "SELECT count(*), sum(t.n * m.id) FROM target t, "
        "LATERAL (SELECT id FROM star WHERE id > t.id ORDER BY id LIMIT 500) m"
    )
    assert sky.assert_same(query)[0][0] > 15000


def test_keys_that_cannot_be_batched_still_match(sky):
    sky.assert_same(
        "SELECT t.n, m.c FROM "
        "(SELECT n, array_agg(id) AS ids FROM target WHERE n < 4 GROUP BY n) t,"
        " LATERAL (SELECT count(*) AS c FROM star WHERE id = ANY (t.ids)) m"
    )


def test_a_large_local_table_is_searched_by_its_index(sky):
    sky.cache.server.postgres.require("q3c")
    both(
        sky,
        "CREATE TABLE gaia AS "
        "SELECT (i * 0.618 % 360)::float8 AS ra, (i * 0.377 % 9)::float8 AS dec "
        "FROM generate_series(1, 250000) i; CREATE INDEX ON gaia (q3c_ang2ipix(ra, dec));"
        "ANALYZE gaia; SET delta.enabled = off",
    )
    query = (
        "SELECT count(*) FROM star s JOIN gaia g ON q3c_join(s.ra, s.dec, g.ra, g.dec, 0.1) "
        "WHERE q3c_radial_query(s.ra, s.dec, 80, 4, 4)"
    )
    assert assert_cheap(sky, query)[0][0] > 0


def test_a_local_index_still_serves_a_local_cross_match(sky):
    sky.cache.server.postgres.require("q3c")
    sky.cache.sql("CREATE INDEX near ON target (q3c_ang2ipix(ra, dec)); SET enable_seqscan = off")
    plan = sky.cache.column(
        "EXPLAIN SELECT (SELECT count(*) FROM star) FROM target a, target b "
        "WHERE q3c_join(a.ra, a.dec, b.ra, b.dec, 1)"
    )
    assert "Index Scan on near" in "\n".join(plan)
