"""No failure of a peer or of etcd gives a wrong answer, or fails a query."""

import random
import threading

import psycopg
import pytest

from testbed import Etcd
from testbed.server import wait_until
from testbed.site import make_stars, publish

pytestmark = pytest.mark.without_answers


@pytest.fixture
def pair(repository, new_member):
    """A lender that holds everything, and a borrower that holds nothing."""
    make_stars(repository, 6000)
    publish(repository, "star", "range(ra)", 7)
    sites = [new_member(), new_member()]
    for site in sites:
        site.share("star", None)
    sites[0].cache.load()
    sites[0].cache.settle()
    return sites


def borrows(site, slice_number):
    """Fills one of 36 slices, checks it, and tells whether the rows came from a peer."""
    where = f"ra BETWEEN {10 * slice_number + 1} AND {10 * slice_number + 9}"
    site.cache.load("star", "false")
    with site.link.measure() as traffic:
        site.cache.load("star", where)
    site.assert_same(f"SELECT * FROM star WHERE {where}", route="local")
    return traffic.received < 1000


def rejoin(sites):
    """A herald that has missed etcd keeps queries away from it, until it has reached it again."""
    for site in sites:
        site.cache.settle()


def peer_of(site):
    [peer] = site.cache.records("SELECT * FROM delta.peers")
    return peer


@pytest.mark.parametrize("fault", ["dead", "frozen", "cut short"])
def test_a_failed_peer_costs_one_wait_and_is_then_avoided(pair, fault):
    lender, borrower = pair
    assert borrows(borrower, 0)
    if fault == "dead":
        lender.server.stop("immediate")
    elif fault == "frozen":
        borrower.cache.set("delta.peer_timeout", "3s")  # etcd must answer within it too.
        lender.door.freeze()
    else:
        lender.door.cut_after(500)
    assert not any(borrows(borrower, number) for number in (1, 2, 3))
    borrower.cache.set("delta.peer_timeout", "20s")
    peer = peer_of(borrower)
    assert (peer["state"], peer["requests"], peer["failures"]) == ("avoided", 2, 1)


def test_a_restarted_peer_lends_again(pair):
    lender, borrower = pair
    assert borrows(borrower, 0)
    lender.server.stop("immediate")
    assert not borrows(borrower, 1)
    lender.server.start()
    lender.cache.load()
    lender.cache.settle()
    assert borrows(borrower, 2)
    assert peer_of(borrower)["state"] == "up"


def test_a_wait_for_a_frozen_peer_or_etcd_can_be_cancelled(pair, etcd):
    lender, borrower = pair
    borrower.cache.load("star", "false")
    borrower.cache.sql("SET statement_timeout = '300ms'")
    for freeze in (lender.door.freeze, etcd.freeze):
        freeze()
        with pytest.raises(psycopg.errors.QueryCanceled):
            borrower.cache.load("star", "ra < 100")
    etcd.thaw()
    lender.door.restore()
    borrower.cache.sql("RESET statement_timeout")
    rejoin(pair)
    assert borrows(borrower, 0)


def test_a_wait_for_etcd_shows_in_the_activity(pair, etcd):
    _, borrower = pair
    borrower.cache.load("star", "false")
    borrower.cache.set("delta.peer_timeout", "1min")
    loader = borrower.cache.connect()
    waiting = f"SELECT wait_event FROM pg_stat_activity WHERE pid = {loader.pid}"
    loader.load("star", "false")
    before = borrower.link.bytes
    etcd.freeze()
    load = threading.Thread(target=loader.load, args=("star", "ra < 100"))
    load.start()
    try:
        wait_until(lambda: borrower.cache.value(waiting) == "Extension")
        assert borrower.link.bytes == before
    finally:
        etcd.thaw()
        load.join()


def test_an_entry_for_evicted_rows_is_tried_once(pair, etcd):
    lender, borrower = pair
    listed = etcd.entries("/delta/regions/")
    lender.cache.evict()
    lender.cache.settle()
    for key, value in listed.items():
        etcd.put(key, value)
    assert not borrows(borrower, 0)
    borrower.cache.evict()
    assert not borrows(borrower, 0)
    assert peer_of(borrower)["requests"] == 1


