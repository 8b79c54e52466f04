"""Shipping a query changes nothing about who may read what."""

import psycopg
import pytest

from query_forms import remote_sql

Denied = psycopg.errors.InsufficientPrivilege


@pytest.fixture
def analyst(site):
    site.stars(200)
    site.cache.sql(
        "CREATE ROLE analyst LOGIN; CREATE TABLE pick AS SELECT 1 AS id;"
        "GRANT SELECT ON pick TO analyst"
    )
    return site.cache.connect("analyst")


def map_analyst(site):
    site.cache.sql(
        "CREATE USER MAPPING FOR analyst SERVER archive OPTIONS (user 'reader', password 'reader')"
    )


def test_local_grants_hold_in_every_kind_of_part(site, analyst):
    map_analyst(site)
    site.cache.sql("GRANT SELECT (id) ON star TO analyst")
    for query in [
        "SELECT max({}) FROM star",
        "SELECT (SELECT max({}) FROM star) FROM pick",
        "SELECT max(star.{}) + 0 * random() FROM star",
        "SELECT s.{} FROM pick JOIN star s USING (id)",
        "SELECT id FROM pick WHERE EXISTS (SELECT FROM star s WHERE s.{} >= pick.id)",
    ]:
        assert analyst.sql(query.format("id"))
        with pytest.raises(Denied):
            analyst.sql(query.format("vt"))


def test_a_view_reads_as_its_owner(site, analyst):
    site.cache.sql(
        "CREATE VIEW few AS SELECT id FROM star WHERE id < 4;"
        "CREATE VIEW own WITH (security_invoker) AS SELECT id FROM star"
    )
    with pytest.raises(Denied):
        analyst.sql("SELECT * FROM few")
    site.cache.sql("GRANT SELECT ON few, own TO analyst")
    assert analyst.value("SELECT count(*) FROM few") == 3
    assert analyst.value("SELECT count(*) FROM few JOIN pick USING (id)") == 1
    with pytest.raises(Denied):
        analyst.sql("SELECT * FROM own")

    map_analyst(site)
    site.cache.sql("GRANT SELECT ON star TO analyst")
    two_mappings = "SELECT count(*) FROM few JOIN star USING (id)"
    assert len(remote_sql(analyst, two_mappings)) == 2
    assert analyst.value(two_mappings) == 3


def test_no_condition_sees_behind_a_barrier_or_a_policy(site, analyst):
    map_analyst(site)
    site.cache.sql(
        """
        CREATE VIEW guarded WITH (security_barrier) AS
          SELECT id FROM star WHERE md5(id::text) <> md5('7');
        CREATE TABLE sky (LIKE star) PARTITION BY RANGE (id);
        ALTER TABLE sky ATTACH PARTITION star DEFAULT;
        ALTER TABLE sky ENABLE ROW LEVEL SECURITY;
        CREATE POLICY hide ON sky USING (md5(id::text) <> md5('7'));
        GRANT SELECT ON guarded, sky TO analyst
        """
    )
    for source in ("guarded", "sky"):
        query = f"SELECT count(*) FROM {source} WHERE 1 / (id - 7) < 9 AND id < 10"
        assert analyst.value(query) == 8
        [sql] = remote_sql(analyst, query)
        assert "md5" in sql and "< 10" in sql and "/" not in sql


def test_column_grants_at_the_repository_suffice(site):
    site.stars(20)
    site.repository.sql("REVOKE SELECT ON star FROM reader")
    site.repository.sql("GRANT SELECT (id, vt) ON star TO reader")
    site.assert_same("SELECT count(*), max(vt) FROM star")
    site.assert_same("SELECT a.vt FROM star a JOIN star b USING (id)")
    site.assert_same("SELECT id FROM star WHERE vt + random() > 0")
    with pytest.raises(Denied):
        site.cache.sql("SELECT bt FROM star")


def test_no_key_is_sent_for_a_row_that_a_policy_hides(site, analyst):
    map_analyst(site)
    site.cache.sql(
        """
        CREATE TABLE note (id int, body text); INSERT INTO note VALUES (1, '5'), (2, 'secret');
        ALTER TABLE note ENABLE ROW LEVEL SECURITY;
        CREATE POLICY picked ON note USING (id IN (SELECT id FROM pick));
        GRANT SELECT ON note, star TO analyst
        """
    )
    assert analyst.column("SELECT (SELECT id FROM star WHERE id = body::int) FROM note") == [5]


def test_a_cursor_reads_as_whoever_opened_it(site, analyst):
    site.cache.sql(
        """
        CREATE FUNCTION tally() RETURNS refcursor LANGUAGE plpgsql SECURITY DEFINER
        AS 'DECLARE c refcursor := ''c''; BEGIN OPEN c FOR SELECT count(*) FROM star; RETURN c; END'
        """
    )
    analyst.sql("BEGIN; SELECT tally()")
    assert analyst.value("FETCH c") == 200
