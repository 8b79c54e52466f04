"""Rows that lookups and follows bring: how the store keeps them, dates them and gives them up."""

import contextlib
import os
import random
import signal
import threading

import pytest

from store_probes import assert_sound, await_waiter, heaps, meanwhile
from testbed import Site
from testbed.server import wait_until
from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

LOOSE = "SELECT count(*) FROM delta.regions WHERE filter = 'rows that were looked up'"


def by_id(*ids, columns="id, vt, name"):
    return f"SELECT {columns} FROM star WHERE id IN ({', '.join(map(str, ids))})"


def by_name(name):
    return f"SELECT id, vt FROM star WHERE name = '{name}'"


def keep(site, query):
    """Runs `query` until the store answers it."""
    for _ in range(12):
        site.assert_same(query)
        if site.cache.route() == "local":
            return
    raise AssertionError(f"{site.cache.decision()}\nquery: {query}")


def named_stars(site, partition_by="htm(ra, dec)", depth=None):
    make_stars(site.repository, 2000)
    site.repository.sql("UPDATE star SET name = 'star ' || id; ALTER TABLE star ADD UNIQUE (name)")
    site.share("star", partition_by, depth)


def stored_rows(site):
    return site.cache.value("SELECT coalesce(sum(rows), 0) FROM delta.store_object")


def assert_verified(site, *tables):
    for table in tables:
        assert site.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []


@contextlib.contextmanager
def reply_held_back(site, query):
    """The repository has answered the first request of `query`, but the cache has not read that."""
    session = site.cache.connect()
    pid = session.pid
    busy = """SELECT count(*) FROM pg_stat_activity
              WHERE usename = 'reader' AND datname = current_database() AND state = 'active'"""
    with contextlib.ExitStack() as stack:
        with site.repository.transaction() as holder:
            holder.sql("LOCK star")
            stack.enter_context(meanwhile(lambda: session.sql(query)))
            await_waiter(site.repository)
            os.kill(pid, signal.SIGSTOP)
            stack.callback(os.kill, pid, signal.SIGCONT)
        wait_until(lambda: site.repository.value(busy) == 0, "the reply")
        yield session


@pytest.mark.parametrize("partition_by", ["htm(ra, dec)", "none", "key(flags)", "range(vt)"])
def test_found_rows_follow_every_change(site, partition_by):
    named_stars(site, partition_by)
    query = by_id(1, 2, 3, 4)
    keep(site, query)
    assert stored_rows(site) == 4
    for change in ["UPDATE star SET name = 'renamed' WHERE id = 1",
                   "UPDATE star SET ra = 1, dec = 1, flags = 77, vt = 3 WHERE id = 2",
                   "DELETE FROM star WHERE id = 3",
                   "UPDATE star SET id = 3 WHERE id = 4",
                   "UPDATE star SET id = 4 WHERE id = 1000"]:
        site.repository.sql(change)
        site.assert_same(query)
        site.assert_same(query)
        assert_verified(site, "star")
    keep(site, query)
    assert_sound(site)


def test_swapped_unique_values_change_hands(site):
    named_stars(site, depth=3)
    for number in (1, 2):
        keep(site, by_name(f"star {number}"))
    site.repository.sql("""UPDATE star SET name = 'spare' WHERE id = 1;
                           UPDATE star SET name = 'star 1' WHERE id = 2;
                           UPDATE star SET name = 'star 2' WHERE id = 1""")
    for number in (1, 2):
        keep(site, by_name(f"star {number}"))
    assert_sound(site)


def test_a_lookup_takes_one_round_trip_if_the_object_is_unchanged(site):
    named_stars(site, "none")
    keep(site, by_id(1))
    for query in (by_id(2), by_id(3, 99999), by_id(99998), by_id(1, columns="id, bt")):
        with site.link.measure() as traffic:
            site.assert_same(query, route=("fill", "pull", "local"))
        assert traffic.round_trips == 1, query


def test_a_loose_region_does_not_pass_for_a_whole_one(site):
    named_stars(site, "none")
    keep(site, by_id(1, 2, columns="*"))
    site.assert_same("SELECT count(*) FROM star")
    site.cache.load("star", "vt < 9")
    site.assert_same("SELECT * FROM star WHERE vt < 9", route="local")
    site.cache.load("star")
    assert site.cache.value(LOOSE) == 0
    assert stored_rows(site) == 2000
    assert_sound(site)


