"""Checks and fills at an archive are long statements, and are made only where they pay."""

import pytest

from query_forms import shipping
from test_archives import cost_of, mount, warm
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers


def small_query(number):
    return f"SELECT count(*) FROM star WHERE ra BETWEEN {number % 7 * 10} AND 100"


def cost_of_all(site, queries):
    return sum(cost_of(site, query) for query in queries)


@pytest.fixture
def small_table(site):
    make_stars(site.repository, 300)
    mount(site)
    site.cache.sql("SELECT delta.explain('TABLE star')")
    return site


def test_rows_are_not_fetched_for_results_that_are_smaller_than_a_check(small_table):
    queries = [small_query(number) for number in range(60)]
    with shipping(small_table.cache):
        shipped = cost_of_all(small_table, queries)
    assert cost_of_all(small_table, queries) < 1.1 * shipped


def test_checks_that_cost_more_than_shipping_come_to_an_end(small_table):
    site = small_table
    site.cache.load()
    queries = [small_query(number) for number in range(100)]
    with shipping(site.cache):
        shipped = cost_of_all(site, queries)
    site.assert_same(queries[0], route="local")
    cost_of_all(site, queries)
    assert cost_of_all(site, queries) < 1.2 * shipped
    site.assert_same("SELECT * FROM star", route="local")

    site.cache.sql("SET delta.staleness = '1h'")
    cost_of_all(site, queries[:40])
    assert cost_of_all(site, queries) == 0


@pytest.mark.parametrize("version", [12, 18])
def test_one_change_does_not_list_every_digest(archive_site, version):
    site = archive_site(version)
    make_stars(site.repository, 4000)
    mount(site)
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS (depth '6')")
    site.cache.load()
    query = "SELECT * FROM star"
    site.repository.sql("UPDATE star SET vt = 0 WHERE id = 7")
    # Some 2,400 objects have rows, and each digest takes 12 bytes.
    assert cost_of(site, query, "pull") < 2400 * 12 / 2
    # Whole groups of objects are emptied, and an empty object gets a row.
    for change in ("DELETE FROM star WHERE dec < -30", "UPDATE star SET dec = -80 WHERE id = 7",
                   "INSERT INTO star (id, ra, dec) VALUES (-1, 5, -89), (-2, NULL, 3)"):
        site.repository.sql(change)
        warm(site, query)
    assert site.cache.sql("SELECT * FROM delta.verify('star')") == []


def test_a_statement_of_several_parts_does_not_call_delta_at_an_archive(small_table):
    small_table.repository.server.forget_log()
    small_table.assert_same("SELECT max(ra) FROM star WHERE random() < 2 AND ra < 9 UNION ALL "
                            "SELECT count(*) FROM star WHERE ra > 300")
    assert "ERROR" not in small_table.repository.server.log()
