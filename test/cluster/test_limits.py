"""At and past the limits that docs/operations.md states, answers stay right."""

import math

from store_probes import assert_sound, failure_of
from testbed.site import make_stars, publish


def share_row(site, table, type, count):
    """IMPORT would give each column an option, which PostgreSQL is slow to add to so many."""
    columns = ", ".join(f"c{n} {type}" for n in range(count))
    values = ", ".join(map(str, range(count)))
    site.repository.sql(f"CREATE TABLE {table} ({columns}); INSERT INTO {table} VALUES ({values})")
    publish(site.repository, table, "none")
    site.cache.sql(f"CREATE FOREIGN TABLE {table} ({columns}) SERVER archive")


def test_a_table_too_wide_for_a_heap_ships(site):
    share_row(site, "widest", "smallint", 1598)
    site.cache.load("widest")
    site.assert_same("SELECT c0, c1597 FROM widest", route="local")
    share_row(site, "wide", "smallint", 1600)
    site.assert_same("SELECT c0, c1599 FROM wide", route="ship")
    assert "columns" in failure_of(site.cache, "SELECT delta.load('wide')").message_primary


def test_a_row_too_long_for_a_heap_ships(site):
    share_row(site, "long", "bigint", 1016)
    assert "too big" in failure_of(site.cache, "SELECT delta.load('long')").message_primary
    site.assert_same("TABLE long", route="ship")


def test_an_object_in_too_many_regions_forgets_the_smallest(site):
    site.stars(1000, partition_by="none")
    for n in range(80):
        site.cache.load("star", f"id BETWEEN {10 * n} AND {10 * n + 4 + n // 40}")
    assert site.cache.value("SELECT count(*) FROM delta.regions") <= 64
    for n in range(0, 80, 7):
        site.assert_same(f"SELECT * FROM star WHERE id BETWEEN {10 * n} AND {10 * n + 4}")
    assert_sound(site)


def test_a_footprint_of_too_many_objects_ships(site):
    make_stars(site.repository, 500)
    site.share("star", depth=20)
    site.assert_same("SELECT * FROM star", route="ship")
    assert "depth" in site.cache.decision()["reason"]
    assert "depth" in failure_of(site.cache, "SELECT delta.load('star')").message_hint


def test_a_polygon_of_many_vertices_is_answered_locally(site):
    site.extension("pg_sphere")
    site.stars(300)
    site.cache.load()
    angles = [2 * math.pi * n / 300 for n in range(300)]
    corners = ",".join(f"({50 + 20 * math.cos(a)}d,{20 * math.sin(a)}d)" for a in angles)
    inside = f"spoint(radians(ra), radians(dec)) <@ spoly '{{{corners}}}'"
    assert site.assert_same(f"SELECT id FROM star WHERE {inside}", route="local")


def test_many_tables_are_cached_at_once(site):
    names = [f"t{n}" for n in range(100)]
    site.repository.sql(
        ";".join(f"CREATE TABLE {t} AS SELECT 1 AS id; SELECT delta.publish('{t}', 'none')"
                 for t in names)
    )
    site.cache.sql("IMPORT FOREIGN SCHEMA public FROM SERVER archive INTO public")
    site.cache.set("delta.cache_size", "64kB")
    for name in names:
        site.cache.load(name)
    site.assert_same(" UNION ALL ".join(f"TABLE {t}" for t in names), route="local")
    assert site.cache.value("SELECT sum(cached_rows) FROM delta.stats") == len(names)