@pytest.mark.parametrize("event", ["TRUNCATE star", "restore"])
def test_rows_of_a_lost_history_are_refused(pair, event):
    lender, borrower = pair
    repository = lender.repository
    if event == "restore":
        backup = repository.server.backup()
        repository.sql("UPDATE star SET vt = -1")
        lender.cache.load()
        repository.server.restore(backup)
        for _ in range(5):
            repository.sql("UPDATE star SET bt = 0 WHERE id = 1")
    else:
        repository.sql(event)
        lender.add_stars(6000)
    assert not borrows(borrower, 0)
    assert "cannot vouch" in peer_of(borrower)["last_error"]


def test_malformed_directory_entries_are_logged_and_ignored(pair, etcd):
    _, borrower = pair
    for key, value in etcd.entries("/delta/regions/").items():
        for number, junk in enumerate([b"", b"\xff" * 40, value[:-3], b'{"host": 1}']):
            etcd.put(f"{key}{number}", junk)
    etcd.put("/delta/caches/junk", b"\xff\x00")
    assert borrows(borrower, 0)
    assert "malformed directory entry" in borrower.server.log()
    assert peer_of(borrower)["failures"] == 0

    for key in reversed(etcd.entries()):  # A cache checks only its first key.
        etcd.put(key, "junk")
    pair[0].cache.settle()
    assert borrows(borrower, 1)


@pytest.mark.parametrize("reply", ["overlay(delta.true_lend($1) PLACING 'junk' FROM 200)", "$1"])
def test_a_malformed_reply_is_logged_and_ignored(pair, reply):
    lender, borrower = pair
    lender.cache.sql(
        "ALTER FUNCTION delta.lend RENAME TO true_lend;"
        f"CREATE FUNCTION delta.lend(bytea) RETURNS bytea RETURN {reply}"
    )
    assert not borrows(borrower, 0)
    assert "malformed reply" in borrower.server.log()
    assert peer_of(borrower)["state"] == "avoided"


def test_a_cache_of_another_version_is_passed_over_with_the_reason(pair, etcd):
    lender, borrower = pair
    assert all(value.startswith(b"v1 ") for value in etcd.entries().values())
    for key in etcd.entries("/delta/regions/"):
        etcd.put(f"{key}0", "v2 what is to come")
    etcd.put("/delta/caches/newer", "v2 what is to come")
    assert borrows(borrower, 0) and borrows(borrower, 1)
    assert borrower.server.log().count("directory entry: the servers run different versions") == 1
    assert peer_of(borrower)["state"] == "up"
    assert "One wrote format 2" in borrower.cache.notices[-1]

    lender.cache.sql(
        "ALTER FUNCTION delta.lend RENAME TO true_lend;"
        "CREATE FUNCTION delta.lend(bytea) RETURNS bytea SECURITY DEFINER "
        "RETURN delta.true_lend(overlay($1 PLACING 'v2' FROM 1))"
    )
    assert not borrows(borrower, 2)
    assert "different versions" in peer_of(borrower)["last_error"]


@pytest.mark.parametrize("fault", ["frozen", "wiped"])
def test_caches_work_alone_without_etcd_and_rejoin(pair, etcd, fault):
    _, borrower = pair
    borrower.cache.set("delta.peer_timeout", "300ms")
    etcd.freeze() if fault == "frozen" else etcd.stop()
    assert not borrows(borrower, 0) and not borrows(borrower, 1)
    assert borrower.server.log().count("works without its peers") == 1
    borrower.cache.set("delta.peer_timeout", "20s")
    etcd.thaw() if fault == "frozen" else etcd.restart(wipe=True)
    wait_until(lambda: len(etcd.entries("/delta/caches/")) == 2, "both caches to rejoin")
    rejoin(pair)
    assert borrows(borrower, 2)


def test_the_next_member_of_etcd_is_tried(pair, etcd, workspace):
    _, borrower = pair
    borrower.cache.set("delta.etcd", f"{Etcd(workspace).url}, {etcd.url}/")
    assert borrows(borrower, 0)


