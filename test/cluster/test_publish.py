"""Publishing, and the change log's life, on a repository alone."""

import psycopg
import pytest

from testbed.server import wait_until
from testbed.site import add_stars, make_stars, publish
from testbed.workspace import program

PUBLICATIONS = "SELECT table_name, partition_by, depth FROM delta.publications ORDER BY 1"
LOG_ROWS = "SELECT count(*) FROM delta.change_log"
LOG_BYTES = "SELECT coalesce(sum(octet_length(changes)), 0) FROM delta.change_log"
TRACES = """
SELECT (SELECT count(*) FROM pg_trigger WHERE tgname = 'delta_log')
     + (SELECT count(*) FROM pg_indexes WHERE indexdef LIKE '%delta.key(%')
"""
PARTITIONED = """
CREATE TABLE night (id int, mjd int, flux real, PRIMARY KEY (id, mjd)) PARTITION BY RANGE (mjd);
CREATE TABLE night_0 PARTITION OF night FOR VALUES FROM (0) TO (10);
CREATE TABLE night_1 PARTITION OF night FOR VALUES FROM (10) TO (20);
SELECT delta.publish('night', 'range(mjd)', 3);
INSERT INTO night SELECT i, i % 20, i FROM generate_series(1, 100) i;
"""


def failure(session, query):
    with pytest.raises(psycopg.Error) as caught:
        session.sql(query)
    return caught.value


def test_partition_by_reads_as_sql_would(repository):
    repository.sql('CREATE TABLE "Odd One" (ra real, dec numeric, "Lat ""x""" int, day date)')
    for written, shown in [
        ("HTM(RA,Dec)", "htm(ra, dec)"),
        (' grid ( "Lat ""x""" -90 +90 , ra 0 3.6e2 ) ', 'grid("Lat ""x""" -90 90, ra 0 360)'),
        ("Range(day)", "range(day)"),
        ("NONE", "none"),
    ]:
        publish(repository, '"Odd One"', written, 0)
        repository.sql("""INSERT INTO "Odd One" VALUES (1, 2, 3, now()), (NULL, 'NaN', 99, NULL)""")
        assert repository.sql(PUBLICATIONS) == [("Odd One", shown, 0)]
    assert repository.value(TRACES) == 2


def test_a_bad_publication_says_why_and_leaves_nothing(repository):
    make_stars(repository, 10)
    repository.sql(
        "CREATE VIEW bright AS TABLE star; CREATE UNLOGGED TABLE scratch (x int);"
        "CREATE TABLE parent (x int); CREATE TABLE child () INHERITS (parent)"
    )
    for arguments, sqlstate, words in [
        ("'star', 'healpix(ra, dec)'", "22023", "no partitioning called"),
        ("'star', 'htm(ra)'", "22023", "two columns"),
        ("'star', 'htm(ra, ra)'", "22023", "named twice"),
        ("'star', 'htm(ra, dec); DROP TABLE star'", "22023", "Expected nothing more"),
        ("'star', 'htm(ra, \"dec)'", "22023", "not closed"),
        ("'star', ''", "22023", "at the end"),
        ("'star', 'grid(ra)'", "22023", "lowest value"),
        ("'star', 'grid(ra 9 1)'", "22023", "lower one first"),
        ("'star', 'grid(ra 0 inf)'", "22023", "finite"),
        ("'star', 'htm(\"RA\", dec)'", "42703", "does not exist"),
        ("'star', 'range(ctid)'", "42703", "does not exist"),
        ("'star', 'htm(ra, name)'", "42804", "has type text"),
        ("'star', 'htm(ra, dec)', 21", "22023", "from 0 to 20"),
        ("'star', NULL", "22004", "must not be null"),
        ("'bright', 'none'", "42809", "not an ordinary"),
        ("'pg_class', 'none'", "42809", "not an ordinary"),
        ("'delta.change_log', 'none'", "42809", "not an ordinary"),
        ("'scratch', 'none'", "42809", "unlogged"),
        ("'parent', 'none'", "42809", "inherit"),
    ]:
        error = failure(repository, f"SELECT delta.publish({arguments})")
        assert (error.sqlstate, words in str(error)) == (sqlstate, True), error
        assert error.diag.message_hint
    assert failure(repository, "SELECT delta.unpublish('star')").sqlstate == "42704"
    assert repository.value(TRACES) == 0


def test_the_key_function_refuses_what_it_cannot_place(repository):
    assert repository.value("SELECT delta.key('htm'::text, 10, 20) = delta.htm_id(10, 20, 20)")
    assert repository.value("SELECT delta.key('htm'::text, NULL::real, 20)") == 0
    for call in [
        "key('htm'::text, 1)",
        "key('htm'::text, 1, 'x'::text)",
        "key('range 1'::text, 1)",
        "key(NULL::text)",
        "key(VARIADIC ARRAY['htm'])",
        "htm_id(1, 2, 26)",
    ]:
        assert failure(repository, f"SELECT delta.{call}").sqlstate == "22023"


def test_errors_that_cross_the_library_leave_no_memory_behind(repository):
    repository.sql(
        """CREATE TABLE star (); CREATE ROLE guest; SET ROLE guest;
           DO $$ BEGIN FOR i IN 1..2000 LOOP BEGIN
             PERFORM delta.unpublish('star');
           EXCEPTION WHEN insufficient_privilege THEN END; END LOOP; END $$;
           RESET ROLE"""
    )
    held = "SELECT sum(used_bytes) FROM pg_backend_memory_contexts WHERE name = 'delta error'"
    assert (repository.value(held) or 0) < 10_000


