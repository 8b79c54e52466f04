"""Routine DDL at the repository keeps the store warm, and other DDL says why it did not."""

import random

import pytest

from testbed.server import wait_until

held_rows = pytest.mark.without_answers

NIGHTS = """
CREATE TABLE night (id int, mjd int, x float8, note text {key}) PARTITION BY RANGE (mjd);
CREATE TABLE night_0 PARTITION OF night FOR VALUES FROM (0) TO (10);
CREATE TABLE night_1 PARTITION OF night FOR VALUES FROM (10) TO (20);
CREATE TABLE night_2 PARTITION OF night FOR VALUES FROM (20) TO (30);
INSERT INTO night SELECT i, i % 30, i % 97, md5(i::text) FROM generate_series(1, 3000) i;
"""
ATTACH = """
CREATE TABLE night_3 (LIKE night);
INSERT INTO night_3 SELECT -i, 30 + i % 10, i, 'new' FROM generate_series(1, 40) i;
ALTER TABLE night ATTACH PARTITION night_3 FOR VALUES FROM (30) TO (40)
"""
CURVES = ["range(mjd)", "grid(x 0 100)", "key(id)"]
ALL_NIGHTS = "SELECT * FROM night"
ALL_STARS = "SELECT id, ra, dec, vt, name FROM star"


def hold_nights(site, curve, key=", PRIMARY KEY (mjd, id)", more=""):
    site.repository.sql(NIGHTS.format(key=key) + more)
    site.share("night", curve, depth=4)
    site.cache.load("night")


def assert_warm(site, table, query, most_bytes=4000):
    """The answer is right at once, and the table is soon held again for a few bytes."""
    with site.link.measure() as traffic:
        site.assert_same(query, route=("local", "pull", "fill"))
        site.cache.load(table)
    assert traffic.bytes < most_bytes
    site.assert_same(query, route="local")
    assert site.cache.sql("SELECT * FROM delta.verify(%s)", [table]) == []


def reason_after(site, query):
    site.assert_same(query, route="ship")
    return site.cache.decision()["reason"]


@held_rows
@pytest.mark.parametrize("curve", CURVES)
def test_partitions_come_and_go(site, curve):
    hold_nights(site, curve)
    for change in [
        "CREATE TABLE night_4 PARTITION OF night FOR VALUES FROM (40) TO (50)",
        "INSERT INTO night VALUES (1, 45, 1, 'late'); DELETE FROM night WHERE id = 30",
        ATTACH,
        "UPDATE night SET x = 5 WHERE id IN (60, 10); DROP TABLE night_0",
        "ALTER TABLE night DETACH PARTITION night_2 CONCURRENTLY",
        """ALTER TABLE night DETACH PARTITION night_3; DELETE FROM night_3 WHERE id < -20;
           UPDATE night_3 SET note = 'back';
           ALTER TABLE night ATTACH PARTITION night_3 FOR VALUES FROM (30) TO (40)""",
        "TRUNCATE night_3; INSERT INTO night VALUES (-1, 31, 1, 'again')",
        "CREATE TABLE rest PARTITION OF night DEFAULT; INSERT INTO night VALUES (7, 3, 3, 'rest')",
        "DROP TABLE night_4",
        "DROP TABLE rest",
    ]:
        site.repository.sql(change)
        assert_warm(site, "night", ALL_NIGHTS)


@held_rows
@pytest.mark.parametrize("key", [", PRIMARY KEY (mjd, id)", ""])
def test_rows_that_a_partition_cannot_reach_stay_current(site, key):
    hold_nights(site, "range(mjd)", key)
    for change in (ATTACH, "DROP TABLE night_0"):
        site.repository.sql(change)
        site.assert_same(f"{ALL_NIGHTS} WHERE mjd BETWEEN 14 AND 25", route="local")
        site.assert_same(ALL_NIGHTS)


