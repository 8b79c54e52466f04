"""Rows that were looked up are not lent, and a join can borrow beside them."""

import pytest

from testbed.server import wait_until
from testbed.site import make_stars, publish

pytestmark = pytest.mark.without_answers

BOX = "ra BETWEEN 20 AND 60 AND dec BETWEEN -20 AND 20"


def is_local(site, query):
    site.assert_same(query)
    return site.cache.route() == "local"


def test_a_loose_region_is_not_lent(repository, new_member):
    make_stars(repository, 2000)
    publish(repository, "star", "none")
    first, second = new_member(), new_member()
    for site in (first, second):
        site.share("star", None)
    wait_until(lambda: is_local(first, "SELECT * FROM star WHERE id IN (1, 2)"), "the lookup")
    first.cache.load("star", "vt < 10")
    first.cache.settle()
    second.cache.load("star")
    assert second.peer_bytes() > 0
    second.assert_same("SELECT * FROM star", route="local")


def test_a_join_borrows_and_follows(repository, new_member):
    make_stars(repository, 4000)
    repository.sql("""
        CREATE TABLE detection (id serial PRIMARY KEY, star bigint, frame int);
        INSERT INTO detection (star, frame) SELECT id, id + k FROM star, generate_series(0, 2) k;
        CREATE TABLE frame (id int PRIMARY KEY, night float8);
        INSERT INTO frame SELECT i, i / 10 FROM generate_series(1, 5000) i;
        ANALYZE""")
    curves = {"star": "htm(ra, dec)", "detection": "key(star)", "frame": "range(night)"}
    first, second = new_member(), new_member()
    for table, curve in curves.items():
        publish(repository, table, curve)
        for site in (first, second):
            site.share(table, None)
    query = f"""SELECT s.*, f.night FROM star s JOIN detection d ON d.star = s.id
                JOIN frame f ON f.id = d.frame WHERE {BOX}"""
    for site in (first, second):
        wait_until(lambda: is_local(site, query), "the join")
        site.cache.settle()
    assert second.peer_bytes() > 0
    for table in curves:
        assert second.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []
