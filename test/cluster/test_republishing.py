"""A table that is published anew is followed, even while every query on it ships."""

import pytest

pytestmark = pytest.mark.without_answers

NARROW = "SELECT id FROM reading WHERE b = 5"


@pytest.fixture
def readings(site):
    site.repository.sql(
        """CREATE TABLE reading AS SELECT i id, i a, i % 1000 b, md5(i::text) note
           FROM generate_series(1, 20000) i; ALTER TABLE reading ADD PRIMARY KEY (id)"""
    )
    site.share("reading", "range(a)")
    for _ in range(3):
        site.assert_same(NARROW, route="ship")
    return site


def heaps_of(site):
    site.cache.settle()
    return site.cache.column("SELECT heap FROM delta.store_heap WHERE foreign_table <> 0")


@pytest.mark.parametrize("before", ["", "ALTER TABLE reading RENAME TO old; {copy}"])
@pytest.mark.parametrize("reconnect", [False, True])
def test_another_partitioning_is_followed(readings, before, reconnect):
    copy = "CREATE TABLE reading (LIKE old INCLUDING INDEXES); INSERT INTO reading TABLE old;"
    publish = "SELECT delta.publish('reading', 'range(b)')"
    readings.repository.sql(before.format(copy=copy) + publish)
    session = readings.cache.connect() if reconnect else readings.cache
    readings.assert_same(NARROW, route="ship", session=session)
    assert heaps_of(readings) == []
    for _ in range(200):
        readings.assert_same(NARROW)
        if readings.cache.route() == "local":
            break
    assert readings.cache.route() == "local"
    assert readings.cache.value("SELECT sum(rows) FROM delta.store_object") < 5000


def test_an_unchanged_publication_costs_no_request(readings):
    heaps = heaps_of(readings)
    with readings.link.measure() as traffic:
        readings.cache.sql(NARROW)
        assert heaps_of(readings) == heaps
    assert traffic.round_trips == 1