def test_tls_and_passwords_guard_etcd_and_peers(pair, workspace):
    lender, borrower = pair
    certificate, key = workspace.self_signed("fleet", "/O=fleet")
    files = {"etcd_ca_file": certificate, "etcd_cert_file": certificate, "etcd_key_file": key}
    for name, text in [("right", "sesame\r\nignored\n"), ("wrong", "barley"), ("long", "x" * 1025)]:
        (workspace.path / f"{name}.password").write_text(text)
        workspace.hand_over(workspace.path / f"{name}.password")
    files["etcd_password_file"] = workspace.path / "right.password"
    secure = Etcd(workspace, (certificate, key)).start()
    try:
        secure.require_login("cache", "sesame")
        for site in pair:
            verify = f"passfile={site.passfile} sslmode=verify-full sslrootcert={certificate}"
            settings = {"etcd_user": "cache", "peer_options": verify}
            site.join(
                secure,
                {"ssl_cert_file": certificate, "ssl_key_file": key, "ssl": "on"}
                | {f"delta.{name}": value for name, value in (settings | files).items()},
            )
        assert borrows(borrower, 0)
        assert lender.cache.column(
            "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) "
            "WHERE usename = 'delta_peer'"
        ) == [True]

        secure.restart()  # This forgets every token.
        rejoin(pair)
        assert borrows(borrower, 1)
        for name, value, complaint in [
            ("etcd_password_file", workspace.path / "missing", "could not read a password"),
            ("etcd_password_file", workspace.path, "could not read a password"),
            ("etcd_password_file", workspace.path / "long.password", "could not read a password"),
            ("etcd_password_file", workspace.path / "wrong.password", "authentication failed"),
            ("etcd_ca_file", "", "certificate"),
        ]:
            borrower.cache.set(f"delta.{name}", value)
            borrower.cache.notices.clear()
            borrower.cache.sql("SELECT * FROM delta.peers")
            assert complaint in borrower.cache.notices[-1]
        logs = lender.server.log() + borrower.server.log()
        assert "sesame" not in logs and "barley" not in logs
    finally:
        secure.remove()


def test_answers_stay_exact_among_writers_killed_peers_and_a_restarted_etcd(
    repository, new_member, etcd
):
    """Writers keep the sum of `flags` in each slice of the sky at zero, at every instant."""
    make_stars(repository, 6000)
    repository.sql("UPDATE star SET flags = 0")
    publish(repository, "star", "htm(ra, dec)", 3)
    sites = [new_member({"delta.cache_size": "300kB"}) for _ in range(3)]
    for site in sites:
        site.share("star", None)
    stop = threading.Event()

    def write(session, chance):
        while not stop.wait(0.005):
            session.sql(
                "WITH two AS (SELECT id, row_number() OVER () AS n FROM (SELECT id FROM star "
                "WHERE floor(ra / 10) = %s ORDER BY random() LIMIT 2) AS chosen) "
                "UPDATE star SET flags = flags + 2 * n - 3, dec = -dec, vt = 18 - vt "
                "FROM two WHERE star.id = two.id",
                [chance.randrange(12)],
            )

    chance = random.Random(1)
    writer = threading.Thread(target=write, args=(repository.connect(), random.Random(2)))
    writer.start()
    borrowed = 0
    try:
        for turn in range(120):
            site = chance.choice(sites)
            if turn % 40 == 20:
                borrowed += site.peer_bytes()
                site.server.crash()
            if turn == 70:
                etcd.restart(wipe=True)
            start = 10 * chance.randrange(10)
            columns = chance.choice(["flags, id", "flags, id, vt, bt", "flags, *"])
            rows = site.cache.sql(
                f"SELECT {columns} FROM star WHERE ra >= {start} AND ra < {start + 30}"
            )
            assert rows and sum(row[0] for row in rows) == 0
            site.cache.settle()
    finally:
        stop.set()
        writer.join()
    assert borrowed + sum(site.peer_bytes() for site in sites) > 100_000
    for site in sites:
        assert site.cache.sql("SELECT * FROM delta.verify('star')") == []
        site.assert_same("SELECT * FROM star WHERE ra < 120")
