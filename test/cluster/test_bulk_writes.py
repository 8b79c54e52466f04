"""Rows that are stored in bulk reach every index, a standby, and the store after a crash."""

from concurrent.futures import ThreadPoolExecutor

from store_probes import assert_sound, box, failure_of, heaps
from testbed import Site

ROWS = 6000


def assert_indexes_sound(session):
    """Each B-tree is in order, and has an entry for every row."""
    [heap] = heaps(session)
    checked = session.column(
        """SELECT bt_index_check(indexrelid, true) FROM pg_index JOIN pg_class ON oid = indexrelid
           WHERE indrelid = %s::regclass AND relam = 403""",
        [heap],
    )
    assert len(checked) >= 2


def churn(site):
    """Fills in several steps, then pulls changes, evicts, and fills the gaps again."""
    for where in ("ra < 5", "ra < 40", "dec > 30", None):
        site.cache.load("star", where)
    site.repository.sql(
        """UPDATE star SET vt = 0, name = repeat(md5(id::text), 40) WHERE id % 7 = 0;
           UPDATE star SET flags = NULL, ra = 360 - ra WHERE id % 11 = 0;
           DELETE FROM star WHERE id % 13 = 0"""
    )
    site.add_stars(500)
    site.cache.load()
    site.cache.evict("star", "dec < -20")
    site.cache.load()


def start(site):
    site.stars(ROWS)
    site.cache.sql("CREATE EXTENSION amcheck")
    site.cache.load("star", "false")


def test_rows_that_share_a_key_are_all_indexed(site):
    site.repository.sql(
        """CREATE TABLE star (id text PRIMARY KEY, ra float8, dec float8, vt real);
           INSERT INTO star SELECT md5(i::text) || repeat('x', CASE i % 100 WHEN 0 THEN 1500 ELSE 0
               END), i % 3, 0, i FROM generate_series(1, 6000) i"""
    )
    site.share("star")
    site.cache.sql("CREATE EXTENSION amcheck")
    site.cache.load()
    [heap] = heaps(site.cache)
    for remainder in range(3):
        # The vacuum frees places amid those that one entry of the key's index lists.
        site.repository.sql("UPDATE star SET vt = -vt WHERE abs(vt::int) %% 5 = %s", [remainder])
        site.cache.load()
        site.cache.sql(f"VACUUM {heap}")
    assert_indexes_sound(site.cache)
    site.assert_same("SELECT * FROM star", route="local")


def test_a_standby_and_a_crashed_server_replay_the_same_indexes(repository, new_server):
    server = new_server({"wal_consistency_checking": "btree,heap2"}, preload=True)
    with server.connect() as cache, Site(repository, cache) as site:
        start(site)
        standby = server.standby()
        churn(site)
        assert_indexes_sound(cache)
        cache.sql("CREATE TABLE flushed ()")  # The appliers' commits are asynchronous.
        standby.catch_up(server)
        with standby.connect() as reader:
            assert_indexes_sound(reader)
        standby.remove()
        server.crash()
        server.forget_log()
        site.cache = server.connect()
        assert_indexes_sound(site.cache)
        assert site.cache.value("SELECT sum(rows) FROM delta.objects") == repository.value(
            "SELECT count(*) FROM star"
        )
        site.assert_same(box(10))
        assert_sound(site)


def test_loads_that_overtake_each_others_pieces_store_each_row_once(site):
    site.stars(2000, partition_by="grid(ra 0 360)", depth=13)  # A piece has 4,096 objects.
    site.cache.load("star", "false")

    def load(where):
        with site.cache.connect() as session:
            session.load("star", where)

    with ThreadPoolExecutor() as threads:
        list(threads.map(load, [None, "vt < 9"]))
    site.assert_same("SELECT * FROM star", route="local")
    assert_sound(site)


def test_a_load_fails_if_a_piece_before_the_last_is_not_stored(site):
    site.stars(2000, partition_by="grid(ra 0 360)", depth=13)
    site.repository.sql("DELETE FROM star WHERE ra > 170")
    site.cache.set("delta.cache_size", "32kB")
    assert "do not fit" in failure_of(site.cache, "SELECT delta.load('star')").message_primary
    assert_sound(site)
