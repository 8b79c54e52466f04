"""A value is cached only if it crosses exactly, however its type prints it."""

import psycopg
import pytest

from test_archives import mount
from test_types import typed  # noqa: F401

pytestmark = pytest.mark.without_answers

POINT = "spoint(id / 97::float8, sin(id) * 1.5)"
TURN = "strans(id / 7::float8, id / 311::float8, 0.1, 'XYZ')"
SHAPES = {
    "p": POINT,
    # Its latitude is too small for pgSphere's input function.
    "turned": "spoint(id / 97::float8, 0) + strans(0, 1e-3, 0) - strans(0, 1e-3, 0)",
    "circle": f"scircle({POINT}, id / 701::float8)",
    "box": f"sbox({POINT}, spoint(id / 89::float8, 1.51))",
    "ellipse": f"sellipse({POINT}, id / 701::float8, id / 907::float8, id / 113::float8)",
    "path": f"spath '{{(0, 0), (0.1, 0), (0.1, 0.1)}}' + {TURN}",
}
# An archive has no way to give these exactly.
OPAQUE = {
    "line": f"sline({POINT}, spoint(1 / 3::float8, 0.2))",
    "turn": TURN,
    "polygon": f"spoly '{{(0, 0), (0.1, 0), (0.1, 0.1)}}' + {TURN}",
    "points": f"ARRAY[{POINT}, NULL]",
    "visits": f"ARRAY[ROW('a \"b\"', {POINT}, NULL)::visit]",
}
# The numbers of each shape, which print exactly.
NUMBERS = {
    "p": "long(p), lat(p)",
    "turned": "long(turned), lat(turned)",
    "circle": "lat(center(circle)), radius(circle)",
    "box": "long(sw(box)), lat(sw(box)), long(ne(box))",
    "ellipse": "lrad(ellipse), srad(ellipse), inc(ellipse), lat(center(ellipse))",
    "line": "long(sl_beg(line)), lat(sl_end(line)), length(line)",
    "turn": "long(p + turn), lat(p + turn), axes(turn)",
    "path": "long(spoint(path, 2)), length(path)",
    "polygon": "area(polygon), circum(polygon)",
    "points": "long(points[1]), lat(points[2])",
    "visits": "(visits[1]).note, lat((visits[1]).at), (visits[1]).n",
}


@pytest.fixture
def shapes(site):
    site.cache.server.postgres.require("pg_sphere")
    for session in (site.repository, site.cache):
        session.sql("""CREATE EXTENSION pg_sphere;
                       CREATE TYPE visit AS (note text, gone int, at spoint, n int);
                       ALTER TYPE visit DROP ATTRIBUTE gone""")
    columns = ", ".join(f"{sql} AS {name}" for name, sql in (SHAPES | OPAQUE).items())
    site.repository.sql(f"""
        CREATE TABLE shape AS SELECT id, {columns} FROM generate_series(1, 200) id;
        INSERT INTO shape (id) VALUES (0); ALTER TABLE shape ADD PRIMARY KEY (id)""")
    return site


def assert_same_numbers(site, names, route):
    """pgSphere is not listed in `extensions`, so the shapes cross and its functions run here."""
    for name in names:
        site.assert_same(f"SELECT id, {NUMBERS[name]} FROM shape", route=route)


def test_shapes_cross_exactly_from_a_repository(shapes):
    shapes.share("shape", "range(id)")
    shapes.cache.sql("SELECT set_sphere_output_precision(3), set_sphere_output('DMS')")
    shapes.cache.sql("SET delta.enabled = off")
    assert_same_numbers(shapes, NUMBERS, "ship")
    shapes.cache.sql("RESET delta.enabled")
    shapes.cache.load("shape")
    assert_same_numbers(shapes, NUMBERS, "local")
    assert shapes.cache.sql("SELECT * FROM delta.verify('shape')") == []


