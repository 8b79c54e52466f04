"""A heap gets an index like the repository's when a plan would gain, and loses it when unused."""

import pytest

from query_generator import QueryGenerator
from store_probes import assert_sound, file_bytes, heaps
from test_archives import mount
from test_generated_queries import COUNT, SEED, bytes_to_agree, outcome, share_tables
from testbed.server import wait_until
from testbed.workspace import program

ROWS = 6000
TABLE = f"""
CREATE DOMAIN code AS varchar(12);
CREATE TABLE star AS
SELECT i::bigint AS id, (i * 7919 % 3600) / 10.0::float8 AS ra,
       (i * 31 % 1700) / 10.0::float8 - 85 AS dec, i * 13 % {ROWS} AS twin, i % 50 AS kind,
       nullif(i * 17 % 1000, 0)::real AS vt, 'Star ' || md5(i::text) AS name,
       ('c' || i)::code AS code, ARRAY[i % 997, i % 991] AS tags,
       jsonb_build_object('n', i) AS doc, point(i * 37 % 101, i * 41 % 103 + i / 1e5) AS spot,
       int4range(i, i + 3) AS span
FROM generate_series(1, {ROWS}) i;
ALTER TABLE star ADD PRIMARY KEY (id)
"""
BY_TWIN = "SELECT id, name FROM star WHERE twin = 26"


@pytest.fixture
def site(site):
    site.repository.sql(TABLE)
    site.cache.sql("CREATE DOMAIN code AS varchar(12)")
    for setting in ("delta.index_above_cost = 20", "delta.remember_answers = off"):
        site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET {setting}; SET {setting}")
    return site


def hold(site, *indexes, **options):
    for index in indexes:
        site.repository.sql(f"CREATE INDEX ON star {index}")
    site.repository.sql("ANALYZE star")
    site.share("star", **options)
    site.cache.load()


def hold_the_south_in_part(site):
    """Its rows lack most columns, and have NULLs in their place."""
    site.share("star")
    site.cache.load("star", "dec > -5")

    def is_held():
        site.assert_same("SELECT id, kind FROM star WHERE dec < -40")
        return site.cache.route() == "local"
    wait_until(is_held, "a fill")


def indexes(site):
    return site.cache.column("SELECT definition FROM delta.indexes ORDER BY 1")


def copied(site):
    """Whatever their state."""
    return site.cache.column(r"SELECT relname FROM pg_class WHERE relname LIKE 'store\_copied%'")


def runs(site):
    return site.cache.value("SELECT coalesce(sum(runs), 0) FROM delta.indexes")


def assert_indexed(site, query, **options):
    """Any older transaction of the server, such as autovacuum's, puts off an index's first use."""
    def is_indexed():
        before = runs(site)
        site.assert_same(query, route="local", **options)
        site.cache.settle()
        return runs(site) > before
    wait_until(is_indexed, f"an index for {query}", seconds=60)


def assert_not_indexed(site, query):
    site.assert_same(query, route="local")
    site.cache.settle()
    assert copied(site) == []


