"""delta.in_cone and delta.separation give one answer, whatever the repository has."""

import decimal
import itertools
import math
import random

import pytest

from testbed.server import wait_until
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

ODD = [None, math.nan, math.inf, -math.inf, 1e308, 3601.0, -5e-324, 1e-200]
# Rows around RA 0, at the poles, and out of range.
ODD_STARS = """
INSERT INTO star (id, ra, dec)
SELECT -row_number() OVER (), ra, dec
FROM unnest('{NULL,NaN,Infinity,-0.5,0,1e-200,359.9,360,443.8,-3240.5,1e300}'::float8[]) ra,
     unnest('{NULL,NaN,-Infinity,-5.4,10,5e-324,90,-90,90.5}'::float8[]) dec
"""
TARGETS = """
CREATE TABLE target (n int, ra float8, dec float8, r float8);
INSERT INTO target VALUES (1, 83.8, -5.4, 3), (2, -0.2, 10, 2), (3, 200, 89.5, 4), (4, 720, 0, 0),
  (5, NULL, 3, 1), (6, 'Infinity', 3, 1), (7, 10, 95, 9), (8, 40, 40, 'NaN'), (9, 40, 40, -1);
ANALYZE target
"""
CONES = [
    "delta.in_cone(ra, dec, 83.8, -5.4, 5)",
    "delta.separation(0.5, 10, ra, dec) < 5",
    "18000 >= 3600 * delta.separation(ra, dec, -361, 9)",
    "delta.in_cone(ra, dec, 20, 88, 6) AND NOT delta.in_cone(ra, dec, 20, 88, 1)",
    'delta.in_cone(radius => 4, ra0 => 9, dec0 => -89, ra => ra, "dec" => dec)'
    " OR delta.in_cone(ra, dec, 0, 0, 0)",
]
MATCHES = [
    "SELECT n, id FROM target t LEFT JOIN star s ON delta.in_cone(s.ra, s.dec, t.ra, t.dec, 3)",
    "SELECT n, id FROM target t JOIN star s ON delta.in_cone(t.ra, t.dec, s.ra, s.dec, t.r)",
    "SELECT n, id FROM target t, star s WHERE delta.separation(t.ra, t.dec, s.ra, s.dec) <= 3",
    """SELECT n, id FROM target t, LATERAL (
         SELECT id FROM star s WHERE delta.in_cone(s.ra, s.dec, t.ra, t.dec, 3)
         ORDER BY delta.separation(t.ra, t.dec, s.ra, s.dec), id LIMIT 1) nearest""",
    """SELECT a.id, b.id FROM star a JOIN star b ON delta.in_cone(b.ra, b.dec, a.ra, a.dec, 2)
       WHERE delta.in_cone(a.ra, a.dec, 0, 10, 4)""",
]
FORMS = [
    "SELECT id, delta.separation(ra, dec, 0, 90), delta.in_cone(ra, dec, 0, 0, 9) FROM star",
    "SELECT delta.in_cone(ra, dec, 0, 9, 9), count(*) FROM star GROUP BY ROLLUP (1)",
    "SELECT delta.separation(min(id), 0, max(id) % 90, 3) FROM star",
    "SELECT id, d FROM star, delta.separation(ra, dec, 1, 2) d WHERE id < 9",
    "SELECT id FROM star WHERE delta.in_cone(ra, dec, 0, 9, 9) IS NULL",
    "SELECT id FROM star WHERE delta.in_cone(ra, dec, 'Infinity', 9, 9) IS NOT NULL",
    "SELECT id FROM star WHERE delta.separation(ra, dec, 0, 9) < 'NaN' AND id < 9",
    "SELECT id, delta.separation(unnest(ARRAY[ra, 1]), dec, 1, 2) FROM star WHERE id < 9",
    """SELECT id FROM star WHERE coalesce(name, 'a, $1)') <> '' AND delta.in_cone(
         ra, dec, (ARRAY[5, 6])[1], (SELECT dec FROM star WHERE id = 1),
         delta.separation(0, 0, 3, length('),') + 0 * id))""",
]