def test_an_archive_gives_exactly_what_is_kept_of_it(shapes):
    mount(shapes, "shape", "range(id)")
    shapes.cache.sql("SET delta.enabled = off")
    assert_same_numbers(shapes, SHAPES, "ship")
    shapes.cache.sql("RESET delta.enabled")
    shapes.cache.load("shape")
    assert_same_numbers(shapes, SHAPES, "local")
    assert shapes.cache.sql("SELECT * FROM delta.verify('shape')") == []
    # A change in the last digit, which the row's text does not show.
    shapes.repository.sql("UPDATE shape SET p = spoint(long(p) + 2.3e-16, lat(p)) WHERE id = 150")
    assert_same_numbers(shapes, ["p"], None)
    shapes.extension("pg_sphere")
    shapes.assert_same("SELECT id, area(polygon) FROM shape", route="ship")


@pytest.mark.parametrize("is_archive", [False, True])
def test_constants_and_parameters_arrive_exactly(shapes, is_archive):
    shapes.extension("pg_sphere")
    if is_archive:
        mount(shapes, "shape", "range(id)")
    else:
        shapes.share("shape", "range(id)")
    shapes.cache.sql("SET delta.enabled = off; SELECT set_sphere_output_precision(2)")
    point = "(1.2345678901234567, 0.12345678901234567)"
    shapes.assert_same(f"SELECT id, p <-> spoint '{point}' FROM shape", route="ship")
    with shapes.link.measure() as traffic:
        shapes.assert_same(f"SELECT count(*), p <@ scircle '<{point}, 0.77>' FROM shape GROUP BY 2")
    assert traffic.received < 1000
    for session in (shapes.repository, shapes.cache):
        session.sql(f"""CREATE TABLE aim AS SELECT spoint '{point}' AS at;
                        INSERT INTO aim VALUES (spoint(1 / 3::float8, 1e-5))""")
    shapes.assert_same("SELECT id, p <-> (SELECT at FROM aim WHERE lat(at) > 0.1) FROM shape")
    shapes.assert_same("SELECT id, p <-> at FROM shape JOIN aim ON p <-> at < 0.5")


@pytest.mark.parametrize("is_late", [False, True])
def test_a_value_that_its_type_rounds_is_not_kept(site, is_late):
    site.extension("seg")
    site.repository.sql("CREATE TABLE span (id int PRIMARY KEY, s seg);"
                        "INSERT INTO span VALUES (1, '1.5 .. 2')")
    rounded = "INSERT INTO span VALUES (2, '1.2345678 .. 2')"
    if not is_late:
        site.repository.sql(rounded)
    site.share("span", "range(id)")
    site.cache.load("span")
    if is_late:
        site.assert_same("SELECT seg_lower(s) FROM span", route="local")
        site.repository.sql(rounded)
    for _ in range(4):
        site.assert_same("SELECT seg_lower(s) FROM span", route="ship")
    with pytest.raises(psycopg.errors.FdwInvalidDataType, match="exactly"):
        site.cache.sql("SELECT id FROM span WHERE s = '1.2345678 .. 2'")
    site.assert_same("SELECT id FROM span WHERE s = '1.5 .. 2'")


def test_verify_finds_no_fault_with_any_type(typed):  # noqa: F811
    typed.cache.load("typed")
    assert typed.cache.sql("SELECT * FROM delta.verify('typed')") == []


def test_verify_sees_rows_that_a_fill_cannot(site):
    """Only fills search the archive's q3c index. Here it loses every other row."""
    site.cache.server.postgres.require("q3c")
    site.repository.sql("""
        CREATE EXTENSION q3c;
        CREATE TABLE star AS SELECT i AS id, random() * 360 AS ra, random() * 160 - 80 AS dec
        FROM generate_series(1, 20000) i;
        CREATE INDEX ON star (q3c_ang2ipix(ra, dec));
        CREATE OR REPLACE FUNCTION q3c_join(leftra float8, leftdec float8, rightra float8,
          rightdec float8, radius float8) RETURNS bool LANGUAGE sql AS 'SELECT hashfloat8($3) > 0'
        """)
    mount(site)
    site.cache.load(where="ra BETWEEN 40 AND 45 AND dec BETWEEN 0 AND 5")
    differences = site.cache.sql("SELECT cached_rows, repository_rows FROM delta.verify('star')")
    assert differences and all(cached < there for cached, there in differences)