def test_found_rows_outlast_the_limit_on_regions(site):
    named_stars(site, "none")
    query = by_id(*range(1, 20))
    keep(site, query)
    for i in range(70):
        site.cache.load("star", f"pmra BETWEEN {i} AND {i + 0.01}")
    assert site.cache.value("SELECT count(*) FROM delta.regions") <= 65
    site.assert_same(query, route="local")
    assert_sound(site)


def test_found_rows_are_verified_and_evicted(site):
    named_stars(site, depth=2)
    keep(site, by_id(5, 6))
    assert site.cache.value(LOOSE) in (1, 2)
    assert not site.cache.value("SELECT bool_or(whole) FROM delta.objects")
    site.repository.sql("""UPDATE pg_class SET relhastriggers = false WHERE relname = 'star'""")
    site.repository.sql("UPDATE star SET vt = -1 WHERE id = 5")
    site.repository.sql("UPDATE pg_class SET relhastriggers = true WHERE relname = 'star'")
    assert len(site.cache.sql("SELECT * FROM delta.verify('star')")) == 1
    site.cache.evict("star")
    assert site.cache.value(f"SELECT count(*) FROM {heaps(site.cache)[0]}") == 0


@pytest.mark.parametrize("overtaken_by", ["a tick", "a pull", "a lookup", "nothing that it holds"])
def test_a_late_reply_hides_no_change(site, overtaken_by):
    named_stars(site, "range(id)", depth=3)
    keep(site, by_name("star 2000"))
    if overtaken_by in ("a tick", "a pull"):
        keep(site, by_name("star 2"))
    with reply_held_back(site, by_name("star 1")):
        site.repository.sql("UPDATE star SET vt = -1 WHERE id = 1")
        keep(site, by_name("star 2" if overtaken_by in ("a pull", "a lookup") else "star 2000"))
    keep(site, by_name("star 1"))
    assert_sound(site)


def test_a_late_reply_is_kept_where_nothing_changed(site):
    named_stars(site, "range(id)", depth=3)
    keep(site, by_name("star 2"))
    with reply_held_back(site, by_name("star 1")):
        site.repository.sql("UPDATE star SET vt = -1 WHERE id = 2000")
        site.assert_same(by_name("star 2"), route="local")
    site.assert_same(by_name("star 1"), route="local")


def test_a_dropped_constraint_resets_the_cache(site):
    named_stars(site)
    keep(site, by_name("star 1"))
    site.repository.sql("""ALTER TABLE star DROP CONSTRAINT star_name_key;
                           UPDATE star SET name = 'star 1' WHERE id = 2""")
    for _ in range(3):
        assert len(site.assert_same(by_name("star 1"))) == 2


@pytest.mark.parametrize("index", ["(name) WHERE id > 1", "(lower(name), id)", "(name, flags)"])
def test_other_unique_indexes_are_not_relied_on(site, index):
    make_stars(site.repository, 500)
    site.repository.sql(f"""UPDATE star SET name = 'star ' || greatest(id, 2), flags = id;
                            CREATE UNIQUE INDEX ON star {index}""")
    site.share("star")
    keep(site, by_id(2))
    assert len(site.assert_same(by_name("star 2"))) == 2


def test_rows_are_found_in_every_partition(site):
    site.repository.sql("""
        CREATE TABLE item (id int, shop int, code text, price int,
                           PRIMARY KEY (id, shop), UNIQUE (code, shop)) PARTITION BY LIST (shop);
        CREATE TABLE item_1 PARTITION OF item FOR VALUES IN (1);
        CREATE TABLE item_2 (price int, code text, shop int NOT NULL, id int NOT NULL);
        ALTER TABLE item ATTACH PARTITION item_2 FOR VALUES IN (2);
        INSERT INTO item SELECT i, 1 + i % 2, 'é' || i, i FROM generate_series(1, 2000) i;
        ANALYZE item""")
    site.share("item", "range(price)")
    query = "SELECT * FROM item WHERE (shop, code) IN ((1, 'é10'), (2, 'é11'))"
    keep(site, query)
    site.repository.sql("UPDATE item SET shop = 3 - shop WHERE id = 10")
    assert len(site.assert_same(query)) == 1
    assert_verified(site, "item")


