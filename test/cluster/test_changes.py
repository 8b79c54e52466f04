"""Every change at the repository is noticed, however it is made."""

import random
import threading

import psycopg
import pytest

from testbed import Site
from testbed.server import wait_until
from testbed.site import STAR_TABLE, make_stars

pytestmark = pytest.mark.without_answers

ALL_STARS = "SELECT id, ra, dec, vt FROM star"
NIGHTS = """
CREATE TABLE night (id int, mjd int, flux real, PRIMARY KEY (mjd, id)) PARTITION BY RANGE (mjd);
CREATE TABLE night_0 PARTITION OF night FOR VALUES FROM (0) TO (10);
CREATE TABLE night_1 (gone text, flux real, mjd int NOT NULL, id int NOT NULL);
ALTER TABLE night_1 DROP gone;
ALTER TABLE night ATTACH PARTITION night_1 FOR VALUES FROM (10) TO (20);
INSERT INTO night SELECT i, i % 20, i FROM generate_series(1, 400) i;
"""


def hold(site, table="star", query=ALL_STARS, where=None):
    site.cache.load(table, where)
    site.assert_same(query, route="local")


def check_each(site, changes, table="star", query=ALL_STARS, where=None, route=None):
    """Makes each change while the rows are held. The answer must follow, and be held again."""
    hold(site, table, query, where)
    for change in changes:
        site.repository.sql(change)
        site.assert_same(query, route=route)
        hold(site, table, query, where)


def test_every_kind_of_write_is_pulled(site):
    site.stars(1000)
    site.cache.set("delta.policy", "replica")
    check_each(
        site,
        [
            "INSERT INTO star VALUES (0, 360, -90), (-1, NULL, 1), (-2, 'NaN', -9999)",
            "UPDATE star SET vt = NULL WHERE id < 5",
            "UPDATE star SET ra = 1, dec = 2 WHERE id IN (-1, 7)",
            "UPDATE star SET id = id + 5000 WHERE id = 8",
            "DELETE FROM star WHERE id = 9; INSERT INTO star VALUES (9, 3, 4)",
            "INSERT INTO star VALUES (10) ON CONFLICT (id) DO UPDATE SET vt = 0",
            """MERGE INTO star USING (VALUES (11), (12), (7000)) AS new (id) ON star.id = new.id
               WHEN MATCHED AND new.id = 11 THEN DELETE
               WHEN MATCHED THEN UPDATE SET vt = 1
               WHEN NOT MATCHED THEN INSERT VALUES (new.id, 5, 6)""",
            """BEGIN; SET LOCAL session_replication_role = replica;
               DELETE FROM star WHERE id = 13; COMMIT""",
            """BEGIN; DELETE FROM star WHERE id = 14;
               SAVEPOINT undone; UPDATE star SET vt = 0; ROLLBACK TO undone;
               SAVEPOINT kept; DELETE FROM star WHERE id = 15; RELEASE kept; COMMIT""",
            """DO $$ BEGIN FOR i IN 20..1000 LOOP BEGIN
                 UPDATE star SET vt = 2 WHERE id = i;
                 IF i % 100 = 0 THEN RAISE division_by_zero; END IF;
               EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$""",
        ],
        route=("pull", "local"),
    )


def test_rows_enter_and_leave_a_cut(site):
    site.stars(1000)
    check_each(
        site,
        [
            "UPDATE star SET vt = 20 - vt WHERE id < 50",
            "UPDATE star SET vt = NULL WHERE id BETWEEN 50 AND 70",
            "UPDATE star SET vt = 8, dec = -dec WHERE id BETWEEN 60 AND 90",
            "UPDATE star SET flags = flags + 1 WHERE id < 200",
        ],
        query="SELECT * FROM star WHERE vt <= 8 AND dec > 0",
        where="vt <= 8 AND dec > 0",
    )


