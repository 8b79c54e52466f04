"""A foreign column that is declared with another type than the repository's."""

import psycopg
import pytest

from testbed.site import publish

THINGS = """
CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE TABLE thing (id int PRIMARY KEY, mood mood, tag uuid, fine bool, size real, at timestamptz,
                    day date, digits text, code char(4), counts int[]);
INSERT INTO thing
SELECT i, (enum_range(NULL::mood))[i % 4], md5(i::text)::uuid, nullif(i % 3, 2) = 1, i / 10.0,
       '2020-01-01 00:00Z'::timestamptz + i * interval '7h', '2020-01-01'::date + i,
       (i * 37 % 101)::text, 'c' || i % 5, ARRAY[i, NULL]
FROM generate_series(1, 600) i;
ANALYZE thing
"""
COLUMNS = """id bigint, mood text, tag text, fine text, size float8, at text, day timestamp,
             digits int, code text, counts bigint[]"""
QUERIES = [
    "SELECT * FROM thing ORDER BY id",
    "SELECT id FROM thing ORDER BY mood, digits DESC, id LIMIT 7",
    "SELECT id * 10000000000, size FROM thing WHERE id BETWEEN 3 AND 40 AND digits > 9 ORDER BY 1",
    "SELECT id FROM thing WHERE id IN (5, 10000000000) OR mood = 'unheard of'",
    "SELECT id, tag FROM thing WHERE id = 17",
    "SELECT id FROM thing WHERE tag = 'c4ca4238-a0b9-2382-0dcc-509a6f75849b' OR tag = 'x'",
    "SELECT mood, max(fine), min(tag), sum(id), max(digits) FROM thing GROUP BY 1 ORDER BY 1",
    "SELECT count(*) FROM thing WHERE mood = 'ok' AND size = 0.2 AND code = 'c2  '",
    "SELECT a.id, b.mood FROM thing a JOIN thing b ON b.id = a.digits WHERE a.id < 9 ORDER BY 1",
    "SELECT id, b.at FROM thing a JOIN thing b USING (id) WHERE id < 4 AND a.fine = 't' ORDER BY 1",
    "SELECT id FROM thing WHERE id < 30 GROUP BY id HAVING id > 27 ORDER BY 1",
]


def declare(site, columns=COLUMNS, options="", table="thing"):
    site.cache.sql(f"CREATE FOREIGN TABLE {table} ({columns}) SERVER archive {options}")


def copy_as_text(site):
    """The oracle: the repository's text, as a local table of the declared types reads it."""
    site.repository.sql("SET TimeZone = UTC")
    site.cache.sql(f"CREATE SCHEMA truth; CREATE TABLE truth.thing ({COLUMNS})")
    with site.repository.connection.cursor().copy("COPY thing TO STDOUT") as source:
        text = b"".join(source)
    with site.cache.connection.cursor().copy("COPY truth.thing FROM STDIN") as target:
        target.write(text)
    site.cache.sql("SET TimeZone = 'Asia/Tokyo'")


def check(site, route):
    for query in QUERIES:
        truth = site.cache.sql(query.replace(" thing", " truth.thing"))
        assert site.cache.sql(query) == truth, query
        assert site.cache.route() == route, (query, site.cache.decision())


@pytest.mark.without_answers
@pytest.mark.parametrize("partition_by", ["range(id)", "key(mood)", "key(tag)"])
def test_a_published_table_answers_alike_on_every_route(site, partition_by):
    site.repository.sql(THINGS)
    publish(site.repository, "thing", partition_by)
    declare(site)
    copy_as_text(site)
    site.cache.sql("SET delta.enabled = off")
    check(site, "ship")
    site.cache.sql("RESET delta.enabled; SET delta.max_slowdown = 0")
    site.cache.load("thing")
    check(site, "local")
    assert site.cache.sql("SELECT * FROM delta.verify('thing')") == []

    site.repository.sql("UPDATE thing SET mood = 'happy', digits = '007', id = -id WHERE id = 1")
    assert site.cache.sql("SELECT mood, digits FROM thing WHERE id < 0") == [("happy", 7)]


@pytest.mark.without_answers
def test_a_server_without_delta(archive_site):
    site = archive_site(12)
    site.repository.sql(THINGS)
    declare(site)
    copy_as_text(site)
    check(site, "ship")
    site.cache.sql(
        """ALTER FOREIGN TABLE thing OPTIONS (tracking 'checksum', partition_by 'range(id)');
           SET delta.max_slowdown = 0"""
    )
    site.cache.load("thing")
    site.cache.sql("SET delta.staleness = '1h'")
    check(site, "local")


@pytest.mark.parametrize("query", [QUERIES[0], QUERIES[1], QUERIES[3]])
def test_the_first_query_is_right_in_a_snapshot(site, query):
    site.repository.sql(THINGS)
    declare(site)
    copy_as_text(site)
    truth = site.cache.sql(query.replace(" thing", " truth.thing"))
    with site.cache.transaction("ISOLATION LEVEL REPEATABLE READ") as session:
        assert session.sql(query) == truth


def test_the_first_query_is_right_though_it_describes_the_table(site):
    site.repository.sql(THINGS)
    publish(site.repository, "thing", "range(id)")
    declare(site)
    assert site.cache.sql("SELECT id FROM thing WHERE id < 4 ORDER BY mood") == [(3,), (2,), (1,)]