def exact_separation(ra1, dec1, ra2, dec2):
    """By the chords to the other point and to its antipode, in sixty digits."""

    def sine(degrees):
        x = degrees * decimal.Decimal("3.14159265358979323846264338327950288419716939937511") / 180
        return sum((-1) ** k * x ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(50))

    def vector(ra, dec):
        ra, dec = decimal.Decimal(ra), decimal.Decimal(dec)
        return [sine(90 - dec) * sine(90 - ra), sine(90 - dec) * sine(ra), sine(dec)]

    with decimal.localcontext(decimal.Context(prec=60)):
        pairs = list(zip(vector(ra1, dec1), vector(ra2, dec2)))
        chords = [sum((a + sign * b) ** 2 for a, b in pairs).sqrt() for sign in (-1, 1)]
    return 2 * math.degrees(math.atan2(*map(float, chords)))


def test_tiny_and_antipodal_distances_keep_their_digits(repository):
    draw = random.Random(1)
    for step in [10.0**-n for n in range(12)] * 4:
        ra, dec = draw.uniform(1, 179), draw.uniform(-88, 88)
        near = (ra + step * draw.uniform(-1, 1), dec + step * draw.uniform(-1, 1))
        for other in [near, (near[0] + 180, -near[1])]:
            found = repository.value("SELECT delta.separation(%s, %s, %s, %s)", [ra, dec, *other])
            assert found == pytest.approx(exact_separation(ra, dec, *other), rel=4e-15, abs=0)


def test_edges_and_bad_arguments(repository):
    for call, expected in [
        ("separation(10, 90, 200, 90)", 0),
        ("separation(-0.5, 7, 719.5, 7)", 0),
        ("separation(10, 20, 190, -20)", 180),
        ("separation(0, 90.001, 0, 0)", None),
        ("separation(0, 0, 3601, 0)", None),
        ("separation('NaN', 0, 0, 0)", None),
        ("in_cone(5, 6, 5, 6, 0)", True),
        ("in_cone(5, 6, 5, 6, -1e-12)", False),
        ("in_cone(10, 20, 190, -20, 180)", True),
        ("in_cone(10, 20, 190, -20, 'Infinity')", True),
        ("in_cone(5, 6, 5, 6, 'NaN')", None),
        ("in_cone(5, 6, 5, '-Infinity', 9)", None),
    ]:
        assert repository.value(f"SELECT delta.{call}") == expected, call


def test_the_formula_gives_the_same_bits(site):
    draw = random.Random(2)
    rows = [[draw.uniform(-limit, limit) for limit in (400, 90, 400, 90, 180)] for _ in range(2000)]
    for first, second in itertools.product([*ODD, 0.0, 90.0], repeat=2):
        for i, j in itertools.combinations(range(5), 2):
            rows.append([first if k == i else second if k == j else 0.0 for k in range(5)])
    for session, table in [(site.repository, "pair"), (site.cache, "local_pair")]:
        session.sql(f"CREATE TABLE {table} (n int, {' float8, '.join('abcdr')} float8)")
        session.copy(table, [[n, *row] for n, row in enumerate(rows)])
    site.repository.sql("DROP EXTENSION delta")
    site.share("pair", None)
    query = "SELECT delta.separation(a, b, c, d), delta.in_cone(a, b, c, d, r) FROM {} ORDER BY n"
    assert "atan2d" in str(site.cache.sql("EXPLAIN VERBOSE " + query.format("pair")))
    assert site.cache.sql(query.format("pair")) == site.cache.sql(query.format("local_pair"))


def stock(site, kind):
    """Shares `star`, and keeps a copy without indexes at the cache, in schema `copy`."""
    make_stars(site.repository, 8000)
    site.repository.sql(ODD_STARS)
    if kind == "published":
        site.share("star")
    else:
        if kind == "q3c":
            site.cache.server.postgres.require("q3c")
            site.repository.sql("""
                DELETE FROM star WHERE (abs(ra) < 1e9 AND abs(dec) <= 90) IS NOT TRUE;
                CREATE SCHEMA sky; GRANT USAGE ON SCHEMA sky TO PUBLIC;
                CREATE EXTENSION q3c SCHEMA sky""")
        key = {"q3c": "sky.q3c_ang2ipix(ra, dec)", "ra": "ra"}.get(kind, "dec")
        site.repository.sql(f"CREATE INDEX ON star ({key})")
        if kind != "unpublished":
            site.repository.sql("DROP EXTENSION delta")
        site.share("star", None)
        site.cache.sql(
            "ALTER FOREIGN TABLE star OPTIONS (partition_by 'htm(ra, dec)', tracking 'checksum')"
        )
    site.repository.sql("ANALYZE star; SELECT pg_stat_force_next_flush()")
    site.cache.sql(f"{TARGETS}; CREATE SCHEMA copy; SET delta.enabled = off")
    site.cache.sql("CREATE TABLE copy.star AS TABLE star")


