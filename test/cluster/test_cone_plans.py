"""A cross-match at a repository searches by position, though another index could serve the join."""

import pytest

from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

PAIRS = "SELECT a.id, b.id FROM star a JOIN star b ON {} AND {}"
IN_CONE = "delta.in_cone(a.ra, a.dec, b.ra, b.dec, 1)"


@pytest.mark.parametrize("rows", [1000, 10000])
def test_an_inequality_does_not_lead_to_the_primary_key(site, rows):
    make_stars(site.repository, rows)
    site.share("star")
    site.repository.sql("ANALYZE star")
    for other in ["a.id < b.id", "a.id >= b.id", "b.id BETWEEN a.id + 1 AND a.id + 5000"]:
        plan = str(site.repository.sql("EXPLAIN " + PAIRS.format(IN_CONE, other)))
        assert "star_delta_key" in plan and "star_pkey" not in plan, plan


def test_the_search_finds_every_pair(site):
    make_stars(site.repository, 600)
    site.share("star")
    site.repository.sql("ANALYZE star")
    apart = "delta.separation(a.ra, a.dec, b.ra, b.dec) <= 1"
    expected = sorted(site.repository.sql(PAIRS.format(apart, "a.id < b.id")))
    assert expected
    query = PAIRS.format(IN_CONE, "a.id < b.id")
    assert "star_delta_key" in str(site.repository.sql(f"EXPLAIN {query}"))
    assert sorted(site.cache.sql(query)) == expected
    site.repository.sql("SET enable_bitmapscan = off")
    assert sorted(site.repository.sql(query)) == expected
