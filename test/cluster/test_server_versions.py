"""What later versions of PostgreSQL do otherwise, though the same code compiles for them."""

import psycopg
import pytest

from query_forms import LOCAL_FUNCTION, assert_same_on_every_route, both, plan_nodes, remote_sql
from testbed import postgres
from testbed.server import wait_until

pytestmark = pytest.mark.without_answers


def since(major):
    """On an older server the test is not collected, since there is nothing to skip."""
    return lambda test: test if postgres.chosen().major >= major else None


def assert_same_cold_and_warm(site, queries, table="star"):
    for enabled in ("off", "on"):
        site.cache.sql(f"SET delta.enabled = {enabled}")
        for query in queries:
            site.assert_same(query)
        site.cache.load(table)


def test_views_are_checked_locked_and_depended_on(site):
    site.stars(200)
    site.cache.sql("""
        CREATE ROLE guest LOGIN; CREATE TABLE hidden AS SELECT 1 AS id;
        CREATE VIEW inner_view AS SELECT * FROM star WHERE id < 100;
        CREATE VIEW outer_view AS SELECT id FROM inner_view;
        CREATE VIEW as_caller WITH (security_invoker) AS TABLE outer_view;
        GRANT SELECT ON as_caller TO guest""")
    site.cache.load()
    guest = site.cache.connect("guest")
    queries = [
        "SELECT count(*) FROM {}",
        "SELECT (SELECT count(*) FROM {}) + random()::int * 0",
        "WITH c AS MATERIALIZED (TABLE {}) SELECT count(*) FROM c, pg_am WHERE amname = 'heap'",
    ]
    queries = [query.format(view) for query in queries for view in ("outer_view", "as_caller")]
    site.cache.sql("GRANT SELECT ON outer_view TO guest")
    for number, query in enumerate(queries):
        guest.sql(f"PREPARE q{number} AS {query}")
        assert guest.value(f"EXECUTE q{number}") == 99
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="table hidden"):
        guest.sql("SELECT FROM outer_view o WHERE o.id < 0 OR EXISTS "
                  "(SELECT FROM hidden h WHERE h.id = o.id)")

    site.cache.sql("CREATE OR REPLACE VIEW inner_view AS SELECT * FROM star WHERE id < 10")
    assert [guest.value(f"EXECUTE q{number}") for number in range(len(queries))] == [9] * 6
    site.cache.sql("REVOKE SELECT ON outer_view FROM guest")
    for number in range(len(queries)):
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="view outer_view"):
            guest.sql(f"EXECUTE q{number}")


def test_outer_joins_that_the_planner_hands_over(site):
    site.stars(300)
    both(site, "CREATE TABLE one AS SELECT 1 AS n; ANALYZE one")
    queries = [
        f"SELECT n, a.id, b.id, c.name FROM one, {joins}"
        for joins in [
            "star a LEFT JOIN star b ON b.id = a.id * 2 LEFT JOIN star c ON c.id = b.id * 5",
            "star a LEFT JOIN (star b LEFT JOIN star c ON c.id = b.id * 5) ON b.id = a.id * 2",
            "star a FULL JOIN star b ON b.id = a.id * 2 LEFT JOIN star c ON c.id = a.id + 1 "
            "WHERE b.bt IS NULL",
            "star a LEFT JOIN star b ON b.id = a.id * 2 JOIN star c ON c.id = coalesce(b.id, 10)",
            "star a LEFT JOIN (star b JOIN star c ON c.id = b.id + 1) ON b.id = a.id * 2 "
            "WHERE c.id IS NULL OR c.flags > b.flags",
        ]
    ]
    assert any("LEFT JOIN" in sql for query in queries for sql in remote_sql(site.cache, query))
    assert_same_cold_and_warm(site, queries)


