"""delta.advice: each piece is followed as it is written, and the bytes must fall."""

import pytest

from report import page, readings
from testbed.server import wait_until
from testbed.site import publish

pytestmark = pytest.mark.without_answers

READINGS = """
CREATE TABLE "Reading" (id int PRIMARY KEY, station int, taken int, ok bool, note text);
INSERT INTO "Reading" SELECT i, i % 50, i, true, md5(i::text) FROM generate_series(1, 10000) i;
ANALYZE "Reading"
"""
BY_STATION = 'SELECT id, note FROM "Reading" WHERE station = 7 AND ok'


def advice(session):
    return session.records("SELECT * FROM delta.advice")


def bytes_of(site, query):
    with site.link.measure() as traffic:
        site.assert_same(query)
    return traffic.bytes


def follow(site, query, kind, run_at):
    """Returns the advice, after which `query` must cost far less."""
    site.cache.sql("SET delta.max_slowdown = 0")
    site.assert_same(query)
    before = bytes_of(site, query)
    [given] = advice(site.cache)
    assert (given["kind"], given["run_at"], given["query"]) == (kind, run_at, query)
    assert given["runs"] == 2 and given["bytes"] > before
    (site.cache if run_at == "cache" else site.repository).sql(given["sql"])
    wait_until(lambda: bytes_of(site, query) < before / 5)
    assert advice(site.cache) == []
    return given


def test_an_unlisted_extension(site):
    for session in (site.repository, site.cache):
        session.sql("CREATE EXTENSION fuzzystrmatch")
    site.repository.sql(READINGS)
    site.share('"Reading"', None, tracking="off")
    site.extension("citext")
    query = "SELECT id FROM \"Reading\" WHERE levenshtein(note, md5('7')) < 3"
    given = follow(site, query, "extensions", "cache")
    assert given["sql"] == "ALTER SERVER archive OPTIONS (SET extensions 'citext, fuzzystrmatch');"
    reasons = site.cache.column("SELECT reason FROM delta.decisions")
    assert "fuzzystrmatch" in reasons[0] and "fuzzystrmatch" not in reasons[-1]


def test_no_advice_on_an_extension_that_would_not_help(site):
    site.repository.sql("CREATE EXTENSION pg_trgm;" + READINGS)
    site.cache.sql("CREATE EXTENSION pg_trgm; CREATE EXTENSION fuzzystrmatch")
    site.cache.sql("CREATE TABLE word AS SELECT 1 AS id, 'a' AS word")
    site.share('"Reading"', None, tracking="off")
    site.cache.sql("SELECT id FROM \"Reading\" WHERE id < 9 AND levenshtein(note, 'a') < 3")
    site.cache.sql("SELECT similarity(word, 'b') FROM word JOIN \"Reading\" USING (id)")
    assert advice(site.cache) == []


def test_an_unpublished_table(site):
    site.repository.sql(READINGS)
    site.share('"Reading"', None)
    assert "key(station)" in follow(site, BY_STATION, "publish", "repository")["sql"]


def test_a_server_without_delta(archive_site):
    site = archive_site(12)
    site.repository.sql(READINGS)
    site.share('"Reading"', None)
    query = 'SELECT id, note FROM "Reading" WHERE taken BETWEEN 1000 AND 2000'
    assert "range(taken)" in follow(site, query, "tracking", "cache")["sql"]


def test_a_better_partitioning(site):
    site.repository.sql(READINGS + '; ALTER TABLE "Reading" DROP CONSTRAINT "Reading_pkey"')
    publish(site.repository, '"Reading"', "range(taken)")
    site.share('"Reading"', None)
    site.cache.sql('ALTER FOREIGN TABLE "Reading" RENAME station TO here')
    site.cache.sql('CREATE VIEW reading AS SELECT id, note, here AS station FROM "Reading"')
    site.repository.sql('CREATE VIEW reading AS TABLE "Reading"')
    query = "SELECT id, note FROM reading WHERE station = 7"
    assert "key(station)" in follow(site, query, "partition_by", "repository")["sql"]


def test_cones_ask_for_htm_and_the_report_says_so(site):
    site.stars(300, partition_by=None)
    site.cache.sql("SELECT id FROM star WHERE delta.in_cone(ra, dec, 10, 20, 30) AND vt < 9")
    [given] = advice(site.cache)
    assert given["sql"] == "SELECT delta.publish('public.star', partition_by => 'htm(ra, dec)');"
    [_, table] = page.changes(readings.read(site.cache.conninfo))
    assert "htm(ra, dec)" in table and "at the repository" in table


def test_advice_is_of_ones_own_queries(site):
    site.stars(50, partition_by=None)
    site.cache.sql("CREATE ROLE nosy LOGIN; CREATE ROLE watcher LOGIN IN ROLE pg_read_all_stats")
    site.cache.sql("SELECT id FROM star WHERE name = 'secret'")
    assert advice(site.cache.connect("nosy")) == []
    assert len(advice(site.cache.connect("watcher"))) == 1
    site.cache.sql("SELECT delta.reset_stats()")
    assert advice(site.cache) == []