def test_overlapping_regions_follow_random_writes(site):
    """Updates that touch no held column are not sent, which must leave no stale value behind."""
    site.stars(600, depth=1)
    chance = random.Random(5)
    columns = ["bt", "vt", "flags"]
    for step in range(40):
        some = f"id % 23 = {chance.randrange(23)}"
        site.repository.sql(
            chance.choice(
                [
                    f"UPDATE star SET {chance.choice(columns)} = id % 15 WHERE {some}",
                    f"UPDATE star SET {chance.choice(columns)} = {step % 15} WHERE {some}",
                    f"UPDATE star SET dec = -dec WHERE {some}",
                    f"UPDATE star SET id = id + 1000 * {step} WHERE {some} AND id < 1000",
                    f"DELETE FROM star WHERE {some} AND id % 3 = 0",
                ]
            )
        )
        cut = f"{chance.choice(columns)} <= {chance.randrange(6, 14)}"
        where = f"{cut} AND dec > {chance.choice([-90, -20, 30])}"
        for _ in range(2):
            site.assert_same(f"SELECT id, {chance.choice(columns)} FROM star WHERE {where}")
        if step % 10 == 9:
            site.cache.load(where=where)
            assert site.cache.sql("SELECT * FROM delta.verify('star')") == []
            site.cache.evict(where=cut)


def test_an_update_of_columns_that_are_not_held_sends_no_rows(site):
    site.stars(2000)
    query = "SELECT id, vt FROM star"
    wait_until(lambda: site.cache.sql(query) and site.cache.route() == "local", "a fill")
    site.repository.sql("UPDATE star SET bt = random()")

    def bytes_of_a_pull():
        with site.link.measure() as traffic:
            site.assert_same(query)
        return site.cache.route() == "pull" and traffic.bytes

    assert wait_until(bytes_of_a_pull, "a pull") < 500


@pytest.mark.parametrize("depth", [1, 3, 6])
def test_crowded_changes_are_summarized_for_a_cache_of_any_depth(site, depth):
    site.stars(2000, depth=3)
    site.cache.sql(f"ALTER FOREIGN TABLE star OPTIONS (SET depth '{depth}')")
    site.cache.set("delta.policy", "replica")
    crowd = """INSERT INTO star SELECT {0} + i, 40 + i % 97 / 20.0, {1} + i % 89 / 20.0
               FROM generate_series(1, 1500) i"""
    north = "SELECT * FROM star WHERE dec > 10"
    hold(site, query=north, where="dec > 10")
    site.repository.sql(crowd.format(10_000, -70))
    site.assert_same(north, route="local")
    check_each(
        site,
        [
            crowd.format(20_000, 30),
            "UPDATE star SET vt = id % 7 WHERE id > 10000",
            "UPDATE star SET ra = NULL WHERE id > 21000",
            "DELETE FROM star WHERE id > 10000",
        ],
        query=north,
        where="dec > 10",
    )
    assert site.repository.value("SELECT count(summary) > 0.8 * count(*) FROM delta.change_log")


def test_log_rows_of_another_format_are_not_read(site):
    site.stars(200)
    check_each(
        site,
        [
            """DELETE FROM star WHERE id = 1; COMMIT;
               UPDATE delta.change_log SET format = format + 1, changes = ''"""
        ],
    )


def test_late_and_prepared_commits_arrive(site):
    site.stars(500)
    hold(site)
    site.repository.sql("BEGIN; DELETE FROM star WHERE id = 1; PREPARE TRANSACTION 'later'")
    with site.repository.transaction() as slow:
        slow.sql("SAVEPOINT inner_one; UPDATE star SET vt = 1 WHERE id = 2")
        site.repository.sql("UPDATE star SET vt = 2 WHERE id = 3")
        hold(site)
    site.assert_same(ALL_STARS)
    check_each(site, ["COMMIT PREPARED 'later'"])


