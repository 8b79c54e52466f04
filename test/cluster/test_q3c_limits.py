"""Where q3c loses rows or fails, a cache does just as the repository does."""

import math

import psycopg
import pytest

from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

CORNER = 35.264389682754654


def polygon(vertices, radius=5):
    turns = [2 * math.pi * n / vertices for n in range(vertices)]
    angles = [a for t in turns for a in (60 + radius * math.cos(t), 10 + radius * math.sin(t))]
    return f"'{{{','.join(map(str, angles))}}}'::float8[]"


@pytest.fixture
def sky(site):
    site.extension("q3c")
    make_stars(site.repository, 3000)
    site.repository.sql(f"""
        INSERT INTO star (id, ra, dec) SELECT -i, 315 + sin(i) / 20, {CORNER} + cos(i * 1.7) / 20
        FROM generate_series(1, 200) i;
        INSERT INTO star (id, ra, dec) SELECT -i, 10 + sin(i) / 1e6, 20 + cos(i * 1.7) / 1e6
        FROM generate_series(201, 400) i;
        INSERT INTO star (id, ra, dec) VALUES (-401, 'NaN', 1), (-402, NULL, 1), (-403, 60, 95)""")
    site.share("star")
    site.cache.load()
    return site


def test_rows_that_q3c_loses_are_lost_on_every_route(sky):
    lost = 0
    cones = [(315, CORNER, 0.0866), (315.000209551, 35.2646508157, 0.651077), (10, 20, 7e-7),
             (312, -1.5, 34), (60, 30, 40), (10, 20, 0)]
    for ra, dec, radius in cones:
        search = f"q3c_radial_query(ra, dec, {ra}, {dec}, {radius})"
        rows = sky.assert_same(f"SELECT id FROM star WHERE {search}")
        lost += len(rows) < sky.repository.value(
            f"SELECT count(*) FROM star WHERE q3c_dist(ra, dec, {ra}, {dec}) < {radius}")
        sky.assert_same(f"SELECT id FROM star WHERE NOT {search}")
        sky.assert_same(f"""WITH c AS MATERIALIZED (SELECT {ra}::float8 x, {dec}::float8 y)
            SELECT id FROM star, c WHERE q3c_radial_query(ra, dec, x, y, {radius}) AND id < 300""")
    assert lost > 0 or sky.repository.value("SELECT q3c_version()::text") != "2.0.0"


@pytest.mark.parametrize("route, searches", [
    ("local", ["q3c_ellipse_query(ra, dec, 60, 30, 12, 0.3, 270)",
               f"q3c_ellipse_query(ra, dec, 315, {CORNER}, 0.04, 0.9, 10)",
               "q3c_ellipse_query(ra, dec, 60, 30, 50, 0.5, 0)",
               f"q3c_poly_query(ra, dec, {polygon(100)})",
               "q3c_poly_query(ra, dec, '((314.97,35.24), (315.03,35.24), (315,35.3))'::polygon)",
               "q3c_radial_query(ra, dec, 10, 20, NULL)", "q3c_join(60, 30, ra, dec, 20)"]),
    ("ship", ["q3c_ellipse_query(ra, dec, 60, 30, 31, 0.3, 270)",
              "q3c_ellipse_query(ra, dec, 60, 30, 5, 2, 270)",
              "q3c_radial_query(ra, dec, 60, 30, -5)", "q3c_radial_query(ra, dec, 60, 30, 'NaN')",
              "q3c_radial_query(ra, dec, 60, 30, 200)", "q3c_join(312, -1.5, ra, dec, 33)"]),
])
def test_unusual_shapes(sky, route, searches):
    for search in searches:
        sky.assert_same(f"SELECT id FROM star WHERE {search}", route=route)


def test_an_ellipse_is_not_taken_for_the_one_before(sky):
    for angle in (0, 90):
        shape = f"(ra, dec, 60, 10, 14, 0.1, {angle})"
        rows = sky.cache.sql(f"SELECT id FROM star WHERE q3c_ellipse_query{shape} ORDER BY 1")
        assert rows == sky.repository.sql(
            f"SELECT id FROM star WHERE q3c_in_ellipse{shape} ORDER BY 1")


def test_errors_are_the_repositorys(sky):
    for search in (f"q3c_poly_query(ra, dec, {polygon(120)})",
                   f"q3c_poly_query(ra, dec, {polygon(5, 70)})",
                   "q3c_poly_query(ra, dec, '{1, 2, 3}'::float8[])",
                   "q3c_poly_query(ra, dec, '{1, 2, 3, 4, 5, NULL}'::float8[])",
                   "q3c_radial_query(ra, dec, 10, 90.001, 0.0001)",
                   "q3c_join('NaN', 0, ra, dec, 1)"):
        query = f"SELECT id FROM star WHERE {search}"
        errors = []
        for session in (sky.repository, sky.cache):
            with pytest.raises(psycopg.Error) as caught:
                session.sql(query)
            errors.append((caught.value.sqlstate, caught.value.diag.message_primary))
        assert errors[0] == errors[1]
