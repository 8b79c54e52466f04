"""A fill brings little that its query does not need, and then answers it."""

import random

import pytest

from query_forms import shipping

pytestmark = pytest.mark.without_answers


def test_paging_by_position_fetches_no_rows_that_it_skips(site):
    site.repository.sql("""CREATE TABLE line (id int PRIMARY KEY, t float8, w text);
                           INSERT INTO line SELECT i, i, md5(i::text) || md5((-i)::text)
                           FROM generate_series(1, 40000) i""")
    site.share("line", "range(t)")
    site.cache.sql("SELECT delta.explain('TABLE line')")
    pages = [f"SELECT * FROM line WHERE t > {700 * page} ORDER BY t LIMIT 3" for page in range(8)]
    with shipping(site.cache), site.link.measure() as shipped:
        for page in pages:
            site.assert_same(page, ordered=True)
    with site.link.measure() as chosen:
        for page in pages:
            site.assert_same(page, ordered=True)
    assert chosen.bytes < 2 * shipped.bytes
    site.assert_same(pages[0], route="local", ordered=True)


def test_a_long_union_keeps_the_regions_that_it_relies_on(site):
    site.stars(4000, depth=0)
    draw = random.Random(1)
    branches = []
    for _ in range(100):
        ra, dec, vt = draw.uniform(0, 80), draw.uniform(0, 50), draw.uniform(7, 12)
        branches.append(f"SELECT * FROM star WHERE ra BETWEEN {ra} AND {ra + 8}"
                        f" AND dec BETWEEN {dec} AND {dec + 8} AND vt BETWEEN {vt} AND {vt + 1.5}")
    for count in (50, 100):
        for _ in range(3):
            site.assert_same(" UNION ALL ".join(branches[:count]))
            assert "kept changing" not in site.cache.decision()["reason"]
        assert site.cache.route() == "local"