def test_primary_keys_of_any_type_or_none(site):
    site.repository.sql(
        """CREATE TABLE sample (tag text, n numeric, u uuid, x float8, PRIMARY KEY (u, n, tag));
           INSERT INTO sample SELECT repeat('t', 3000 * (i % 2)) || i, 1.0, md5(i::text)::uuid, i
           FROM generate_series(1, 50) i"""
    )
    site.share("sample", "grid(x 0 100)")
    check_each(
        site,
        [
            "UPDATE sample SET n = 1.00 WHERE x < 5",
            "UPDATE sample SET x = x + 0.5 WHERE x > 45; DELETE FROM sample WHERE x IN (10, 11)",
            "ALTER TABLE sample DROP CONSTRAINT sample_pkey; INSERT INTO sample TABLE sample",
            "DELETE FROM sample WHERE ctid = (SELECT min(ctid) FROM sample)",
        ],
        table="sample",
        query="SELECT tag, n::text, u, x FROM sample",
    )


def test_partitions_may_be_written_added_and_taken_away(site):
    site.repository.sql(NIGHTS)
    site.share("night", "range(mjd)")
    check_each(
        site,
        [
            "UPDATE night_1 SET flux = 0 WHERE id < 40; DELETE FROM night_0 WHERE id = 1",
            "UPDATE night SET mjd = 15 WHERE id = 2",
            """CREATE TABLE night_2 PARTITION OF night FOR VALUES FROM (20) TO (30);
               INSERT INTO night_2 VALUES (1000, 25, 1)""",
            "UPDATE night_2 SET flux = 2",
            "TRUNCATE night_0",
            "ALTER TABLE night DETACH PARTITION night_2",
            """UPDATE night_2 SET flux = 3;
               ALTER TABLE night ATTACH PARTITION night_2 FOR VALUES FROM (20) TO (30)""",
            """ALTER TABLE night DETACH PARTITION night_2; UPDATE night_2 SET flux = 4;
               ALTER TABLE night ATTACH PARTITION night_2 FOR VALUES FROM (20) TO (30)""",
            "ALTER TABLE night DETACH PARTITION night_2 CONCURRENTLY",
            """ALTER TABLE night DISABLE TRIGGER ALL; UPDATE night SET flux = 5;
               ALTER TABLE night ENABLE TRIGGER ALL""",
            "DROP TABLE night_1",
        ],
        table="night",
        query="SELECT * FROM night",
    )


def test_changes_that_fire_no_trigger_are_noticed(site):
    site.stars(500)
    check_each(
        site,
        [
            "ALTER TABLE star ALTER vt TYPE real USING vt + 1",
            "ALTER TABLE star ALTER ra TYPE float8 USING 360 - ra",
            "ALTER TABLE star ADD extra int DEFAULT 1",
            "ALTER TABLE star DROP vt; ALTER TABLE star ADD vt real DEFAULT 3",
            """ALTER TABLE star RENAME vt TO was_vt; ALTER TABLE star RENAME bt TO vt;
               ALTER TABLE star RENAME was_vt TO bt""",
            """ALTER TABLE star DISABLE TRIGGER ALL; DELETE FROM star WHERE id = 1;
               ALTER TABLE star ENABLE TRIGGER ALL""",
            """SELECT delta.unpublish('star'); DELETE FROM star WHERE id = 2;
               SELECT delta.publish('star', 'grid(ra 0 360)')""",
            "TRUNCATE star; INSERT INTO star (id, ra, dec) VALUES (1, 2, 3)",
            f"""DROP TABLE star; {STAR_TABLE.format(table="star")};
                INSERT INTO star VALUES (4, 5, 6); SELECT delta.publish('star', 'none')""",
            f"""ALTER TABLE star RENAME TO old_star; {STAR_TABLE.format(table="star")};
                INSERT INTO star VALUES (7, 8, 9); SELECT delta.publish('star', 'none')""",
        ],
    )