@pytest.mark.parametrize("index, queries", [
    ("(twin)", [
        "SELECT id, (SELECT b.name FROM star b WHERE b.twin = a.id) FROM star a WHERE id < 90",
        BY_TWIN,
        "SELECT id FROM star WHERE twin IN (1, 2, NULL, 3) OR twin > 5995",
        "SELECT a.id, b.id FROM star a JOIN star b ON b.twin = a.kind WHERE a.id < 5",
        "SELECT id FROM star a WHERE id < 9 AND EXISTS"
        " (SELECT FROM star b WHERE b.twin = a.id + 1 AND b.kind > 3 OFFSET 0)",
        "SELECT a.id, b.* FROM star a, LATERAL (SELECT twin FROM star WHERE twin > a.id"
        " ORDER BY twin LIMIT 2) b WHERE a.id < 9",
        "SELECT min(twin), max(twin) FROM star",
        "SELECT twin FROM star ORDER BY twin DESC LIMIT 7",
    ]),
    ("(vt DESC NULLS LAST, id)", [
        "SELECT id, vt FROM star ORDER BY vt DESC NULLS LAST, id LIMIT 9",
        "SELECT id FROM star WHERE vt IS NULL",
    ]),
    ("(kind, twin) INCLUDE (name)", [
        "SELECT id FROM star WHERE kind = 3 AND twin < 500",
        "SELECT id FROM star WHERE (kind, twin) > (49, 5000) ORDER BY kind, twin LIMIT 3",
    ]),
    ("(name)", ["SELECT name FROM star ORDER BY name LIMIT 3"]),
    ('(name COLLATE "C")', ['SELECT name FROM star ORDER BY name COLLATE "C" LIMIT 3']),
    ("(name text_pattern_ops)", ["SELECT id FROM star WHERE name LIKE 'Star c4c%'"]),
    ("(code)", ["SELECT id FROM star WHERE code = 'c17'"]),
    ("(upper(code))", ["SELECT id FROM star WHERE upper(code) = 'C17'"]),
    ("(lower(name))", ["SELECT id FROM star WHERE lower(name) = 'star ' || md5('5')"]),
    ("((doc ->> 'n'))", ["SELECT id FROM star WHERE doc ->> 'n' = '77'"]),
    ("(twin) WHERE kind = 7", [
        "SELECT count(*) FROM star WHERE kind = 7",
        "SELECT id FROM star WHERE kind = 7 AND twin < 900",
    ]),
    ("USING hash (twin)", [BY_TWIN]),
    ("USING gin (tags)", ["SELECT id FROM star WHERE tags @> '{5}'"]),
    ("USING gin (doc jsonb_path_ops)", ["""SELECT id FROM star WHERE doc @> '{"n": 5}'"""]),
    ("USING gin (to_tsvector('english', name))", [
        "SELECT id FROM star WHERE to_tsvector('english', name) @@ to_tsquery('english', md5('5'))"
    ]),
    ("USING gist (span)", ["SELECT id FROM star WHERE span @> 100"]),
    ("USING gist (spot)", ["SELECT id FROM star ORDER BY spot <-> '(5.1,5.2)' LIMIT 4"]),
    ("USING spgist (spot)", ["SELECT id FROM star WHERE spot <@ box '(1,1),(4,4)'"]),
])
def test_a_plan_gets_the_index_that_it_gains_by(site, index, queries):
    hold(site, index, "(dec, kind)")
    for query in queries:
        assert_indexed(site, query, ordered=query.split()[-2] == "LIMIT")
    assert len(indexes(site)) == 1


@pytest.mark.parametrize("extension, index, query", [
    ("pg_trgm", "gin (name gin_trgm_ops)", "SELECT id FROM star WHERE name ILIKE '%C4CA42%'"),
    ("pg_trgm", "gist (name gist_trgm_ops (siglen = 32))",
     "SELECT id FROM star ORDER BY name <-> 'Star c4ca4238a0b9' LIMIT 1"),
    ("postgis", "gist (place)",
     "SELECT id FROM star WHERE ST_DWithin(place, ST_MakePoint(50, 5), 4)"),
    ("postgis", "gist (place)",
     "SELECT id FROM star ORDER BY place <-> ST_MakePoint(50.01, 5.02) LIMIT 5"),
    ("postgis", "gist ((place::geography))",
     "SELECT id FROM star WHERE ST_DWithin(place::geography, 'POINT(50 5)'::geography, 4e5)"),
])
def test_an_extension_s_index(site, extension, index, query):
    site.extension(extension)
    if extension == "postgis":
        site.repository.sql("ALTER TABLE star ADD place geometry")
        site.repository.sql("UPDATE star SET place = ST_MakePoint(ra / 2, dec)")
    hold(site, f"USING {index}")
    assert_indexed(site, query)
    site.repository.sql("UPDATE star SET id = -id WHERE id % 2 = 1")
    site.cache.load()
    assert_indexed(site, query)


def test_text_is_indexed_in_the_repository_s_order(site, icu):
    site.repository.sql("""UPDATE star SET name = CASE id % 2 WHEN 0 THEN 'a' ELSE 'B' END || id;
                           ALTER TABLE star ALTER name TYPE text COLLATE "und-x-icu" """)
    hold(site, "(name)", "(lower(name))")
    assert_indexed(site, "SELECT name FROM star ORDER BY name LIMIT 3", ordered=True)
    assert_indexed(site, "SELECT max(lower(name)) FROM star")
    site.assert_same('SELECT name FROM star ORDER BY name COLLATE "C" LIMIT 3', ordered=True)
    # pg_upgrade would define them anew from this text.
    for text in site.cache.column("SELECT pg_get_indexdef(index) FROM delta.indexes"):
        assert 'COLLATE "und-x-icu"' in text


