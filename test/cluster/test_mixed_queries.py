"""Queries that mix a repository with local tables or with another server."""

import threading

import psycopg
import pytest

from query_forms import (
    LOCAL_FUNCTION,
    assert_cheap,
    both,
    plan_nodes,
    remote_sql,
    share_observations,
    shipping,
)
from testbed import cones
from testbed.server import wait_until

WATCH_LIST = """
CREATE TABLE watch (id int, label text, vt real);
INSERT INTO watch VALUES (7, 'a', 0), (14, 'b', 0), (14, 'c', 0), (NULL, 'd', 0), (-1, NULL, 0);
ANALYZE watch
"""

MIXED = [
    "SELECT w.label, f.n FROM watch w JOIN "
    "(SELECT flags, count(*) AS n FROM star GROUP BY flags) f ON f.flags = w.id",
    "WITH f AS (SELECT flags, count(*) AS n FROM star GROUP BY flags) "
    "SELECT w.label, a.n, b.n FROM watch w, f a, f b WHERE a.flags = w.id AND b.flags = w.id + 1",
    "WITH RECURSIVE up(id) AS (SELECT 7::bigint UNION ALL SELECT s.id FROM up, star s "
    "WHERE s.id = up.id * 2) SELECT * FROM up LEFT JOIN watch USING (id)",
    "WITH RECURSIVE up(id) AS (SELECT id::bigint FROM watch UNION SELECT s.id FROM up, star s "
    "WHERE s.id = up.id * 9) SELECT * FROM up",
    "SELECT label FROM watch WHERE id < (SELECT avg(flags) FROM star)",
    "SELECT count(*) FROM star WHERE id > (SELECT max(id) FROM watch)",
    "SELECT count(*) FROM star WHERE flags IN (SELECT id FROM watch)",
    "SELECT count(*) FROM star WHERE flags NOT IN (SELECT id FROM watch)",
    "SELECT count(*) FROM star WHERE flags NOT IN (SELECT id FROM watch WHERE id > 0)",
    "SELECT count(*) FROM star s WHERE NOT EXISTS "
    "(SELECT FROM watch w WHERE w.id = s.flags AND w.vt < s.vt AND w.label < 'c')",
    "SELECT id FROM watch UNION SELECT DISTINCT flags FROM star",
    "SELECT * FROM (SELECT id FROM watch UNION ALL SELECT id FROM star) u WHERE id = 7",
    "SELECT s.id, o.mag FROM star s JOIN observation o ON o.star = s.id "
    "WHERE o.id < 30 AND twice(s.vt + o.mag) > 0",
    "SELECT twice(sum(twice(o.mag))) FROM star s JOIN observation o ON o.star = s.id "
    "WHERE s.vt < 4.1",
    "SELECT sum(twice(o.mag)), count(*) FROM star s LEFT JOIN observation o "
    "ON o.star = s.id AND o.band = 'g' WHERE s.id < 50",
    "SELECT w.label, s.vt, o.mag FROM watch w LEFT JOIN "
    "(star s JOIN observation o ON o.star = s.id) ON s.id = w.id",
    "SELECT w.label, x.* FROM watch w LEFT JOIN (SELECT id, 1 AS one FROM star) x USING (id)",
    "SELECT w.label, s.id FROM watch w FULL JOIN (SELECT id FROM star WHERE id < 9) s USING (id)",
    "SELECT row_to_json(s)::text, s.tableoid::regclass::text FROM star s WHERE id < 3",
    "SELECT w.id, s.vt FROM watch w JOIN star s USING (id) FOR UPDATE",
    "SELECT id FROM star ORDER BY vt, id LIMIT 3 FOR SHARE",
    "WITH RECURSIVE up(id) AS (SELECT id FROM star WHERE id = 3 UNION ALL SELECT s.id "
    "FROM up, star s WHERE s.id = up.id * 9) CYCLE id SET seen USING path SELECT id, seen FROM up",
]


@pytest.fixture
def mixed(site):
    site.stars(5000)
    share_observations(site)
    both(site, WATCH_LIST + ";" + LOCAL_FUNCTION)
    site.cache.sql("SELECT FROM star, observation LIMIT 1")
    return site


def test_each_largest_part_ships(mixed):
    mixed.cache.sql("ALTER SERVER archive OPTIONS (updatable 'false')")  # FOR UPDATE only reads.
    with shipping(mixed.cache):
        for query in MIXED:
            assert_cheap(mixed, query)
    mixed.cache.load("star")
    mixed.cache.load("observation")
    for query in MIXED:
        mixed.assert_same(query, route="local")


def test_two_servers_each_get_their_part(mixed):
    mixed.add_server("mirror")
    mixed.cache.sql(
        "DROP FOREIGN TABLE observation;"
        "IMPORT FOREIGN SCHEMA public LIMIT TO (observation) FROM SERVER mirror INTO public;"
        "SET delta.enabled = off; SELECT FROM observation LIMIT 1"
    )
    for query in [
        "SELECT s.id, o.mag FROM star s JOIN observation o ON o.star = s.id WHERE s.id < 30",
        "SELECT count(*) FROM star WHERE vt > (SELECT max(mag) FROM observation)",
        "SELECT count(*) FROM star UNION ALL SELECT count(*) FROM observation",
    ]:
        assert len(remote_sql(mixed.cache, query)) == 2
        assert_cheap(mixed, query)