@held_rows
def test_the_oldest_of_many_partitions_by_time_is_dropped(site):
    site.repository.sql(
        """CREATE TABLE night (id int, at timestamptz, note text, PRIMARY KEY (id, at))
           PARTITION BY RANGE (at)"""
    )
    for day in range(1, 25):
        site.repository.sql(
            f"""CREATE TABLE night_{day} PARTITION OF night
                FOR VALUES FROM ('2030-01-{day}') TO ('2030-01-{day + 1}')"""
        )
    site.share("night", "key(id)", depth=3)
    site.repository.sql(
        """INSERT INTO night SELECT i, '2030-01-02'::timestamptz + i % 23 * interval '1 day'
             - i % 2 * interval '1 microsecond', md5(i::text) FROM generate_series(1, 2000) i"""
    )
    site.cache.load("night")
    site.repository.sql("DROP TABLE night_1, night_2, night_3")
    assert_warm(site, "night", ALL_NIGHTS)
    site.repository.sql("DROP TABLE night_20")
    site.assert_same(ALL_NIGHTS)


@held_rows
@pytest.mark.parametrize("seed", [1, 2])
def test_partly_held_rows_follow_random_changes_of_partitions(site, seed):
    site.repository.sql(
        """CREATE TABLE night (id int, mjd int, x float8, y int, PRIMARY KEY (mjd, id))
           PARTITION BY LIST (mjd);
           CREATE TABLE night_9 PARTITION OF night FOR VALUES IN (9)"""
    )
    site.share("night", "grid(x 0 100)", depth=2)
    chance = random.Random(seed)
    present = set()
    for step in range(40):
        mjd = chance.randrange(4)
        if mjd in present:
            change = chance.choice(["DROP TABLE", "DROP TABLE", "TRUNCATE"]) + f" night_{mjd}"
        else:
            change = f"""CREATE TABLE night_{mjd} (LIKE night);
                INSERT INTO night_{mjd} SELECT i, {mjd}, i * {step + 1} % 100, i % 7
                FROM generate_series(1, 50) i;
                ALTER TABLE night ATTACH PARTITION night_{mjd} FOR VALUES IN ({mjd})"""
        if not change.startswith("TRUNCATE"):
            present ^= {mjd}
        site.repository.sql(change)
        site.repository.sql(f"UPDATE night SET y = {step % 7} WHERE id = {chance.randrange(50)}")
        low = chance.randrange(90)
        where = f"x BETWEEN {low} AND {low + 30} AND y <= {chance.randrange(7)}"
        if chance.random() < 0.6:
            site.cache.load("night", where)
        site.assert_same(f"{ALL_NIGHTS} WHERE {where}")
        assert site.cache.sql("SELECT * FROM delta.verify('night')") == []


def test_remembered_answers_go_only_if_a_partition_reaches_them(site):
    site.repository.sql(NIGHTS.format(key=", PRIMARY KEY (mjd, id)"))
    site.share("night", "range(mjd)", depth=4)
    queries = [
        f"SELECT max(note) FROM night WHERE mjd {where}"
        for where in ("BETWEEN 14 AND 25", "< 15", "> 25")
    ]

    def is_remembered(query):
        site.assert_same(query)
        return "remembered" in site.cache.decision()["reason"]

    for query in queries:
        wait_until(lambda: is_remembered(query), "the answer to be remembered")
    site.repository.sql(f"{ATTACH}; DROP TABLE night_0; ALTER TABLE night ADD extra int")
    assert [is_remembered(query) for query in queries] == [True, False, False]


@held_rows
def test_a_peer_lends_rows_from_before_the_partitions_changed(new_member):
    lender, borrower = new_member(), new_member()
    hold_nights(lender, "grid(x 0 100)")
    lender.cache.settle()
    borrower.share("night", None)
    lender.repository.sql(f"{ATTACH}; DROP TABLE night_0; ALTER TABLE night ADD extra int")
    borrower.cache.load("night")
    assert borrower.peer_bytes() > 30_000
    borrower.assert_same("SELECT id, mjd, x, note FROM night", route="local")