def test_an_archive_s_indexes_are_copied(site):
    site.repository.sql("CREATE INDEX ON star (twin)")
    mount(site, tracking="immutable")
    site.cache.load()
    assert_indexed(site, BY_TWIN)


def test_the_primary_key_gives_an_order_without_a_copy(site):
    hold(site)
    [heap] = heaps(site.cache)
    read = f"SELECT pg_stat_get_xact_tuples_fetched('{heap}'::regclass) + sum(" \
           "pg_stat_get_xact_tuples_fetched(indexrelid)) FROM pg_index" \
           f" WHERE indrelid = '{heap}'::regclass"
    with site.cache.transaction() as session:
        site.assert_same("SELECT * FROM star WHERE id > 70 ORDER BY id LIMIT 50", route="local",
                         ordered=True, session=session)
        assert 50 <= session.value(read) < 100
    site.cache.settle()
    assert copied(site) == []


def test_no_index_without_a_gain_and_no_bytes_for_a_cheap_plan(site):
    hold(site, "(twin)")
    site.cache.sql("SET delta.staleness = '1h'")
    site.assert_same("SELECT count(*) FROM star WHERE id = 5")
    site.cache.settle()
    with site.link.measure() as traffic:
        assert_not_indexed(site, "SELECT id FROM star WHERE id = 5")
        assert_not_indexed(site, "SELECT kind, count(*) FROM star GROUP BY kind")
        site.cache.sql("SET delta.index_above_cost = -1")
        assert_not_indexed(site, BY_TWIN)
    assert traffic.bytes == 0
    site.cache.sql("SET delta.index_above_cost = 20")
    assert_not_indexed(site, "SELECT count(*) FROM star WHERE twin > 5")
    assert_not_indexed(site, "SELECT id FROM star WHERE vt = 5")


def test_an_index_that_the_repository_makes_later_is_found(site):
    hold(site)
    assert_not_indexed(site, BY_TWIN)
    site.repository.sql("CREATE INDEX ON star (twin)")

    def is_copied():
        with site.cache.connect() as session:
            session.sql(BY_TWIN)
        return indexes(site)
    assert wait_until(is_copied, "the index") == ["USING btree (twin)"]


def test_a_search_keeps_within_the_view(site):
    site.repository.sql("CREATE INDEX ON star (vt); ANALYZE star")
    hold_the_south_in_part(site)
    nulls = "SELECT id, vt FROM star WHERE dec > 0 AND vt IS NULL"
    assert_indexed(site, nulls)
    site.repository.sql("UPDATE star SET dec = -10 WHERE id = 1000;"
                        "UPDATE star SET vt = NULL WHERE id BETWEEN 30 AND 33")
    site.assert_same(nulls)
    site.cache.load("star", "dec > -5")
    assert_indexed(site, "SELECT vt FROM star WHERE dec > 0 ORDER BY vt DESC LIMIT 9", ordered=True)
    assert_sound(site)


def test_generated_queries_agree_through_indexes(site):
    site.repository.sql("DROP TABLE star")
    share_tables(site, is_archive=False)
    columns = site.repository.sql(
        """SELECT attrelid::regclass::text, attname FROM pg_attribute WHERE attnum > 1
           AND attrelid::regclass::text IN ('star', 'observation', 'sample')""")
    for table, column in columns:
        site.repository.sql(f'CREATE INDEX ON {table} ("{column}")')
    for table in ("star", "observation", "sample"):
        site.cache.load(table)
    site.cache.sql("SET delta.index_above_cost = 0")
    generator = QueryGenerator(f"{SEED} indexes", False)
    queries = [generator.query() for _ in range(COUNT)]
    for _ in range(2):
        for query in queries:
            bytes_to_agree(site, query, outcome(site.repository, query))
            site.cache.settle()
    assert runs(site) > 0


def test_a_parallel_worker_searches_an_index(site):
    hold(site, "(twin)")
    site.cache.force_parallel_plans()
    assert_indexed(site, "SELECT count(*) FROM star a JOIN star b ON b.twin = a.id WHERE a.id < 9")


def test_a_slow_run_gets_an_index_though_its_plan_looked_cheap(site):
    hold(site, "(length(repeat(name, 3000 + kind)))")
    site.cache.sql("SET delta.index_above_cost = 1e9; SET delta.max_slowdown = 3")

    def is_copied():
        site.assert_same("SELECT id FROM star WHERE length(repeat(name, 3000 + kind)) = 5")
        site.cache.settle()
        return indexes(site)
    wait_until(is_copied, "the index")