def test_a_value_is_looked_up_in_the_encoding_of_the_repository(new_server, cache):
    admin = new_server().connect()
    admin.sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
    with admin.server.connect("latin") as repository, Site(repository, cache) as site:
        repository.sql("SET client_encoding = 'UTF8'")
        repository.sql("""CREATE EXTENSION delta;
            CREATE TABLE word (w text PRIMARY KEY, n int);
            INSERT INTO word SELECT 'é' || i, i FROM generate_series(1, 2000) i;
            ANALYZE word""")
        site.share("word", "range(n)")
        keep(site, "SELECT * FROM word WHERE w = 'é7'")
        assert stored_rows(site) == 1


def test_a_lookup_far_beyond_its_estimate_is_refused(site):
    site.stars()
    keep(site, by_id(1))
    site.repository.sql("""UPDATE star SET name = (
        SELECT string_agg(md5(i::text), '') FROM generate_series(1, 40000) i) WHERE id = 2""")
    site.assert_same(by_id(2), route="ship")
    assert stored_rows(site) == 1


def test_a_lookup_needs_the_right_to_its_columns(site):
    named_stars(site)
    keep(site, by_name("star 1"))
    site.repository.sql("""REVOKE SELECT ON star FROM reader;
                           GRANT SELECT (id, ra, dec, vt) ON star TO reader""")
    for name in ("star 1", "star 2"):
        with pytest.raises(Exception, match="permission denied"):
            site.cache.sql(by_name(name))
    keep(site, by_id(1, columns="id, vt"))


def test_a_lookup_shows_no_row_that_a_policy_hides(site):
    named_stars(site)
    site.repository.sql("""ALTER TABLE star ENABLE ROW LEVEL SECURITY;
                           CREATE POLICY even ON star USING (id % 2 = 0)""")
    for _ in range(4):
        assert site.cache.column(by_id(1, 2, 3, 4, columns="id") + " ORDER BY 1") == [2, 4]


CHAIN = """SELECT s.id, d.mag, f.seeing, n.label FROM star s
           JOIN detection d ON d.star = s.id JOIN frame f ON f.id = d.frame
           LEFT JOIN note n ON n.frame = f.id
           WHERE s.ra BETWEEN {0} AND {0} + 20 AND s.dec BETWEEN 0 AND 20"""


def survey(site, frame_type="int", detection_by="key(star)", note_id="serial PRIMARY KEY"):
    site.stars()
    site.repository.sql(f"""
        CREATE TABLE detection (id serial PRIMARY KEY, star int, frame {frame_type}, mag real);
        INSERT INTO detection (star, frame, mag)
        SELECT s, 1 + (s * 7 + k * 1009) % 5000, k
        FROM generate_series(1, 2000) s, generate_series(1, 3) k WHERE s % 5 > 0;
        CREATE TABLE frame (id int PRIMARY KEY, night float8, seeing real);
        INSERT INTO frame SELECT i, i / 10, random() FROM generate_series(1, 5000) i;
        CREATE TABLE note (id {note_id}, frame bigint, label text);
        INSERT INTO note (frame, label) SELECT i, md5(i::text) FROM generate_series(1, 5000, 2) i;
        ANALYZE""")
    site.share("detection", detection_by)
    site.share("frame", "range(night)")
    site.share("note", "key(frame)")


def first_fill(site, query):
    """The traffic of the run that brings the rows of `query`."""
    for _ in range(12):
        with site.link.measure() as traffic:
            site.assert_same(query)
        if site.cache.route() != "ship":
            return traffic
    raise AssertionError(site.cache.decision())


@pytest.mark.parametrize("frame_type", ["int", "smallint", "bigint"])
@pytest.mark.parametrize("detection_by", ["key(star)", "range(star)"])
def test_the_repository_follows_a_chain_of_joins(site, frame_type, detection_by):
    survey(site, frame_type, detection_by)
    if frame_type == "bigint":
        site.repository.sql("UPDATE detection SET frame = 1e12 WHERE id % 9 = 0")
    site.repository.sql("UPDATE detection SET frame = NULL WHERE id % 11 = 0")
    first_fill(site, CHAIN.format(10))
    assert first_fill(site, CHAIN.format(100)).round_trips <= 2
    with site.link.measure() as traffic:
        site.assert_same(CHAIN.format(100), route="local")
    assert traffic.round_trips == 1
    assert_verified(site, "star", "detection", "frame", "note")