GROUPINGS = [
    "SELECT flags % 3, count(*) FROM star GROUP BY 1 HAVING flags % 3 > 0",
    "SELECT flags, count(*) FROM star GROUP BY ROLLUP (flags) HAVING flags IS NULL",
    "SELECT flags, id > 9, grouping(flags) FROM star GROUP BY CUBE (1, 2) HAVING flags < 3",
    "SELECT flags, name FROM star GROUP BY GROUPING SETS (flags, name) HAVING name IS NULL",
    "SELECT flags, (SELECT max(id) FROM star s WHERE s.flags = t.flags) FROM star t"
    " GROUP BY ROLLUP (flags)",
    "SELECT * FROM (SELECT flags, count(*) FROM star GROUP BY ROLLUP (flags)) s"
    " WHERE flags IS NULL",
    "SELECT flags, count(*) FROM star a FULL JOIN star b USING (id, flags) GROUP BY CUBE (flags)"
    " HAVING flags IS DISTINCT FROM 2",
]


def test_groups_ship_whole_and_keep_their_totals(site):
    site.stars(300)
    for query in GROUPINGS:
        assert len(plan_nodes(site.cache, query)) == 1, query
    assert_same_on_every_route(site, GROUPINGS)

    both(site, f"{LOCAL_FUNCTION}; CREATE TABLE few AS SELECT generate_series(1, 40) AS n")
    split = "SELECT twice(flags), count(*) FROM star GROUP BY ROLLUP (flags) HAVING flags IS NULL"
    assert "ROLLUP" in remote_sql(site.cache, split)[0]
    assert_same_cold_and_warm(site, [
        split,
        "SELECT flags FROM star JOIN few ON n = id GROUP BY ROLLUP (flags) HAVING flags IS NULL",
        "SELECT id FROM star WHERE id = (SELECT count(*) FROM few GROUP BY ROLLUP (n)"
        " HAVING n IS NULL)",
        "SELECT id FROM star WHERE EXISTS (SELECT FROM few WHERE n = id GROUP BY n % 2)",
    ])


def test_not_null_is_not_taken_on_trust(site):
    site.stars(200)
    site.cache.sql("ALTER FOREIGN TABLE star ALTER name SET NOT NULL")
    queries = [f"SELECT id FROM star WHERE name IS {test}" for test in ("NULL", "NOT NULL")]
    assert_same_on_every_route(site, queries)


def test_merge_reads_from_a_foreign_table(site):
    site.stars(200)
    both(site, "CREATE TABLE mine AS SELECT generate_series(1, 400, 2) AS id, 0 AS flags")
    both(site, """MERGE INTO mine USING (SELECT * FROM star WHERE id > 50) s ON s.id = mine.id
                  WHEN MATCHED AND s.flags > (SELECT avg(flags) FROM star) THEN DELETE
                  WHEN MATCHED THEN UPDATE SET flags = s.flags
                  WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.flags)""")
    site.assert_same("TABLE mine")


def test_the_store_is_vacuumed(site):
    site.cache.set("autovacuum", "off")
    site.stars(20000)
    site.cache.load()
    site.cache.evict()
    vacuums = "SELECT pg_stat_get_vacuum_count('delta.store_object'::regclass)"
    wait_until(lambda: site.cache.value(vacuums), "a vacuum")


@since(17)
def test_sql_json_is_evaluated_here_under_its_guards(site):
    site.stars(100)
    both(site, "SET TimeZone = 'Asia/Tokyo'; CREATE TABLE note AS SELECT jsonb '\"x\"' AS j")
    queries = [
        "SELECT JSON_OBJECT('id': id, 'n': name ABSENT ON NULL RETURNING jsonb)::text FROM star",
        "SELECT id FROM star WHERE id::text IS JSON SCALAR AND JSON_EXISTS(to_jsonb(id), '$')",
        "SELECT flags, JSON_ARRAYAGG(to_timestamp(id) ORDER BY id)::text FROM star GROUP BY 1",
        "SELECT json_agg_strict(to_timestamp(id) ORDER BY id)::text FROM star",
        "SELECT t.* FROM star, JSON_TABLE(to_jsonb(id), '$' COLUMNS (n int PATH '$')) t",
        "SELECT (SELECT max(CASE WHEN id < 0 THEN JSON_VALUE(j, '$' RETURNING int ERROR ON ERROR)"
        " END) FROM star) FROM note",
    ]
    assert_same_cold_and_warm(site, queries)
    for query in queries:
        assert remote_sql(site.cache, query)


