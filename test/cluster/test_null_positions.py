"""Rows with no position share the stray key with those out of range, but match no shape."""

import pytest

from testbed import cones
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

CONE = cones.spelled("q3c_radial_query(ra, dec, 0.5, 10, 8)")
PAIRS = cones.spelled("""SELECT a.id, b.id FROM star a, star b
                         WHERE a.id <= 300 AND q3c_join(a.ra, a.dec, b.ra, b.dec, 1)""")


def make_sky(site, kind="published"):
    """A fifth of the stars lack one coordinate or both, and two lie just short of RA 0."""
    cones.allow(site)
    make_stars(site.repository, 20_000)
    site.repository.sql(cones.spelled("""
        UPDATE star SET ra = CASE WHEN id % 15 = 0 THEN ra END,
                        dec = CASE WHEN id % 15 = 5 THEN dec END WHERE id % 5 = 0;
        UPDATE star SET ra = -0.3, dec = 10 WHERE id IN (1, 2);
        CREATE INDEX by_position ON star (q3c_ang2ipix(ra, dec)); ANALYZE star"""))
    if kind == "keyless":
        site.repository.sql("ALTER TABLE star DROP CONSTRAINT star_pkey")
    if kind == "archive":
        site.repository.sql("DROP INDEX by_position")
        site.share("star", None)
        site.cache.sql("ALTER FOREIGN TABLE star "
                       "OPTIONS (partition_by 'htm(ra, dec)', tracking 'checksum')")
    else:
        site.share("star")
    site.cache.load(where="false")


def cached_rows(site):
    return site.cache.value("SELECT cached_rows FROM delta.stats")


@pytest.mark.parametrize("kind", ["published", "archive", "keyless"])
@pytest.mark.parametrize("shape", [CONE, "ra < 12 AND dec BETWEEN 0 AND 15"])
def test_a_shape_does_not_bring_null_positions(site, kind, shape):
    make_sky(site, kind)
    for _ in range(14):
        rows = site.assert_same(f"SELECT * FROM star WHERE {shape}")
    assert {1, 2} <= {row[0] for row in rows}
    assert cached_rows(site) < 500
    assert site.cache.route() == ("ship" if kind == "keyless" else "local")


def test_a_load_brings_only_the_strays_that_a_cone_can_match(site):
    make_sky(site)
    site.cache.load(where="ra BETWEEN 100 AND 120 AND dec BETWEEN 0 AND 20")
    cone = cones.spelled("q3c_radial_query(ra, dec, 110, 10, 5)")
    site.assert_same(f"SELECT * FROM star WHERE {cone}", route="local")
    site.cache.load(where=CONE)
    assert cached_rows(site) < 500


def test_rows_that_gain_or_lose_a_position_are_followed(site):
    make_sky(site)
    site.cache.load(where=CONE)
    site.repository.sql("UPDATE star SET ra = -0.1, dec = 11 WHERE id = 10;"
                        "UPDATE star SET dec = NULL WHERE id = 1")
    ids = {row[0] for row in site.assert_same(f"SELECT * FROM star WHERE {CONE}", route="pull")}
    assert 10 in ids and 1 not in ids
    for condition in ("ra IS NULL", "ra < 0", "dec > 5", f"{CONE} OR dec IS NULL"):
        for _ in range(3):
            site.assert_same(f"SELECT * FROM star WHERE {condition}")
    assert site.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_a_cross_match_reads_null_positions_once(site):
    make_sky(site)
    site.cache.load()
    fetched = ("SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index"
               " WHERE indrelid = 'delta.store_star_rows'::regclass")
    with site.cache.transaction() as session:
        assert (1, 2) in site.assert_same(PAIRS, route="local", session=session)
        assert 0 < session.value(fetched) < 40_000


def test_a_load_of_an_open_range_brings_little_more_than_its_rows(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, x int);
        INSERT INTO t SELECT i, CASE WHEN i <= 20000 THEN i END FROM generate_series(1, 22000) i""")
    site.share("t", "range(x)")
    for condition in ("x > 19995", "x < 5"):
        site.cache.load("t", condition)
        site.assert_same(f"SELECT * FROM t WHERE {condition}", route="local")
    assert cached_rows(site) <= 15
