"""Caches lend rows to each other, and answers stay exact."""

import psycopg
import pytest

from testbed.server import wait_until
from testbed.site import make_stars, publish

pytestmark = pytest.mark.without_answers

BOX = "ra BETWEEN 20 AND 120 AND dec BETWEEN -30 AND 30"
ALL_IN_BOX = f"SELECT * FROM star WHERE {BOX}"


@pytest.fixture
def members(repository, new_member):
    def make(count=2, partition_by="htm(ra, dec)", depth=3, prepare=None):
        make_stars(repository, 6000)
        if prepare:
            repository.sql(prepare)
        publish(repository, "star", partition_by, depth)
        sites = [new_member() for _ in range(count)]
        for site in sites:
            site.share("star", None)
            site.cache.sql("ANALYZE star")
            site.cache.load("star", "false")
        return sites

    return make


def warm(site, where=BOX):
    site.cache.load("star", where)
    site.cache.settle()


def received(site, query, route="fill", **options):
    """The bytes that the repository sent for a correct answer."""
    with site.link.measure() as traffic:
        site.assert_same(query, route=route, **options)
    return traffic.received


def is_sound(site):
    return site.cache.sql("SELECT * FROM delta.verify('star')") == []


@pytest.mark.parametrize(
    "partition_by, depth",
    [("htm(ra, dec)", 3), ("grid(ra 0 360, dec -90 90)", 4), ("range(ra)", 7), ("none", None)],
)
def test_a_second_cache_warms_from_the_first(members, partition_by, depth):
    first, second = members(2, partition_by, depth)
    warm(first, "ra BETWEEN 10 AND 130 AND dec BETWEEN -40 AND 40")
    assert received(second, ALL_IN_BOX) < 200
    assert second.peer_bytes() > 10_000
    assert received(second, ALL_IN_BOX, route="local") < 100
    assert is_sound(second)


def test_the_history_prices_borrowed_bytes_as_the_counters_do(members):
    first, second = members()
    warm(first, None)
    received(second, ALL_IN_BOX)
    assert second.peer_bytes() > 10_000
    [counted] = second.cache.sql("SELECT cost, cost_saved FROM delta.stats")
    [summed] = second.cache.sql("SELECT sum(cost), sum(cost_saved) FROM delta.history")
    assert summed == pytest.approx(counted)


def test_a_fill_is_split_among_the_store_two_peers_and_the_repository(members):
    first, second, third = members(3, "range(ra)", 7)
    warm(first, "ra BETWEEN 0 AND 40")
    warm(second, "ra BETWEEN 40 AND 80")
    warm(third, "ra BETWEEN 80 AND 120")
    with third.link.measure() as traffic:
        third.assert_same("SELECT * FROM star WHERE ra BETWEEN 0 AND 160", route="fill")
    assert traffic.round_trips == 1
    quarters = third.cache.column("SELECT bytes_received FROM delta.peers") + [traffic.received]
    assert len(quarters) == 3 and max(quarters) < 1.5 * min(quarters)
    assert is_sound(third)


def test_columns_come_from_whoever_has_them(members):
    first, second, third = members(3, "range(ra)", 7)
    where = "FROM star WHERE ra BETWEEN 0 AND 200"
    for site, columns in [(first, "bt, vt"), (second, "pmra, pmdec"), (third, "flags")]:
        site.assert_same(f"SELECT id, ra, {columns} {where}", route="fill")
    first.cache.settle()
    second.cache.settle()
    first.repository.sql("UPDATE star SET bt = 1, pmra = 2, flags = 3 WHERE id % 500 = 0")
    assert received(third, f"SELECT id, ra, bt, vt, pmra, pmdec, flags {where}") < 1000
    assert is_sound(third)

    third.cache.evict()
    third.cache.settle()
    alone = third.cache.value("SELECT count(*) FROM star") * 200 / 360 * 30
    assert 1000 < received(third, f"SELECT * {where}") < alone
    assert is_sound(third)