@since(17)
def test_maintain_shows_no_rows(site):
    site.stars(200)
    site.cache.sql("""CREATE ROLE keeper LOGIN IN ROLE pg_maintain;
                      CREATE MATERIALIZED VIEW bright AS SELECT id FROM star WHERE vt < 6""")
    site.cache.load()
    with site.cache.connect("keeper") as keeper:
        for command in ("ANALYZE star", "VACUUM FULL delta.store_star_rows",
                        "REFRESH MATERIALIZED VIEW bright"):
            keeper.sql(command)
        assert keeper.sql("SELECT 1 FROM pg_stats WHERE tablename LIKE '%star%'") == []
        for table in ("star", "delta.store_star_rows"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                keeper.sql(f"TABLE {table}")
    site.assert_same("TABLE star", route="local")


@since(17)
def test_infinite_intervals_cross_and_are_stored(site):
    site.repository.sql("""
        CREATE TABLE wait (id int PRIMARY KEY, span interval, spans interval[]);
        INSERT INTO wait VALUES (1, 'infinity', '{NULL,-infinity}'), (2, '-1 day', '{1 day}')""")
    site.share("wait", "range(id)")
    both(site, "SET plan_cache_mode = force_generic_plan;"
               "PREPARE among(interval[]) AS SELECT id FROM wait WHERE span = ANY ($1)")
    assert_same_on_every_route(
        site,
        ["SELECT wait::text FROM wait WHERE random() < 2", "EXECUTE among('{infinity,-1 day}')"],
        tables=["wait"],
    )


@since(18)
def test_virtual_columns_are_computed(site):
    site.repository.sql("""
        CREATE TABLE t (id int PRIMARY KEY, x int, twice int GENERATED ALWAYS AS (2 * x) VIRTUAL);
        INSERT INTO t SELECT n, n FROM generate_series(1, 100) n""")
    site.share("t", "range(id)")
    queries = ["TABLE t", "SELECT t FROM t", "SELECT sum(twice) FROM t WHERE twice > 10"]
    assert_same_cold_and_warm(site, queries, "t")
    site.assert_same("SELECT id, x FROM t", route="local")
    site.repository.sql("ALTER TABLE t ALTER twice SET EXPRESSION AS (x + x + 1)")
    site.assert_same("TABLE t")

    site.repository.sql("""ALTER TABLE t ENABLE ROW LEVEL SECURITY;
                           CREATE POLICY few ON t USING (twice < 10 OR twice IS NULL)""")
    site.cache.load("t")
    assert sorted(site.cache.column("SELECT id FROM t")) == [1, 2, 3, 4]

    site.cache.sql("ALTER FOREIGN TABLE t ADD thrice int GENERATED ALWAYS AS (3 * x) VIRTUAL")
    for enabled in ("off", "on"):
        site.cache.sql(f"SET delta.enabled = {enabled}")
        assert site.cache.value("SELECT sum(thrice) FROM t") == 30
        site.cache.load("t")


@since(18)
def test_a_key_without_overlaps_is_not_searched_as_a_btree(site):
    site.repository.sql("""
        CREATE TABLE shift (n int, id int4range, span int4range,
                            PRIMARY KEY (id, span WITHOUT OVERLAPS));
        INSERT INTO shift SELECT n, '[1,2)', int4range(n, n + 1) FROM generate_series(1, 50) n""")
    site.share("shift", "range(n)")
    site.cache.load("shift")
    site.repository.sql("UPDATE shift SET n = 0 WHERE n = 7")
    site.assert_same("TABLE shift")
