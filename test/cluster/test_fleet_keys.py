"""Caches lend each other the rows of single keys."""

import pytest

from testbed.site import publish

pytestmark = pytest.mark.without_answers


def names(numbers):
    return "name IN (" + ", ".join(f"'s{number}'" for number in numbers) + ")"


@pytest.fixture
def pair(repository, new_member):
    repository.sql("""CREATE TABLE seen (id int PRIMARY KEY, name text, note text);
                      INSERT INTO seen SELECT i, 's' || i % 1000, md5(i::text)
                      FROM generate_series(1, 20000) i""")
    publish(repository, "seen", "key(name)", 16)
    sites = [new_member({"delta.peer_timeout": "20s"}) for _ in range(2)]
    for site in sites:
        site.share("seen", None)
        site.cache.load("seen", "false")
    return sites


def warm(site, numbers):
    site.cache.load("seen", names(numbers))
    site.cache.settle()


def test_held_keys_are_borrowed_and_brought_up_to_date(pair):
    first, second = pair
    warm(first, range(30))
    first.repository.sql("""UPDATE seen SET name = 's999' WHERE id = 3;
                            UPDATE seen SET name = 's3' WHERE id = 500""")
    with second.link.measure() as traffic:
        second.assert_same(f"SELECT * FROM seen WHERE {names(range(31))}", route="fill")
    assert traffic.received < 1500 and second.peer_bytes() > 9000
    second.assert_same("SELECT * FROM seen WHERE name = 's3'", route="local")
    assert second.cache.sql("SELECT * FROM delta.verify('seen')") == []


def test_many_keys_take_few_entries_and_only_their_holder_is_asked(pair, etcd):
    first, second = pair
    warm(first, range(900))
    assert 200 < len(etcd.entries("/delta/regions/")) <= 256
    second.cache.load("seen", names(range(900, 910)))
    assert second.peer_bytes() == 0
    for numbers in ([7], range(100, 400)):
        before = second.peer_bytes()
        second.cache.load("seen", names(numbers))
        assert second.peer_bytes() - before > 300 * len(numbers)
        second.assert_same(f"SELECT * FROM seen WHERE {names(numbers)}", route="local")