def test_a_unique_index_is_not_unique_here(site):
    site.repository.sql("CREATE UNIQUE INDEX ON star (lower(name))")
    hold(site)
    query = "SELECT id FROM star WHERE lower(name) = 'star ' || md5('5')"
    assert_indexed(site, query)
    site.repository.sql("UPDATE star SET name = 'x' WHERE id = 5;"
                        "UPDATE star SET name = 'Star ' || md5('5') WHERE id = 4")
    site.assert_same("SELECT * FROM star WHERE ra BETWEEN 287 AND 288 AND dec < -70")
    site.cache.load()
    assert_indexed(site, query)
    assert "could not" not in site.cache.server.log()


@pytest.mark.parametrize("index, condition, change", [
    ("((6000 / (twin + 1)))", "6000 / (twin + 1) = 3000", "twin = -1"),
    ("(name)", "name = 'x'",
     "name = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 900) i)"),
])
def test_a_row_that_cannot_be_indexed_costs_only_the_index(site, index, condition, change):
    site.repository.sql(f"CREATE INDEX theirs ON star {index}")
    hold(site)
    query = f"SELECT id FROM star WHERE {condition}"
    assert_indexed(site, query)
    site.repository.sql("DROP INDEX theirs")
    site.repository.sql(f"UPDATE star SET {change} WHERE id = 9")
    site.cache.load()
    assert indexes(site) == []
    site.assert_same("SELECT id, twin, name FROM star WHERE id = 9", route="local")
    wait_until(lambda: not copied(site), "the index to be dropped")
    assert_sound(site)


def test_an_expression_that_fails_on_a_missing_column_is_tried_once(site):
    site.repository.sql("CREATE INDEX ON star ((6000 / coalesce(twin + 1, 0))); ANALYZE star")
    hold_the_south_in_part(site)
    for _ in range(4):
        site.assert_same("SELECT id FROM star WHERE dec > 0 AND 6000 / coalesce(twin + 1, 0) = 9",
                         route="local")
        site.cache.settle()
    assert site.cache.server.log().count("could not index cached rows: division by zero") == 1
    wait_until(lambda: not copied(site), "the index to be dropped")


@pytest.mark.parametrize("change, is_copied", [
    ("SELECT", True),
    ("ALTER FUNCTION twice OWNER TO someone", False),
    ("ALTER FUNCTION twice SECURITY DEFINER", False),
    ("REVOKE ALL ON FUNCTION twice FROM PUBLIC", False),
])
def test_only_harmless_functions_are_run_for_an_index(site, change, is_copied):
    site.extension("pg_trgm")
    for end in (site.repository, site.cache):
        end.sql("CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE plpgsql"
                " AS 'BEGIN RETURN 2 * $1; END'; ALTER EXTENSION pg_trgm ADD FUNCTION twice")
    site.cache.sql(f"CREATE ROLE someone; {change}")
    hold(site, "(twice(twin))")
    check = assert_indexed if is_copied else assert_not_indexed
    check(site, "SELECT id FROM star WHERE twice(twin) = 52")


def test_what_cannot_be_copied_is_left_out(site):
    site.repository.sql("CREATE FUNCTION theirs(int) RETURNS int IMMUTABLE RETURN $1 + 1")
    site.cache.sql("CREATE FUNCTION theirs(int) RETURNS int IMMUTABLE RETURN $1 / 0")
    site.repository.sql("CREATE FUNCTION unknown(int) RETURNS int IMMUTABLE RETURN $1 + 1")
    hold(site, "(twin, theirs(kind))", "(unknown(twin))", "(twin) WHERE theirs(kind) > 0")
    assert_indexed(site, BY_TWIN)
    assert site.cache.column("SELECT indnatts FROM delta.indexes JOIN pg_index"
                             " ON indexrelid = index") == [1]


def test_an_index_is_built_beside_a_reader_whose_snapshot_does_not_use_it(site):
    hold(site, "(twin)")
    with site.cache.transaction() as reader:
        reader.sql("SET LOCAL delta.index_above_cost = -1")
        reader.sql(f"DECLARE held CURSOR FOR {BY_TWIN} OR twin < 3")
        first = reader.sql("FETCH held")
        site.assert_same(BY_TWIN)
        site.cache.settle()
        assert indexes(site) == ["USING btree (twin)"]
        site.assert_same(BY_TWIN, route="local", session=reader)
        assert runs(site) == 0
        assert len(first + reader.sql("FETCH ALL held")) == 4
    assert_indexed(site, BY_TWIN)


