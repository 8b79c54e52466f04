"""Routine DDL resets a cache while either end is the last release, and not once both are newer."""

import pytest

from testbed import CHECKOUT, Site

NIGHTS = """
CREATE TABLE night (id int PRIMARY KEY, note text) PARTITION BY RANGE (id);
CREATE TABLE night_0 PARTITION OF night FOR VALUES FROM (0) TO (100);
CREATE TABLE night_1 PARTITION OF night FOR VALUES FROM (100) TO (200);
CREATE TABLE night_2 PARTITION OF night FOR VALUES FROM (200) TO (2000);
INSERT INTO night SELECT i, md5(i::text) FROM generate_series(0, 1999) i;
"""


@pytest.mark.parametrize("cache_is_released", [True, False])
def test_an_upgrade_ends_the_resets(start, released, install, stack, cache_is_released):
    repository = start(CHECKOUT if cache_is_released else released)
    cache = start(released if cache_is_released else CHECKOUT, preload=True)
    site = stack.enter_context(Site(repository, cache))
    repository.sql(NIGHTS)
    site.share("night", "range(id)")
    cache.load("night")
    repository.sql("DROP TABLE night_0")
    site.assert_same("SELECT id, note FROM night", route="ship")
    assert "vouch" in cache.decision()["reason"]
    cache.load("night")

    older = cache if cache_is_released else repository
    install(older)
    older.server.restart()
    cache.server.restart()
    for _ in range(2):  # The first has the table described again.
        with site.link.measure() as traffic:
            cache.load("night")
            cache.settle()
        assert traffic.received < 10_000
    repository.sql("DROP TABLE night_1; ALTER TABLE night ADD extra int")
    with site.link.measure() as traffic:
        cache.load("night")
    assert traffic.received < 2000
    site.assert_same("SELECT id, note FROM night", route="local")