def test_a_follow_reaches_a_table_without_a_primary_key(site):
    survey(site, note_id="serial")
    first_fill(site, CHAIN.format(10))
    for ra in (100, 110):
        assert first_fill(site, CHAIN.format(ra)).round_trips <= 2
        site.assert_same(CHAIN.format(ra), route="local")
    assert_verified(site, "note")


def test_a_follow_replaces_a_small_stale_object(site):
    survey(site)
    keep(site, CHAIN.format(10))
    site.cache.load("note")
    site.repository.sql("UPDATE note SET label = 'new'")
    assert first_fill(site, CHAIN.format(100)).round_trips <= 2
    site.assert_same(CHAIN.format(100), route="local")
    assert_verified(site, "note")


def test_joins_show_one_instant_beside_writers(site):
    survey(site)
    balance = """SELECT sum(d.mag)::int, count(f.id) = count(*) FROM star s
                 JOIN detection d ON d.star = s.id LEFT JOIN frame f ON f.id = d.frame
                 WHERE s.ra BETWEEN 10 AND 40 AND s.dec BETWEEN 0 AND 30"""
    near = site.repository.column(
        "SELECT id FROM star WHERE ra BETWEEN 10 AND 40 AND dec BETWEEN 0 AND 30")
    rows = site.repository.column("SELECT id FROM detection WHERE star = ANY (%s)", [near])
    keep(site, CHAIN.format(10))
    expected = site.repository.sql(balance)
    done = threading.Event()

    def write():
        session, choice = site.repository.connect(), random.Random(1)
        frame = 5000
        while not done.wait(0.005):
            frame += 1
            a, b = choice.sample(rows, 2)
            session.sql(f"""INSERT INTO frame VALUES ({frame}, {choice.randrange(500)}, 1);
                UPDATE detection SET mag = mag + 1, star = {choice.choice(near)} WHERE id = {a};
                UPDATE detection SET mag = mag - 1, frame = {frame} WHERE id = {b}""")

    def read():
        session = site.cache.connect()
        for i in range(25):
            assert session.sql(balance) == expected
            session.sql(CHAIN.format(10 + i % 3 * 5))

    with meanwhile(write):
        try:
            with meanwhile(read):
                read()
        finally:
            done.set()
    site.assert_same(CHAIN.format(10))
    assert_verified(site, "star", "detection", "frame", "note")


def test_a_tick_that_overflows_stays_small_and_writes_each_object_once(site):
    survey(site)
    curve = "SELECT id, mag FROM detection WHERE star = {}".format
    for star in (1, 2, 3):
        keep(site, curve(star))
    scatter = "UPDATE detection SET mag = mag + 1 WHERE id % 3 = 0"
    versions = "SELECT object, xmin::text FROM delta.store_object WHERE changes >= 0 ORDER BY 1"
    site.repository.sql(scatter)
    with site.link.measure() as traffic:
        site.assert_same(curve(1))
    assert traffic.bytes < 800
    keep(site, curve(1))
    behind = site.cache.sql(versions)
    assert behind
    site.repository.sql(scatter)
    keep(site, curve(1))
    assert site.cache.sql(versions) == behind


def test_one_pull_brings_keys_from_many_versions(site):
    survey(site)
    curves = "SELECT id, mag FROM detection WHERE star IN ({})".format
    stars = [1, 2, 3, 4, 6, 7]
    with contextlib.ExitStack() as stack:
        for star in stars:
            keep(site, curves(star))
            # It commits after the versions that are taken from here on.
            slow = stack.enter_context(site.repository.transaction())
            slow.sql(f"UPDATE detection SET mag = -1 WHERE star = {star} AND id % 3 = 1")
            site.repository.sql("UPDATE detection SET mag = mag + 1 WHERE id % 3 = 0")
    keep(site, curves(", ".join(map(str, stars))))
    assert_verified(site, "detection")