def test_an_unused_index_goes_also_after_a_restart(site):
    hold(site, "(twin)")
    assert_indexed(site, BY_TWIN)
    site.cache.server.restart()
    with site.cache.server.connect(site.cache.dbname) as session:
        assert session.value("SELECT count(*) FROM delta.indexes") == 1
        session.set("delta.index_lifetime", "1s")
        left = "SELECT count(*) FROM pg_class WHERE relname ~ '^store_copied'"
        wait_until(lambda: session.value(left) == 0, "the index to be dropped")


def test_a_prepared_statement_follows_the_indexes(site):
    hold(site, "(twin)")
    site.cache.sql("PREPARE twins(int) AS SELECT id FROM star WHERE twin = $1")

    def is_indexed():
        before = runs(site)
        assert site.cache.column("EXECUTE twins(26)") == [2]
        return runs(site) > before
    for _ in range(2):
        wait_until(is_indexed, "the index to be used")
        site.cache.settle()
        site.cache.sql("DROP INDEX " + site.cache.value("SELECT index::text FROM delta.indexes"))
        site.cache.settle()


def test_maintenance_takes_no_notice_of_the_indexes(site):
    site.extension("pg_trgm")
    hold(site, "USING gin (lower(name) gin_trgm_ops)")
    query = "SELECT id FROM star WHERE lower(name) LIKE '%c4ca42%'"
    assert_indexed(site, query)
    [heap] = heaps(site.cache)
    for command in ("VACUUM FULL", "REINDEX TABLE CONCURRENTLY", "ANALYZE"):
        site.cache.sql(f"{command} {heap}")
        assert_indexed(site, query)
    workspace = site.cache.server.workspace
    script = workspace.path / f"{site.cache.dbname}.sql"
    workspace.run(program("pg_dump"), f"--file={script}", site.cache.conninfo)
    assert "store_copied" not in script.read_text()
    site.cache.sql("DROP EXTENSION pg_trgm")
    assert copied(site) == []
    site.assert_same(query, route="local")
    assert_sound(site)


def test_an_index_gives_way_when_the_files_are_full(site):
    keys = [f"repeat({text}, 13)" for text in ("name", "lower(name)", "upper(name)")]
    hold(site, *[f"({key})" for key in keys])
    for key in keys:
        assert_indexed(site, f"SELECT id FROM star WHERE {key} = 'x'")
    megabyte = 2**20
    assert file_bytes(site.cache) > 10 * megabyte
    site.cache.set("delta.cache_size", "2MB")
    site.repository.sql("UPDATE star SET vt = 1 WHERE id = 1")
    site.cache.load()
    wait_until(lambda: file_bytes(site.cache) < 8.2 * megabyte, "room in the files")
    site.assert_same(f"SELECT id FROM star WHERE {keys[0]} = 'x'", route="local")
    site.cache.settle()
    assert indexes(site) == [f"USING btree ({keys[2]})"]


def test_the_view_shows_only_one_s_own_indexes(site):
    hold(site, "(twin)")
    assert_indexed(site, BY_TWIN)
    [row] = site.cache.sql("SELECT foreign_table::text, bytes = pg_relation_size(index),"
                           " used_at > now() - interval '1 min' FROM delta.indexes")
    assert row == ("star", True, True)
    site.cache.sql("CREATE ROLE outsider LOGIN")
    with site.cache.connect("outsider") as outsider:
        assert outsider.sql("SELECT * FROM delta.indexes") == []


def test_a_long_build_is_not_cancelled_for_another(site):
    hold(site, "(twin)", "(name)")
    [heap] = heaps(site.cache)
    site.cache.set("deadlock_timeout", "200ms")
    with site.cache.transaction() as writer:
        writer.sql(f"LOCK {heap} IN ROW EXCLUSIVE MODE")
        site.assert_same(BY_TWIN)
        wait_until(lambda: site.cache.sql("SELECT pid FROM pg_locks WHERE NOT granted"), "a build")
        site.assert_same("SELECT id FROM star WHERE name = 'Star'")
        writer.sql("SELECT pg_sleep(1)")
    site.cache.settle()
    assert indexes(site) == ["USING btree (name)", "USING btree (twin)"]
    assert "could not index" not in site.cache.server.log()