@pytest.mark.parametrize(
    "lapse",
    [
        "ALTER TABLE star DISABLE TRIGGER delta_log",
        "SELECT delta.unpublish('star')",
        "DROP INDEX star_delta_key",
        "DROP EXTENSION delta",
        "CREATE TABLE heir () INHERITS (star); INSERT INTO heir VALUES (0, 1, 2)",
    ],
)
def test_a_table_that_is_no_longer_tracked_ships(site, lapse):
    site.stars(200)
    hold(site)
    site.repository.sql(lapse)
    for star in (1, 2):
        site.repository.sql(f"DELETE FROM star WHERE id = {star}")
        site.assert_same(ALL_STARS, route="ship")


def test_renamed_enum_labels_are_noticed(site):
    for session in (site.repository, site.cache):
        session.sql("CREATE TYPE hue AS ENUM ('red', 'blue', 'spare')")
    site.repository.sql(
        "CREATE TABLE paint (id int PRIMARY KEY, hues hue[]); INSERT INTO paint VALUES (1, '{red}')"
    )
    site.share("paint", "none")
    swap = """ALTER TYPE hue RENAME VALUE 'spare' TO 'unused';
              ALTER TYPE hue RENAME VALUE 'red' TO 'spare'"""
    check_each(site, [swap], table="paint", query="SELECT * FROM paint")


@pytest.mark.parametrize("held", [True, False])
def test_a_reload_never_shows_an_empty_table(site, held):
    site.stars(200)
    if held:
        hold(site)
    else:
        site.cache.sql("SET delta.enabled = off")
    counts = []
    reader = threading.Thread(
        target=lambda: counts.append(site.cache.value("SELECT count(*) FROM star"))
    )
    with site.repository.transaction() as loader:
        loader.sql("TRUNCATE star; INSERT INTO star SELECT i, i, 0 FROM generate_series(1, 3) i")
        reader.start()
        waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
        wait_until(lambda: site.repository.value(waiting), "the query to wait for the reload")
    reader.join()
    assert counts == [3]


def test_a_truncate_after_the_snapshot_is_a_serialization_error(site):
    site.stars(200)
    site.stars(10, table="other")
    with site.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as analyst:
        analyst.sql("SELECT count(*) FROM other")
        site.repository.sql("TRUNCATE star; INSERT INTO star VALUES (1, 2, 3)")
        with pytest.raises(psycopg.errors.SerializationFailure):
            analyst.sql("SELECT count(*) FROM star")


def test_pruning_costs_only_caches_that_are_behind(site):
    site.stars(1500)
    hold(site)

    def delete(*stars):
        for star in stars:
            site.repository.sql(f"DELETE FROM star WHERE id = {star}")

    def prune_and_check(route=None):
        site.repository.sql("UPDATE delta.change_log SET logged_at = '2000-01-01'")
        assert site.repository.value("SELECT delta.prune_log()") > 0
        site.assert_same(ALL_STARS, route=route)
        hold(site)

    delete(1, 2, 3)
    prune_and_check()

    delete(4, 5)
    hold(site)
    prune_and_check(route="local")

    with site.repository.transaction() as slow:
        slow.sql("UPDATE star SET vt = 0 WHERE id > 6")
        delete(6)
        hold(site)
    prune_and_check()


@pytest.fixture
def own_site(new_server, cache):
    """A site whose repository server the test may restore, or replicate from."""
    with new_server({"wal_level": "logical"}).connect() as repository:
        repository.sql("CREATE EXTENSION delta")
        with Site(repository, cache) as site:
            site.stars(300)
            yield site


