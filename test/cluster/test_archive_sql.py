"""The SQL that Delta writes for an archive finds exactly the rows meant, and cheaply."""

import pytest

from test_archives import cost_of, mount, warm
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers


@pytest.mark.parametrize("version", [12, 18])
def test_a_row_at_the_very_bound_of_a_time_is_kept(archive_site, version):
    site = archive_site(version)
    site.repository.sql("""
        CREATE TABLE event (id int PRIMARY KEY, seen timestamptz, noted timestamp);
        INSERT INTO event SELECT i, at, at + interval '900 years'
        FROM generate_series(1, 1000) i,
          LATERAL (SELECT timestamptz '2024-01-01' + i * interval '120.487433 s' AS at) t;
        INSERT INTO event VALUES (0, 'infinity', '-infinity')""")
    mount(site, "event", "range(id)")
    for column in ("seen", "noted"):
        for bound in site.repository.column(f"SELECT {column}::text FROM event WHERE id % 160 = 7"):
            for condition in (f"{column} >= '{bound}'", f"{column} <= '{bound}'"):
                site.cache.evict("event")
                site.cache.load("event", condition)
                site.assert_same(f"SELECT id FROM event WHERE {condition}", route="local")


def test_wide_boxes_where_only_q3c_has_an_index_off_the_path(site):
    site.cache.server.postgres.require("q3c")
    site.repository.sql("CREATE SCHEMA sky; CREATE EXTENSION q3c SCHEMA sky;"
                        "GRANT USAGE ON SCHEMA sky TO reader")
    make_stars(site.repository, 30000)
    site.repository.sql("CREATE INDEX ON star (sky.q3c_ang2ipix(ra, dec))")
    mount(site)
    for ra, dec, width, height in ((288, -22, 48, 41), (20, 10, 45, 45), (40, 30, 9, 9)):
        box = f"ra BETWEEN {ra} AND {ra + width} AND dec BETWEEN {dec} AND {dec + height}"
        site.cache.load(where=box)
        assert site.assert_same(f"SELECT id FROM star WHERE {box}", route="local")


def test_boxes_far_apart_are_checked_as_cheaply_as_near_ones(site):
    make_stars(site.repository, 5000)
    mount(site)
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS (depth '9')")
    boxes = ("ra BETWEEN 10 AND 12 AND dec BETWEEN -80 AND -79"
             " OR ra BETWEEN 350 AND 352 AND dec BETWEEN 79 AND 80")
    site.repository.sql("INSERT INTO star (id, ra, dec) VALUES (-1, 11, -79.5), (-2, 351, 79.5)")
    site.cache.load(where=boxes)
    query = f"SELECT id FROM star WHERE {boxes}"
    site.assert_same(query, route="local")
    assert cost_of(site, query, "local") < 1200
    site.repository.sql("UPDATE star SET id = -3 WHERE id = -2")
    assert (-3,) in site.assert_same(query)


@pytest.mark.parametrize("kind", ["timestamptz", "timestamp", "date"])
def test_an_open_ended_time_is_checked_through_the_index(site, kind):
    site.repository.sql(f"""
        CREATE TABLE event (id int PRIMARY KEY, created {kind});
        INSERT INTO event SELECT i, now() - i * interval '1 h' FROM generate_series(1, 8000) i;
        INSERT INTO event VALUES (0, 'infinity'), (-1, '3000-01-01'), (-2, NULL);
        CREATE INDEX ON event (created)""")
    mount(site, "event", "range(created)")
    site.cache.sql("SELECT delta.explain('TABLE event')")
    site.repository.set("session_preload_libraries", "auto_explain")
    site.repository.sql(
        f"ALTER DATABASE {site.repository.dbname} SET auto_explain.log_min_duration = 0")
    site.link.cut()
    site.repository.server.forget_log()
    site.cache.load("event", "created > current_date - 7")
    warm(site, "SELECT id FROM event WHERE created > current_date - 7")
    fetches = [plan for plan in site.repository.server.log().split("Query Text") if "txid" in plan]
    assert fetches
    assert [plan for plan in fetches if "Seq Scan on event" in plan] == []
