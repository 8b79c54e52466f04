"""Queries over the store give the repository's answer, whichever way their plans read it."""

import psycopg
import pytest

from sky_survey import make_survey
from testbed import cones

pytestmark = pytest.mark.without_answers


def test_neighbours_are_stored_together(site):
    site.stars(3000)
    site.cache.load("star")
    keys = site.cache.column("SELECT key FROM delta.store_star_rows ORDER BY ctid")
    # A short row may go back to a page that had no room for a longer one.
    assert sum(a > b for a, b in zip(keys, keys[1:])) < len(keys) / 50


def test_rows_on_the_edge_of_a_cone_fall_as_q3c_has_them(site):
    site.extension("q3c")
    make_survey(site, count=4000)
    site.cache.load("photoobj")
    radii = site.repository.column(
        "SELECT q3c_dist(ra, dec, 185, 1) FROM photoobj ORDER BY 1 LIMIT 20 OFFSET 5"
    )
    for radius in radii:
        for search in ("q3c_radial_query(ra, dec, 185, 1, %s)", "q3c_join(185, 1, ra, dec, %s)"):
            site.assert_same(f"SELECT objid FROM photoobj WHERE {search}", [radius], route="local")


def test_q3c_refuses_a_bad_centre_as_on_the_repository(site):
    site.extension("q3c")
    make_survey(site, count=200)
    site.cache.load("photoobj")
    query = "SELECT count(*) FROM photoobj WHERE q3c_radial_query(ra, dec, 10, 95, 1)"
    for session in (site.repository, site.cache):
        with pytest.raises(psycopg.Error, match="declination"):
            session.sql(query)


def test_large_joins_search_the_store_for_each_row(site):
    make_survey(site, count=40000)
    site.cache.load("photoobj")
    site.cache.load("specobj")
    # Trying every pair would take minutes, and the statement would time out.
    site.cache.sql("SET statement_timeout = '30s'")
    for query in [
        "SELECT count(*), sum(a.flags - 2 * b.flags) FROM photoobj a JOIN photoobj b"
        " ON q3c_join(a.ra, a.dec, b.ra, b.dec, 0.01) AND a.objid <> b.objid",
        "SELECT count(*), sum(z::numeric) FROM specobj s LEFT JOIN photoobj p"
        " ON q3c_join(s.ra, s.dec, p.ra, p.dec, 1.0 / 3600)",
        "SELECT sum((SELECT b.flags FROM photoobj b WHERE b.objid = a.objid + 1)) FROM photoobj a",
    ]:
        site.assert_same(cones.spelled(query), route="local")


def test_searches_by_primary_key(site):
    has_icu = site.repository.sql("SELECT 1 FROM pg_collation WHERE collname = 'und-x-icu'")
    collation = "und-x-icu" if has_icu else "POSIX"
    site.repository.sql(f"""
        CREATE TABLE visit (band text COLLATE "{collation}", night int, ra float8, dec float8,
                            PRIMARY KEY (band, night));
        INSERT INTO visit SELECT band, n, n / 10.0, n / 50.0
        FROM unnest('{{a, B, c, D}}'::text[]) AS band, generate_series(1, 3000) AS n;
        ANALYZE visit""")
    site.share("visit")
    site.cache.load("visit")
    for condition in [
        "band = 'B' AND night = 7::bigint",
        "band = 'c' AND night BETWEEN 5 AND 9",
        "band IN ('a', 'D', NULL) AND night = ANY ('{3, 1, 3}')",
        "band < 'c' AND night = 2",
        "band = 'a' AND night = (SELECT max(night) FROM visit WHERE false)",
    ]:
        site.assert_same(f"SELECT * FROM visit WHERE {condition}", route="local")


def test_a_parallel_plan_reads_each_row_once(site):
    site.stars(count=20000)
    site.cache.load("star")
    site.cache.sql("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;"
                   "SET min_parallel_table_scan_size = 0")
    for query in [
        "SELECT flags, count(*), sum(id), max(name) FROM star GROUP BY flags",
        "SELECT count(*) FROM star a JOIN star b ON a.id = b.id + 1 WHERE a.dec > -60",
        "SELECT id FROM star WHERE vt < 4.2 ORDER BY vt, id",
    ]:
        site.assert_same(query, route="local")
    site.cache.sql("CREATE TABLE copied (id bigint)")
    site.cache.sql("INSERT INTO copied SELECT id FROM star")
    assert site.cache.value("SELECT count(DISTINCT id) FROM copied") == 20000


def test_values_of_every_layout_come_out_whole(site):
    site.repository.sql("""
        CREATE TABLE mixed (flag bool, id int PRIMARY KEY, small int2, note text, ra float8,
                            label name, uid uuid, dec real, list int[], big numeric);
        INSERT INTO mixed
        SELECT n % 2 = 0, n, nullif(n % 5, 0),
               (SELECT string_agg(md5(n || '.' || k), '') FROM generate_series(1, n * n % 700) k),
               n, 'n' || n, CASE WHEN n % 3 > 0 THEN md5(n::text)::uuid END, n % 90,
               array_fill(n, ARRAY[n % 40]), nullif(n % 4, 0) * 1e40
        FROM generate_series(1, 120) AS n""")
    site.share("mixed")
    site.cache.load("mixed")
    for columns in ("*", "big, flag", "uid", "length(note), list", "row_to_json(mixed)::text"):
        site.assert_same(f"SELECT {columns} FROM mixed", route="local")


def test_an_error_in_a_local_run_leaves_the_session_usable(site):
    site.stars()
    site.cache.load("star")
    site.cache.notices.clear()
    site.cache.sql("""
        DO $$ BEGIN FOR attempt IN 1..20 LOOP
          BEGIN PERFORM 1 / (id - 1000) FROM star WHERE 1 / (id - 1000) < 5;
          EXCEPTION WHEN division_by_zero THEN CONTINUE; END;
          RAISE 'the run did not fail';
        END LOOP; END $$""")
    leftovers = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'delta local run'"
    assert site.cache.value(leftovers) == 0
    site.assert_same("SELECT count(*) FROM star", route="local")
    assert not site.cache.notices


def test_cursors_keep_their_own_runs(site):
    site.stars(count=500)
    site.cache.load("star")
    with site.cache.transaction() as session:
        session.sql("DECLARE north CURSOR FOR SELECT id FROM star WHERE dec > 0")
        session.sql("DECLARE south CURSOR FOR SELECT id FROM star WHERE dec <= 0")
        ids = []
        for count in ("10", "10", "ALL"):
            ids += session.column(f"FETCH {count} north") + session.column(f"FETCH {count} south")
    assert sorted(ids) == list(range(1, 501))
