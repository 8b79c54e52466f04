"""A schema goes from postgres_fdw to cached with one word, and one statement at each end."""

import pytest

import shop_schema
from shop_schema import TABLES

pytestmark = pytest.mark.without_answers

DDL = """
CREATE SERVER shop FOREIGN DATA WRAPPER {wrapper}
  OPTIONS (host '{link.host}', port '{link.port}', dbname '{dbname}', fetch_size '500');
CREATE USER MAPPING FOR CURRENT_USER SERVER shop OPTIONS (user 'reader', password 'reader');
IMPORT FOREIGN SCHEMA public FROM SERVER shop INTO public
"""


def run_ddl(site, wrapper):
    site.cache.sql("DROP SERVER IF EXISTS shop CASCADE")
    site.cache.sql(DDL.format(wrapper=wrapper, link=site.link, dbname=site.repository.dbname))


def query_of(table):
    return f'SELECT * FROM "{table.name}" WHERE {table.condition}'


@pytest.fixture
def shop(site):
    shop_schema.create(site.repository)
    site.cache.sql("CREATE EXTENSION postgres_fdw")
    run_ddl(site, "postgres_fdw")
    for table in TABLES:
        assert site.assert_same(query_of(table)), table.name
    return site


def assert_cached_by_asking(site):
    for table in TABLES:
        for _ in range(100):
            site.assert_same(query_of(table))
            if site.cache.route() == "local":
                break
            site.cache.settle()
        assert site.cache.route() == "local", (table.name, site.cache.decision())


def test_thirty_tables_are_published_and_cached(shop):
    assert len(TABLES) == 30
    shop.repository.sql("CALL delta.publish_schema('public')")
    run_ddl(shop, "delta")
    chosen = dict(shop.repository.sql("SELECT table_name, partition_by FROM delta.publications"))
    assert chosen == {table.name: table.partition_by for table in TABLES}
    assert_cached_by_asking(shop)
    shop.repository.sql("UPDATE reading SET value = -1 WHERE station = 4")
    shop.assert_same("SELECT * FROM reading WHERE station = 4 AND at > '2024-02-01'")


def test_thirty_tables_of_an_archive_are_cached(shop):
    shop.repository.sql("ANALYZE")
    run_ddl(shop, "delta")
    shop.cache.notices.clear()
    shop.cache.sql("ALTER SERVER shop OPTIONS (ADD tracking 'immutable')")
    said = [str(notice).split(", because ")[0] for notice in shop.cache.notices]
    assert sorted(said) == sorted(f'caching "{t.name}" by {t.partition_by}' for t in TABLES)
    assert_cached_by_asking(shop)