def test_old_rows_are_brought_forward(members):
    first, second = members()
    warm(first, None)
    first.repository.sql(
        """
        UPDATE star SET vt = -1 WHERE id % 100 = 0;
        UPDATE star SET ra = 360 - ra WHERE id % 100 = 1;
        UPDATE star SET id = -id WHERE id % 100 = 2;
        DELETE FROM star WHERE id % 100 = 3
        """
    )
    first.add_stars(60)
    assert received(second, ALL_IN_BOX) < second.peer_bytes() / 4
    assert is_sound(second)

    # The lender knows now that its rows are stale, and lends them as of their own version.
    second.cache.evict()
    first.cache.load("star", "false")
    assert first.cache.value("SELECT bool_or(stale) FROM delta.objects")
    before = second.peer_bytes()
    assert received(second, ALL_IN_BOX) < (second.peer_bytes() - before) / 4
    assert is_sound(second)


def test_rows_that_cross_a_cut_are_brought_forward(members):
    first, second = members(2, "range(ra)", 5)
    first.assert_same("SELECT * FROM star WHERE ra < 200 AND vt < 9", route="fill")
    first.cache.settle()
    first.repository.sql("UPDATE star SET vt = 18 - vt WHERE id % 50 = 0")
    second.assert_same("SELECT * FROM star WHERE ra < 200 AND vt < 10", route="fill")
    assert second.peer_bytes() > 10_000
    assert is_sound(second)


def test_a_top_n_fill_borrows(members):
    first, second = members(2, "range(ra)", 5)
    top = "SELECT * FROM star WHERE ra BETWEEN {} AND {} ORDER BY vt, id LIMIT {}"
    first.assert_same(top.format(0, 100, 600), route="fill", ordered=True)
    first.cache.settle()
    first.repository.sql("UPDATE star SET vt = 18 - vt WHERE id % 200 = 0")
    assert received(second, top.format(10, 90, 300), ordered=True) < second.peer_bytes() / 4
    second.assert_same(top.format(10, 90, 400), ordered=True, route="local")
    first.repository.sql("DELETE FROM star WHERE id % 7 = 0")
    second.assert_same(top.format(0, 150, 900), ordered=True)
    assert is_sound(second)


def test_a_table_without_a_primary_key_is_lent_while_it_is_unchanged(members):
    first, second = members(prepare="ALTER TABLE star DROP CONSTRAINT star_pkey")
    warm(first, None)
    assert received(second, ALL_IN_BOX) < 200
    second.cache.evict()
    first.repository.sql("UPDATE star SET vt = 0 WHERE id % 10 = 0")
    warm(second)
    second.assert_same(ALL_IN_BOX, route="local")


def test_text_keys_are_lent_whatever_the_client_encoding(members):
    first, second = members(
        prepare="""
        UPDATE star SET name = 'étoile ★ ' || id % 50;
        ALTER TABLE star DROP CONSTRAINT star_pkey, ADD PRIMARY KEY (name, id)
        """
    )
    warm(first, None)
    first.repository.sql("UPDATE star SET name = name || '☆' WHERE id % 100 = 0")
    with second.cache.connect() as session:
        session.sql("SET client_encoding = 'LATIN1'")
        query = f"SELECT id, md5(name), vt FROM star WHERE {BOX}"
        assert received(second, query, session=session) < second.peer_bytes() / 4
    assert is_sound(second)


def test_row_security_holds_for_lent_rows(members):
    first, second = members(
        prepare="""
        ALTER TABLE star ENABLE ROW LEVEL SECURITY;
        CREATE POLICY bright ON star USING (vt < 9)
        """
    )
    warm(first, None)
    for limit in (9, 7):
        warm(second)
        visible = first.repository.sql(f"{ALL_IN_BOX} AND vt < {limit} ORDER BY id")
        assert second.cache.sql(f"{ALL_IN_BOX} ORDER BY id") == visible
        second.cache.evict()
        first.repository.sql("ALTER POLICY bright ON star USING (vt < 7)")
    assert second.peer_bytes() > 10_000