def test_held_rows_serve_a_new_connection_without_the_link(site):
    site.repository.sql(THINGS)
    publish(site.repository, "thing", "range(id)")
    declare(site)
    site.cache.load("thing")
    site.link.cut(stay_down=True)
    session = site.cache.connect()
    session.sql("SET delta.staleness = '1h'")
    assert session.sql("SELECT digits FROM thing WHERE id = 1") == [(37,)]


def test_a_time_is_read_in_the_sessions_zone(site):
    site.repository.sql("CREATE TABLE thing AS SELECT timestamp '2020-01-01 12:00' AS at")
    declare(site, "at timestamptz")
    site.cache.sql("SET delta.staleness = '1h'")
    for zone, utc_hour in [("Asia/Tokyo", 3), ("UTC", 12)] * 2:
        site.cache.sql(f"SET TimeZone = '{zone}'")
        assert site.cache.value("SELECT at FROM thing").utctimetuple().tm_hour == utc_hour


def test_a_wide_table_of_text(site):
    numbers = range(20)
    site.repository.sql("CREATE TABLE thing AS SELECT " + ", ".join(f"{n} c{n}" for n in numbers))
    declare(site, ", ".join(f"c{n} text" for n in numbers))
    for session in (site.cache, site.cache.connect()):
        assert session.sql("SELECT * FROM thing") == [tuple(map(str, numbers))]


def test_a_wider_key_is_still_searched_by_its_index(site):
    site.repository.sql(THINGS)
    declare(site)
    query = "SELECT id + 1 FROM thing WHERE id = 17"
    assert site.cache.sql(query) == [(18,)]
    [plan] = site.cache.value(f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")
    assert "thing_pkey" in str(site.repository.sql("EXPLAIN " + plan["Plan"]["Remote SQL"]))


def test_a_wider_key_fetches_only_its_rows(site):
    site.repository.sql(THINGS)
    publish(site.repository, "thing", "key(id)")
    declare(site)
    site.cache.load("thing", "id IN (17, 18)")
    assert site.cache.sql("SELECT mood FROM thing WHERE id = 17") == [("sad",)]
    assert site.cache.route() == "local"
    assert site.cache.value("SELECT cached_rows FROM delta.stats") < 100


@pytest.mark.without_answers
def test_a_type_that_only_the_cache_has(site):
    site.repository.sql(THINGS)
    publish(site.repository, "thing", "none")
    site.cache.sql("CREATE TYPE temper AS ENUM ('happy', 'sad', 'ok')")
    declare(site, "id int, mood temper")
    query = "SELECT id, mood::text FROM thing WHERE id < 5 AND mood < 'ok' ORDER BY thing.mood"
    site.cache.sql("SET delta.enabled = off")
    assert site.cache.sql(query) == [(3, "happy"), (1, "sad")]
    site.cache.sql("RESET delta.enabled")
    site.cache.load("thing")
    assert site.cache.sql(query) == [(3, "happy"), (1, "sad")]
    assert site.cache.route() == "local"


@pytest.mark.parametrize(
    "declared, sqlstate", [("int", "22P02"), ("varchar(3)", "22001"), ("temper", "22P02")]
)
@pytest.mark.parametrize("published", [False, True])
def test_a_bad_value_names_its_table_and_column(site, declared, sqlstate, published):
    site.repository.sql(THINGS + "; UPDATE thing SET mood = NULL; "
                        "UPDATE thing SET mood = 'happy' WHERE id = 2")
    if published:
        publish(site.repository, "thing", "none")
    site.cache.sql("CREATE TYPE temper AS ENUM ('sad')")
    declare(site, f"id int, digits int, humour {declared} OPTIONS (column_name 'mood')")
    for _ in range(3):
        with pytest.raises(psycopg.DataError) as caught:
            site.cache.sql("SELECT * FROM thing")
        assert caught.value.sqlstate == sqlstate
        assert 'of column "humour" of foreign table "thing" cannot' in str(caught.value)
        assert site.cache.sql("SELECT * FROM thing WHERE id = 1") == [(1, 37, None)]


def test_an_imported_column_may_be_altered_and_analyzed(site):
    site.repository.sql("CREATE VIEW digit AS SELECT generate_series(8, 11) AS n")
    site.share("digit", None)
    assert site.cache.value("SELECT max(n) FROM digit") == 11
    site.cache.sql("ALTER FOREIGN TABLE digit ALTER n TYPE text; ANALYZE digit")
    assert site.cache.value("SELECT max(n) FROM digit") == "9"


def test_a_write_picks_its_rows_by_the_declared_types(site):
    site.repository.sql(THINGS + "; GRANT UPDATE ON thing TO reader")
    declare(site)
    changed = site.cache.sql(
        "UPDATE thing SET mood = 'sad' WHERE id IN (1, 2, 3) AND mood < 'p' AND digits > 9 "
        "RETURNING id, mood"
    )
    assert sorted(changed) == [(2, "sad"), (3, "sad")]
    assert site.repository.value("SELECT count(*) FROM thing WHERE id < 4 AND mood = 'sad'") == 3
