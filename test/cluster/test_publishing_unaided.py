"""Publishing with nothing to tune: a chosen partitioning, whole schemas, dates, and depth."""

import psycopg
import pytest

from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

PUBLICATIONS = "SELECT table_name, partition_by FROM delta.publications ORDER BY 1"


def test_a_choice_is_returned_and_explained(repository):
    make_stars(repository, 2000)
    assert repository.value("SELECT delta.publish('star')") == "htm(ra, dec)"
    assert repository.notices[-1] == (
        'published "star" by htm(ra, dec), because ra and dec look like a position on the sky'
    )
    repository.sql("SELECT delta.publish('star', 'range(vt)')")
    assert repository.value("SELECT delta.publish('star', depth => 3)") == "htm(ra, dec)"
    assert repository.sql("SELECT depth FROM delta.publications") == [(3,)]


def test_only_what_a_curve_can_take_is_chosen(repository):
    repository.sql(
        """CREATE DOMAIN angle AS float8; CREATE DOMAIN degrees AS angle;
           CREATE TABLE nothing (); CREATE TABLE domains (ra degrees, dec degrees);
           CREATE TABLE odd (tenant_id inet PRIMARY KEY, ra numeric, dec float8[], at interval);
           INSERT INTO odd SELECT '10.0.0.0'::inet + n, ('{1e400,1e-400,NaN,Infinity}'::text[])
             [1 + n % 4]::numeric FROM generate_series(1, 300) n;
           CREATE TABLE indexed (gone int, p float8, q float8); ALTER TABLE indexed DROP gone;
           CREATE INDEX ON indexed (delta.htm_id(q, p, 10)); CALL delta.publish_schema('public')"""
    )
    assert repository.sql(PUBLICATIONS) == [
        ("domains", "htm(ra, dec)"), ("indexed", "htm(q, p)"), ("nothing", "none"), ("odd", "none"),
    ]


@pytest.mark.parametrize("call", ["{}", "BEGIN; {}; COMMIT", "DO $$ BEGIN {}; END $$"])
def test_a_schema_passes_over_what_it_cannot_publish(repository, call):
    repository.sql(
        """CREATE ROLE keeper; GRANT CREATE ON SCHEMA public TO keeper; CREATE TABLE alien (x int);
           SET ROLE keeper; CREATE TABLE a (x int); CREATE VIEW b AS TABLE a;
           CREATE UNLOGGED TABLE c (x int); CREATE TABLE d (x int);
           CREATE TABLE e (x int) PARTITION BY LIST (x); CREATE TABLE f PARTITION OF e DEFAULT;
           SELECT delta.publish('d', 'key(x)')"""
    )
    repository.sql(call.format("CALL delta.publish_schema('public')"))
    assert repository.sql(PUBLICATIONS) == [("a", "none"), ("d", "key(x)"), ("e", "range(x)")]
    assert [notice for notice in repository.notices if notice.startswith("passed")] == [
        'passed over "alien": must be owner of table alien',
        'passed over "b": "b" is not an ordinary or partitioned table',
        'passed over "c": "c" is temporary or unlogged',
        'passed over "d": it is already published',
    ]


def test_bounds_may_be_dates(repository):
    repository.sql("CREATE TABLE t (at timestamptz, x int); SET TimeZone = 'Asia/Tokyo'")
    publish = "SELECT delta.publish('t', %s)"
    for bounds, seconds in [
        ("2000-01-02 2000-03-01", "86400 5184000"),
        ("'1999-12-31' '2000-01-01 01:00:05'", "-86400 3605"),
        ("-5 2000-01-01T00:02", "-5 120"),
    ]:
        repository.sql(publish, [f"grid(at {bounds}, x 1000 2000)"])
        assert repository.sql(PUBLICATIONS) == [("t", f"grid(at {seconds}, x 1000 2000)")]
    for axis, sqlstate in [
        ("at 2023-02-29 2024-01-01", "22023"),
        ("at 2023-1-1 2024-1-1", "22023"),
        ("at 2025-01-01 2024-01-01", "22023"),
        ("at 0 '2024-01-01 10:00+02'", "22023"),
        ("at 0 2024-01-01T10:77", "22023"),
        ("at 0 '2024-01-01", "22023"),
        ("x 2023-01-01 2024-01-01", "42804"),
    ]:
        with pytest.raises(psycopg.Error) as failure:
            repository.sql(publish, [f"grid({axis})"])
        assert failure.value.sqlstate == sqlstate, axis


def objects_after_loading(site):
    site.assert_same("SELECT count(*) FROM star")
    site.cache.load("star")
    site.cache.settle()
    return site.cache.value(
        "SELECT count(*) FROM delta.store_object JOIN delta.store_heap USING (heap)"
        " WHERE foreign_table <> 0 AND rows > 0"
    )


def test_a_cache_follows_the_depth_unless_told_otherwise(site):
    site.stars(2000, depth=0)
    assert objects_after_loading(site) == 8
    site.repository.sql("SELECT delta.publish('star', depth => 1)")
    assert objects_after_loading(site) == 32
    for change, objects in [("SET depth '0'", 8), ("DROP depth", 32), ("DROP depth", 32),
                            ("ADD depth '2'", 128)]:
        site.cache.sql(f"ALTER FOREIGN TABLE star OPTIONS ({change})")
        assert objects_after_loading(site) == objects