@held_rows
def test_columns_and_indexes_may_be_added(site):
    site.stars(2000)
    site.cache.load()
    for change in [
        "ALTER TABLE star ADD plain text",
        "ALTER TABLE star ADD a int NOT NULL DEFAULT 1, ADD b text DEFAULT 'b'",
        "UPDATE star SET a = 2, vt = 0 WHERE id < 5",
        "CREATE INDEX ON star (vt); CREATE UNIQUE INDEX ON star (id, a)",
        "REINDEX TABLE star",
        "REINDEX TABLE CONCURRENTLY star",
        "DELETE FROM star WHERE id = 7",
    ]:
        site.repository.sql(change)
        assert_warm(site, "star", ALL_STARS)


@held_rows
def test_writes_while_the_key_index_was_missing_are_noticed(site):
    site.stars(200)
    site.cache.load()
    index = site.repository.value("SELECT pg_get_indexdef('star_delta_key'::regclass)")
    site.repository.sql(f"DROP INDEX star_delta_key; DELETE FROM star WHERE id = 1; {index}")
    assert "log does not describe" in reason_after(site, ALL_STARS)


@held_rows
def test_an_enum_may_gain_labels(site):
    for session in (site.repository, site.cache):
        session.sql("CREATE TYPE hue AS ENUM ('red', 'blue')")
    site.repository.sql(
        """CREATE TABLE paint (id int PRIMARY KEY, h hue, note text);
           INSERT INTO paint SELECT i, 'blue', md5(i::text) FROM generate_series(1, 2000) i"""
    )
    site.share("paint", "range(id)")
    site.cache.load("paint")
    site.repository.sql("ALTER TYPE hue ADD VALUE 'pink' BEFORE 'red'")
    assert_warm(site, "paint", "TABLE paint")

    site.cache.sql("ALTER TYPE hue ADD VALUE 'grey'")
    site.assert_same("SELECT max(h) FROM paint", route="local")
    site.repository.sql("ALTER TYPE hue ADD VALUE 'grey' BEFORE 'red'")
    site.repository.sql("UPDATE paint SET h = 'grey' WHERE id = 1")
    for _ in range(2):
        assert site.assert_same("SELECT max(h) FROM paint") == [("blue",)]
        site.cache.load("paint")


@held_rows
def test_the_reason_says_what_changed(site):
    site.stars(200)
    for change, words in [
        ("TRUNCATE star; INSERT INTO star VALUES (1, 2, 3)", "the table was truncated"),
        ("ALTER TABLE star DROP bt", 'column "bt" was dropped'),
        ("ALTER TABLE star ALTER flags TYPE bigint", 'column "flags" was dropped, renamed or ret'),
        ("SELECT delta.publish('star', 'none')", "the table was published again"),
        (
            "ALTER TABLE star DISABLE TRIGGER ALL; ALTER TABLE star ENABLE TRIGGER ALL",
            "logging was interrupted",
        ),
        ("ALTER TABLE star DROP CONSTRAINT star_pkey", "the table's primary key changed"),
        ("VACUUM FULL delta.change_log", "the log was rewritten"),
        ("SELECT delta.unpublish('star')", "the repository reports that the table is not pub"),
    ]:
        site.cache.load()
        site.repository.sql(change)
        reason = reason_after(site, ALL_STARS)
        assert reason.startswith(f'cached rows of "star" were dropped because {words}')


@held_rows
def test_a_partition_by_hash_takes_all_rows_with_it(site):
    site.repository.sql(
        """CREATE TABLE night (id int PRIMARY KEY) PARTITION BY HASH (id);
           CREATE TABLE night_0 PARTITION OF night FOR VALUES WITH (MODULUS 2, REMAINDER 0);
           CREATE TABLE night_1 PARTITION OF night FOR VALUES WITH (MODULUS 2, REMAINDER 1);
           INSERT INTO night SELECT generate_series(1, 100)"""
    )
    site.share("night", "range(id)")
    site.cache.load("night")
    site.repository.sql("DROP TABLE night_0")
    assert "because a partition was dropped" in reason_after(site, ALL_NIGHTS)