def test_local_tables_are_written_from_a_repository(mixed):
    mixed.cache.sql("SET delta.enabled = off")
    for statement in [
        "CREATE TABLE tally AS SELECT flags, count(*) AS n, 'x' AS tag FROM star GROUP BY flags",
        "INSERT INTO tally SELECT 99, count(*), 'unknown' FROM star",
        "UPDATE watch w SET vt = s.vt FROM star s WHERE s.id = w.id",
        "UPDATE watch w SET label = (SELECT max(band) FROM observation WHERE star = w.id)",
        "UPDATE watch w SET (id, vt) = (SELECT id + 1, bt FROM star WHERE id = w.id)",
        "DELETE FROM tally t USING (SELECT max(flags) AS f FROM star) m WHERE t.flags = m.f",
        "MERGE INTO tally t USING (SELECT id FROM star WHERE id IN (1, 50)) s ON t.flags = s.id "
        "WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (s.id)",
        "WITH gone AS (DELETE FROM tally WHERE flags = 2 RETURNING flags) "
        "INSERT INTO tally SELECT id, flags FROM star WHERE id IN (SELECT * FROM gone)",
    ]:
        with mixed.link.measure() as traffic:
            both(mixed, statement)
        assert traffic.bytes < 4000, statement
        mixed.assert_same("SELECT * FROM watch")
        mixed.assert_same("SELECT * FROM tally")


@pytest.mark.parametrize(
    "update",
    [
        "UPDATE watch w SET vt = w.vt + s.flags FROM star s WHERE s.id = w.id",
        "UPDATE watch w SET vt = vt + (SELECT flags FROM star WHERE id = w.id)",
        "UPDATE watch w SET vt = w.vt + s.f FROM "
        "(SELECT id, max(flags) AS f FROM star WHERE id < 20 GROUP BY id) s WHERE s.id = w.id",
    ],
)
def test_a_row_updated_meanwhile_is_checked_again(mixed, update):
    for session in (mixed.repository, mixed.cache):
        waiter = session.connect()
        blocked = f"SELECT pg_blocking_pids({waiter.pid}) <> '{{}}'"
        with session.transaction() as first:
            first.sql("UPDATE watch SET vt = 100, id = CASE label WHEN 'b' THEN 9 ELSE id END")
            thread = threading.Thread(target=waiter.sql, args=[update])
            thread.start()
            wait_until(lambda: session.value(blocked), "the second update to wait")
        thread.join()
    assert max(vt or 0 for _, _, vt in mixed.assert_same("SELECT * FROM watch")) > 100


def test_system_columns_can_be_selected(mixed):
    assert mixed.cache.sql(
        "SELECT id, xmin::text, cmax::text, ctid IS NOT NULL FROM star "
        "WHERE id = 1 AND tableoid = 'star'::regclass"
    ) == [(1, "0", "0", True)]


def test_a_foreign_table_can_be_a_partition(site):
    site.stars(5000)
    cones.allow(site)
    site.cache.sql(cones.spelled(
        "CREATE TABLE sky (LIKE star) PARTITION BY RANGE (id);"
        "ALTER TABLE sky ATTACH PARTITION star FOR VALUES FROM (1) TO (10000);"
        "CREATE TABLE recent PARTITION OF sky FOR VALUES FROM (10000) TO (MAXVALUE);"
        "CREATE INDEX ON recent (q3c_ang2ipix(ra, dec))"
    ))
    site.repository.sql(
        "CREATE TABLE recent (LIKE star); CREATE VIEW sky AS TABLE star UNION ALL TABLE recent"
    )
    both(site, "INSERT INTO recent (id, ra, dec) VALUES (10001, 80, -5);" + WATCH_LIST)
    site.cache.sql("SET delta.enabled = off; SELECT FROM star LIMIT 1")

    cone = cones.spelled("SELECT id FROM sky WHERE q3c_radial_query(ra, dec, 80, -5, 5)")
    assert len(assert_cheap(site, cone)) > 1
    local_scan = [n for n in plan_nodes(site.cache, cone) if n.get("Relation Name") == "recent"]
    if cones.can_check(cone, "q3c"):
        assert "q3c_ang2ipix" in str(local_scan), "the local partition's call is inlined"
    assert_cheap(site, "SELECT w.label, s.vt FROM watch w JOIN sky s USING (id)")
    assert remote_sql(site.cache, "SELECT * FROM sky WHERE id > 10000") == []


def test_writes_to_a_table_that_is_not_updatable_are_refused(mixed):
    mixed.cache.sql("ALTER FOREIGN TABLE star OPTIONS (updatable 'false')")
    for statement in ["INSERT INTO star SELECT * FROM star", "DELETE FROM star WHERE id = 1"]:
        with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
            mixed.cache.sql(statement)