def check(site, query, route):
    expected = site.cache.sql(query.replace(" star", " copy.star"))
    assert sorted(site.cache.sql(query), key=repr) == sorted(expected, key=repr), query
    assert site.cache.route() == route, (query, site.cache.decision())
    return expected


def rows_read(site):
    """By scans of `star` at the repository. Its backends report that when they end."""
    readers = "FROM pg_stat_activity WHERE usename = 'reader' AND datname = current_database()"
    site.repository.sql(f"SELECT pg_terminate_backend(pid) {readers}")
    wait_until(lambda: not site.repository.sql(f"SELECT 1 {readers}"), "the readers to end")
    return site.repository.value(
        "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'star'"
    )


@pytest.mark.parametrize("kind", ["published", "unpublished", "dec", "ra", "q3c"])
def test_shipped_cones_and_matches_use_the_index(site, kind):
    stock(site, kind)
    # No interval of RA is narrow near a pole, or for a moving centre that is out of range.
    if kind == "ra":
        site.cache.sql("DELETE FROM target WHERE n IN (3, 4, 6, 7)")
    cones = CONES[:3] if kind == "ra" else CONES
    for query in [f"SELECT id FROM star WHERE {cone}" for cone in cones] + MATCHES[:1]:
        before = rows_read(site)
        with site.link.measure() as traffic:
            assert check(site, query, "ship")
        assert traffic.bytes < 8000, query
        assert rows_read(site) - before < (2 * 8000 if query in MATCHES else 1600), query
    for query in MATCHES[1:]:
        assert check(site, query, "ship")


@pytest.mark.parametrize("kind", ["published", "dec"])
def test_any_form_of_query_works_on_both_routes(site, kind):
    stock(site, kind)
    for query in FORMS:
        check(site, query, "ship")
    site.cache.sql("RESET delta.enabled")
    site.cache.load()
    for query in FORMS + MATCHES:
        check(site, query, "local")


@pytest.mark.parametrize("kind", ["published", "dec"])
def test_cones_are_cached_without_the_rest_of_the_table(site, kind):
    stock(site, kind)
    site.cache.sql("RESET delta.enabled")
    for cone in CONES:
        site.cache.load("star", cone)
        check(site, f"SELECT id, delta.separation(ra, dec, 1, 2) FROM star WHERE {cone}", "local")
    site.cache.load("star", "delta.in_cone(ra, dec, 0, 10, 7)")
    check(site, MATCHES[-1], "local")
    site.cache.sql("DELETE FROM target WHERE n > 2")
    for query in MATCHES[:4]:
        check(site, query, "local")
    assert site.cache.value("SELECT sum(rows) FROM delta.objects") < 1500


def test_the_key_index_serves_the_repository_s_own_users(site):
    stock(site, "published")
    site.repository.sql(TARGETS)
    for query in [f"SELECT id FROM star WHERE {CONES[0]}", MATCHES[0]]:
        assert "Bitmap Index Scan" in str(site.repository.sql(f"EXPLAIN {query}"))
    site.cache.sql("SET search_path = copy, public")
    for query in [*FORMS, *MATCHES, f"{MATCHES[1]} AND id > n"]:
        site.assert_same(query)


def test_cones_go_on_when_the_repository_drops_delta(site):
    stock(site, "published")
    query = f"SELECT id FROM star WHERE {CONES[0]}"
    check(site, query, "ship")
    site.repository.sql("DROP EXTENSION delta CASCADE")
    check(site, query, "ship")