def test_a_restored_repository_is_followed(own_site):
    site, repository = own_site, own_site.repository
    # The commit that the restore loses is not the one with the highest transaction id.
    repository.sql("BEGIN; DELETE FROM star WHERE id = 1; PREPARE TRANSACTION 'lost'")
    repository.sql("DELETE FROM star WHERE id = 2")
    backup = repository.server.backup()
    check_each(site, ["COMMIT PREPARED 'lost'"])
    repository.server.restore(backup)
    repository.sql("ROLLBACK PREPARED 'lost'")
    site.assert_same(ALL_STARS)

    # The new history uses the same transaction ids for other changes.
    check_each(site, ["DELETE FROM star WHERE id = 3"])
    repository.server.restore(backup)
    repository.sql("ROLLBACK PREPARED 'lost'")
    repository.sql("DELETE FROM star WHERE id = 4")
    site.assert_same(ALL_STARS)

    hold(site)
    repository.server.restart()
    site.assert_same(ALL_STARS, route="local")


def test_a_standby_serves_and_may_take_over(own_site):
    site, primary = own_site, own_site.repository
    standby = primary.server.standby()
    site.link.target_port = standby.port
    site.link.cut()
    with primary.transaction() as slow:
        slow.sql("DELETE FROM star WHERE id = 1")
        primary.sql("DELETE FROM star WHERE id = 2")
        standby.catch_up(primary.server)
        hold(site)
    standby.catch_up(primary.server)
    site.assert_same(ALL_STARS)

    # The cache sees a commit that the failover then loses.
    standby.promote()
    site.link.target_port = primary.server.port
    site.link.cut()
    check_each(site, ["DELETE FROM star WHERE id = 3"])
    site.link.target_port = standby.port
    site.link.cut()
    with standby.connect() as site.repository:
        site.repository.sql("DELETE FROM star WHERE id = 4")
        site.assert_same(ALL_STARS)
        hold(site)


def test_logical_replication_is_noticed(site, new_server):
    with new_server({"wal_level": "logical"}).connect() as source:
        make_stars(source, 200)
        source.sql("CREATE PUBLICATION stars FOR TABLE star")
        site.stars(0)
        hold(site)

        def check_when_replicated():
            everything = ALL_STARS + " ORDER BY id"
            wait_until(lambda: site.repository.sql(everything) == source.sql(everything))
            site.assert_same(ALL_STARS)
            hold(site)

        site.repository.sql(
            f"CREATE SUBSCRIPTION stars CONNECTION '{source.conninfo}' PUBLICATION stars"
        )
        try:
            check_when_replicated()
            source.sql("UPDATE star SET ra = 1 WHERE id < 9; DELETE FROM star WHERE id = 20")
            check_when_replicated()
            source.sql("TRUNCATE star")
            check_when_replicated()
        finally:
            site.repository.sql("DROP SUBSCRIPTION stars")


def test_concurrent_writers_never_tear_an_answer(site):
    """Each transaction moves stars and keeps the sum of `flags`; some commit late or roll back."""
    site.stars(400)
    site.cache.set("delta.policy", "replica")
    total = "SELECT count(*), sum(flags) FROM star"
    truth = site.repository.sql(total)
    hold(site)
    done = threading.Event()

    def write(session, first):
        chance = random.Random(first)
        while not done.is_set():
            giver, taker = chance.sample(range(first, first + 100), 2)
            session.sql(f"BEGIN; UPDATE star SET flags = flags - 1 WHERE id = {giver}")
            done.wait(chance.random() / 100)
            session.sql(f"UPDATE star SET flags = flags + 1, ra = 99 * random() WHERE id = {taker}")
            session.sql(chance.choice(["COMMIT", "COMMIT", "ROLLBACK"]))

    writers = [
        threading.Thread(target=write, args=(site.repository.connect(), first))
        for first in (1, 101, 201)
    ]
    routes = set()
    try:
        for writer in writers:
            writer.start()
        for _ in range(100):
            assert site.cache.sql(total) == truth
            routes.add(site.cache.route())
    finally:
        done.set()
        for writer in writers:
            writer.join()
    assert "pull" in routes
    site.assert_same("SELECT * FROM star")