def test_caches_of_different_depths_find_each_other(members):
    first, second = members(depth=1)
    second.cache.sql("ALTER FOREIGN TABLE star OPTIONS (SET depth '6')")
    second.cache.load("star", "false")
    for lender, borrower, where in [(first, second, "dec > 50"), (second, first, "dec < -50")]:
        warm(lender, where)
        with borrower.link.measure() as traffic:
            borrower.cache.load("star", where)
        assert traffic.received < 500 and borrower.peer_bytes() > 10_000


def test_a_loan_newer_than_the_statement_is_not_used(members):
    first, second = members()
    make_stars(first.repository, 500, "other")
    second.share("other")
    second.cache.sql(
        """
        CREATE FUNCTION pause() RETURNS float8 LANGUAGE sql VOLATILE
        AS 'SELECT pg_advisory_lock_shared(1); SELECT 0::float8'
        """
    )
    before = first.repository.value("SELECT sum(flags) FROM star")
    with second.cache.connect() as gate:
        gate.sql("SELECT pg_advisory_lock(1)")
        connection = second.cache.connection.pgconn
        connection.send_query(
            b"SELECT (SELECT sum(flags) FROM star WHERE ra >= start.ra) "
            b"FROM (SELECT count(*) * pause() AS ra FROM other OFFSET 0) AS start"
        )
        wait_until(lambda: gate.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
        first.repository.sql("UPDATE star SET flags = flags + 1")
        warm(first, None)
    assert int(connection.get_result().get_value(0, 0)) == before
    assert connection.get_result() is None
    assert second.peer_bytes() > 0
    second.assert_same("SELECT * FROM star")


def test_rows_pass_only_between_the_same_remote_role(members):
    first, second = members()
    warm(first)
    first.repository.sql("CREATE ROLE other LOGIN PASSWORD 'other'; GRANT SELECT ON star TO other")
    second.cache.sql(
        "ALTER USER MAPPING FOR CURRENT_USER SERVER archive "
        "OPTIONS (SET user 'other', SET password 'other')"
    )
    warm(second)
    assert second.peer_bytes() == 0


def test_the_server_of_an_untrusted_owner_stays_out_of_the_fleet(members):
    first, second = members()
    warm(first)
    second.cache.sql("CREATE ROLE tenant; ALTER SERVER archive OWNER TO tenant")
    warm(second)
    assert second.peer_bytes() == 0


def test_values_that_a_peer_has_rounded_are_not_lent(members):
    first, second = members(prepare="ALTER TABLE star ALTER vt TYPE numeric(6, 3)")
    first.cache.sql("ALTER FOREIGN TABLE star ALTER vt TYPE numeric(6, 1)")
    warm(first)
    warm(second)
    assert second.peer_bytes() > 0
    second.assert_same(ALL_IN_BOX, route="local")


def test_a_peer_needs_a_grant_and_etcd_gets_no_secret(members, etcd):
    first, second = members()
    first.cache.set("delta.advertise", f"{first.address} sslkey=/hush")
    first.cache.sql("REVOKE EXECUTE ON FUNCTION delta.lend FROM delta_peer")
    warm(first)
    warm(second)
    [peer] = second.cache.records("SELECT * FROM delta.peers")
    assert (peer["peer"], peer["state"]) == (first.address, "avoided")
    assert "permission denied" in peer["last_error"]
    directory = b"".join(key.encode() + value for key, value in etcd.entries().items())
    assert first.address.encode() in directory
    assert b"hush" not in directory and b"reader" not in directory

    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        second.cache.connect("delta_peer").sql("SELECT * FROM delta.peers")
    with pytest.raises(psycopg.Error, match="checksum|damaged"):
        second.cache.sql("SELECT delta.lend('nonsense')")


def test_the_policy_and_the_bill_count_peer_bytes_at_their_price(members):
    first, second = members()
    second.cache.sql("ALTER SERVER archive OPTIONS (byte_cost '0.09')")
    second.cache.load("star", "false")
    cost = "SELECT fill_cost FROM delta.explain(%s)"
    alone = second.cache.value(cost, [ALL_IN_BOX])
    warm(first, None)
    assert second.cache.value(cost, [ALL_IN_BOX]) < alone / 5
    second.cache.set("delta.peer_byte_cost", 0.1)
    assert second.cache.value(cost, [ALL_IN_BOX]) == alone

    second.cache.set("delta.peer_byte_cost", 0.02)
    second.cache.sql("SELECT delta.reset_stats()")
    with first.door.measure() as at_the_door:
        second.assert_same(ALL_IN_BOX, route="fill")
    [stats] = second.cache.records("SELECT * FROM delta.stats")
    far = stats["bytes_sent"] + stats["bytes_received"]
    assert stats["peer_bytes"] == pytest.approx(at_the_door.bytes, abs=1500)
    assert stats["money_spent"] == pytest.approx((0.09 * far + 0.02 * stats["peer_bytes"]) / 1e9)
    assert stats["money_saved"] > stats["money_spent"]
    assert first.cache.value("SELECT bytes_lent FROM delta.peers") > 0.9 * stats["peer_bytes"]


def test_the_listing_follows_the_store(members, etcd):
    [site] = members(1)
    workers = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'delta herald'"
    site.cache.load("star")
    wait_until(lambda: etcd.entries("/delta/regions/"), "a listing without delta.settle()")
    whole = len(etcd.entries("/delta/regions/"))
    site.cache.evict("star", "dec > -10")
    site.cache.settle()
    assert 0 < len(etcd.entries("/delta/regions/")) < whole
    site.cache.sql("DROP FOREIGN TABLE star")
    site.cache.settle()
    assert list(etcd.entries().values()) == [f"v1 {site.address}".encode()]

    assert site.cache.value(workers) == 1
    site.cache.set("delta.advertise", "")
    wait_until(lambda: not etcd.entries() and site.cache.value(workers) == 0, "the cache to leave")


BAD_SETTINGS = [
    ("etcd", "etcd1:2379"),
    ("etcd", "http://me:hush@etcd1"),
    ("advertise", "hush is no conninfo"),
    ("advertise", "port=5432"),
    ("advertise", "host=cache1 password=hush"),
    ("advertise", "postgresql://me:hush@cache1"),
    ("peer_options", "sslpassword=hush"),
]


def test_a_bad_setting_is_refused_with_a_hint_and_never_echoed(cache):
    for name, value in BAD_SETTINGS:
        with pytest.raises(psycopg.errors.InvalidParameterValue) as error:
            cache.set(f"delta.{name}", value)
        assert error.value.diag.message_hint and "hush" not in str(error.value)

    file = cache.server.data / "postgresql.conf"
    before = file.read_text()
    try:
        file.write_text(before + "delta.peer_options = 'password=hush'\n")
        cache.sql("SELECT pg_reload_conf()")
        wait_until(lambda: "contains errors" in cache.server.log(), "the reload")
        assert cache.sql("SELECT name FROM pg_file_settings WHERE error IS NOT NULL") == [
            ("delta.peer_options",)
        ]
    finally:
        file.write_text(before)
    assert cache.value("SHOW delta.peer_options") == ""
    assert "hush" not in cache.server.log()


def test_default_privileges_do_not_open_the_functions_for_other_servers(cache):
    cache.sql(
        "DROP EXTENSION delta; CREATE ROLE ann;"
        "ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO ann; CREATE EXTENSION delta"
    )
    for function in ("delta.lend(bytea)", "delta.pool_serve(bytea)"):
        assert not cache.value("SELECT has_function_privilege('ann', %s, 'EXECUTE')", [function])