def test_an_owner_publishes_and_nobody_reads_the_log(repository):
    make_stars(repository, 10)
    repository.sql(
        "CREATE ROLE curator LOGIN; CREATE ROLE guest LOGIN; ALTER TABLE star OWNER TO curator;"
        "GRANT CREATE ON SCHEMA public TO curator"
    )
    curator, guest = repository.connect("curator"), repository.connect("guest")
    assert failure(guest, "SELECT delta.publish('star', 'none')").sqlstate == "42501"
    publish(curator, "star", "htm(ra, dec)", 4)
    curator.sql("DELETE FROM star WHERE id = 1")
    assert repository.value(LOG_ROWS) == 1

    assert guest.sql(PUBLICATIONS) == []
    repository.sql("GRANT SELECT (id) ON star TO guest")
    assert guest.sql(PUBLICATIONS) == [("star", "htm(ra, dec)", 4)]
    assert failure(guest, "SELECT delta.unpublish('star')").sqlstate == "42501"
    for secret in ["change_log", "log_horizon", "log_state", "prune_log()"]:
        assert failure(curator, f"SELECT * FROM delta.{secret}").sqlstate == "42501"
    repository.sql("GRANT pg_read_all_data TO guest")
    assert guest.value(LOG_ROWS) == 0

    curator.sql("SELECT delta.unpublish('star')")
    assert repository.value(TRACES) == repository.value(LOG_ROWS) == 0


def test_drops_leave_nothing_behind_and_are_not_blocked(repository):
    repository.sql(PARTITIONED)
    assert repository.value(LOG_ROWS) == 2
    repository.sql("BEGIN; DELETE FROM night; DROP TABLE night; COMMIT")
    assert repository.value(TRACES) == repository.value(LOG_ROWS) == 0

    repository.sql(PARTITIONED)
    assert failure(repository, "SELECT delta.unpublish('night_0')").sqlstate == "42809"
    repository.sql("ALTER TABLE night DETACH PARTITION night_1")
    assert repository.value(LOG_ROWS) == 1
    repository.sql("CREATE TABLE night_copy (LIKE night INCLUDING ALL)")
    repository.sql("CREATE TABLE star (ra real, dec real)")
    publish(repository, "star", "htm(ra, dec)")
    repository.sql("ALTER TABLE star ALTER ra TYPE float8")
    repository.sql("BEGIN; DELETE FROM night WHERE id = 1; DROP EXTENSION delta; COMMIT")
    assert repository.value(TRACES) == 0
    repository.sql("INSERT INTO night VALUES (0, 0, 0)")


def test_a_dump_restores_with_its_publications_and_no_log(repository):
    repository.sql(PARTITIONED)
    repository.sql("CREATE TABLE star (gone int, ra real, dec real); ALTER TABLE star DROP gone")
    publish(repository, "star", "htm(ra, dec)")
    repository.sql("CREATE DATABASE restored")
    workspace = repository.server.workspace
    dump = workspace.path / f"{repository.dbname}.dump"
    with repository.server.connect("restored") as restored:
        workspace.run(program("pg_dump"), "-Fc", f"--file={dump}", repository.conninfo)
        workspace.run(program("pg_restore"), "--exit-on-error", "-d", restored.conninfo, dump)
        assert restored.sql(PUBLICATIONS) == repository.sql(PUBLICATIONS)
        assert restored.column("SELECT logging FROM delta.publications") == [True, True]
        assert restored.value(LOG_ROWS) == 0
        restored.sql("DELETE FROM night_1")
        assert restored.value(LOG_ROWS) == 1
        restored.sql("DROP EXTENSION delta")
        assert restored.value(TRACES) == 0


def test_the_log_stays_small_though_no_cache_calls(repository):
    make_stars(repository, 1)
    publish(repository, "star", "htm(ra, dec)")
    repository.sql(f"ALTER DATABASE {repository.dbname} SET delta.log_max_size = '64kB'")
    for _ in range(15):
        with repository.connect() as writer:
            add_stars(writer, 4000)
        wait_until(lambda: repository.value(LOG_BYTES) < 80_000, "the log to shrink")
    assert repository.value("SELECT pg_relation_size('delta.change_log')") < 400_000


def test_pruning_does_not_copy_the_log(repository):
    make_stars(repository, 1)
    publish(repository, "star", "htm(ra, dec)")
    add_stars(repository, 20_000)
    repository.sql("SET work_mem = '64kB'; SET temp_file_limit = 0; SET enable_indexscan = off")
    assert repository.value("SELECT delta.prune_log()") == 0


def test_old_changes_are_pruned(repository):
    make_stars(repository, 10)
    publish(repository, "star", "htm(ra, dec)")
    for star in range(1, 6):
        repository.sql(f"DELETE FROM star WHERE id = {star}")
    repository.sql(
        "UPDATE delta.change_log SET logged_at = logged_at - interval '8 days';"
        "UPDATE delta.log_state SET pruned_at = pruned_at - interval '8 days'"
    )
    repository.connect().sql("DELETE FROM star")
    # The last of the old changes stays, as the witness of versions taken since.
    wait_until(lambda: repository.value(LOG_ROWS) == 2, "the log to shrink")
