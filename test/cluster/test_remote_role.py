"""The cache holds no more than the remote role may select at the repository."""

import psycopg
import pytest

POSITIONS = "SELECT id, ra, dec FROM star"


def assert_as_reader(site, query, route=None):
    with site.repository.connect("reader") as reader:
        assert sorted(site.cache.sql(query)) == sorted(reader.sql(query))
    assert route in (None, site.cache.route())


def hold(site, query=POSITIONS):
    site.cache.load()
    assert_as_reader(site, query, "local")


def assert_denied(site, query):
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        site.cache.sql(query)


def test_grants_hold_for_cached_rows(site):
    site.stars(300)
    hold(site)
    site.repository.sql("REVOKE SELECT ON star FROM reader")
    assert_denied(site, POSITIONS)

    site.repository.sql("GRANT SELECT (id, ra, dec, vt) ON star TO reader")
    hold(site)
    assert_denied(site, "SELECT bt FROM star")
    site.repository.sql("UPDATE star SET bt = 0")
    assert_as_reader(site, POSITIONS, "local")

    site.repository.sql("REVOKE SELECT (id) ON star FROM reader")
    assert_denied(site, POSITIONS)
    hold(site, "SELECT ra, vt FROM star")
    site.repository.sql("UPDATE star SET vt = 0 WHERE id < 9")
    assert_as_reader(site, "SELECT ra, vt FROM star")

    site.repository.sql("REVOKE SELECT (dec) ON star FROM reader")
    assert_as_reader(site, "SELECT ra, vt FROM star", "ship")
    site.repository.sql("GRANT SELECT ON star TO reader")
    hold(site)
    site.repository.sql("REVOKE USAGE ON SCHEMA public FROM PUBLIC")
    assert_denied(site, POSITIONS)


def test_row_security_holds_for_cached_rows(site):
    site.stars(300)
    hold(site)
    for change in [
        "ALTER TABLE star ENABLE ROW LEVEL SECURITY",
        "CREATE POLICY open ON star USING (flags < 4 OR name = current_user)",
        "UPDATE star SET flags = 15 - flags WHERE id < 50; UPDATE star SET name = 'reader' "
        "WHERE id BETWEEN 50 AND 60",
        "ALTER POLICY open ON star USING (flags < 2)",
        "CREATE ROLE team; CREATE POLICY proprietary ON star TO team USING (flags > 12)",
        "GRANT team TO reader",
        "CREATE POLICY north ON star AS RESTRICTIVE USING (dec > 0)",
        "REVOKE team FROM reader",
        "ALTER ROLE reader BYPASSRLS",
    ]:
        site.repository.sql(change)
        assert_as_reader(site, POSITIONS)
        hold(site)


def test_a_partitions_rows_obey_the_tables_policy(site):
    site.repository.sql(
        """CREATE TABLE star (id int, ra real, dec real) PARTITION BY LIST (id);
           CREATE TABLE rest (dec real, ra real, id int);
           ALTER TABLE star ATTACH PARTITION rest DEFAULT;
           INSERT INTO star SELECT i, 2 * i, -i FROM generate_series(1, 50) i;
           ALTER TABLE star ENABLE ROW LEVEL SECURITY;
           CREATE POLICY few ON star USING (id < 10)"""
    )
    site.share("star")
    hold(site)


def test_a_policy_that_reads_more_than_the_row_ships(site):
    site.stars(300)
    site.repository.sql(
        """CREATE TABLE released (id bigint); INSERT INTO released VALUES (1), (2);
           CREATE FUNCTION is_released(bigint) RETURNS boolean IMMUTABLE LANGUAGE sql
             AS 'SELECT $1 IN (TABLE released)';
           ALTER TABLE star ENABLE ROW LEVEL SECURITY;
           CREATE POLICY open ON star USING (true)"""
    )
    for condition in ["id IN (TABLE released)", "is_released(id)", "now() > '2000-01-01'"]:
        site.repository.sql("ALTER POLICY open ON star USING (true)")
        hold(site)
        site.repository.sql(f"ALTER POLICY open ON star USING ({condition})")
        assert_as_reader(site, POSITIONS, "ship")
        with pytest.raises(psycopg.Error, match="row security"):
            site.cache.load()


def test_a_shipped_function_can_neither_write_nor_leave_a_setting(site):
    site.stars(10)
    site.repository.sql(
        """CREATE TABLE guestbook (entry text); GRANT ALL ON guestbook TO reader;
           CREATE FUNCTION sign() RETURNS text LANGUAGE sql
             AS $$INSERT INTO guestbook VALUES ('was here') RETURNING entry$$;
           CREATE VIEW signature AS SELECT sign();
           CREATE VIEW meddling AS SELECT set_config('work_mem', '77MB', false);
           CREATE VIEW memory AS SELECT current_setting('work_mem')"""
    )
    for view in ("signature", "meddling", "memory"):
        site.share(view, partition_by=None)
    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        site.cache.sql("TABLE signature")
    assert site.cache.value("TABLE meddling") == "77MB"
    site.assert_same("TABLE memory")


def test_a_damaged_message_is_an_error(repository):
    for call in ["sync('')", r"sync('\xffffffff')", "ship('')", r"ship('\xffffffff')"]:
        with pytest.raises(psycopg.errors.ProtocolViolation):
            repository.sql(f"SELECT delta.{call}")
