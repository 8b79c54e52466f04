"""A run over the store searches an index by the values of an outer row, so a join is linear."""

import pytest

pytestmark = pytest.mark.without_answers

PARENTS = 1500
CHILDREN = 2 * PARENTS

ROWS_READ = """
SELECT pg_stat_get_xact_tuples_returned('delta.store_child_rows'::regclass)
       + sum(pg_stat_get_xact_tuples_returned(indexrelid))
FROM pg_index WHERE indrelid = 'delta.store_child_rows'::regclass
"""

FORMS = [
    "SELECT p.n, (SELECT max(c.x) FROM child c WHERE {match}) FROM parent p",
    "SELECT p.n, c.x FROM parent p, "
    "LATERAL (SELECT x FROM child c WHERE {match} ORDER BY x LIMIT 1) c",
    "SELECT p.n, c.x FROM parent p JOIN child c ON {match}",
    "SELECT p.n, c.x FROM parent p LEFT JOIN child c ON {match}",
    "SELECT p.n FROM parent p WHERE NOT EXISTS (SELECT FROM child c WHERE {match})",
]


def hold_family(site, partition_by):
    site.repository.sql(f"""
        CREATE TABLE parent AS
        SELECT n, 'p' || n AS name, ('p' || n)::char(8) AS padded, n::numeric(10, 2) AS amount,
               n % 7 AS part
        FROM generate_series(1, {PARENTS}) n;
        INSERT INTO parent (n) VALUES (-3);
        CREATE TABLE child (x int PRIMARY KEY, code text UNIQUE, n bigint, name varchar, part int);
        INSERT INTO child
        SELECT x, 'p' || x, x / 2, 'p' || x / 2, x / 2 % 7 FROM generate_series(1, {CHILDREN}) x;
        INSERT INTO child (x, name) VALUES (-1, NULL), (-2, 'p5 ');
        ANALYZE parent, child""")
    site.share("parent", "none")
    site.share("child", partition_by)
    site.cache.load("parent")
    site.cache.load("child")


def assert_linear(site, query, searches=1):
    with site.cache.transaction() as session:
        session.sql("SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off")
        before = session.value(ROWS_READ)
        assert site.assert_same(query, route="local", session=session)
        assert 0 < session.value(ROWS_READ) - before < 4 * searches * CHILDREN, query


@pytest.mark.parametrize(
    "partition_by, matches",
    [
        ("key(name)", ["c.name = p.name", "c.name = p.padded"]),
        ("key(n)", ["c.n = p.n", "p.amount = c.n"]),
        ("key(part, name)", ["c.name = p.name AND c.part = p.part"]),
        ("range(n)", ["c.n = p.n"]),
        ("none", ["c.code = p.name", "c.x = p.n"]),
    ],
)
def test_each_outer_row_reads_only_its_partners(site, partition_by, matches):
    hold_family(site, partition_by)
    # The repository has no such index, and would take its time.
    site.repository.sql("""
        CREATE INDEX ON child (name); CREATE INDEX ON child ((name::bpchar));
        CREATE INDEX ON child (n); CREATE INDEX ON child ((n::numeric))""")
    for match in matches:
        for form in FORMS:
            assert_linear(site, form.format(match=match))


def test_lists_of_outer_values_read_each_row_once(site):
    hold_family(site, "key(part, n)")
    site.repository.sql("CREATE INDEX ON child (n)")
    match = "c.n = ANY (ARRAY[p.n, p.n, NULL, p.n + 1]) AND c.part IN (p.part, 3)"
    assert_linear(site, f"SELECT p.n, (SELECT sum(x) FROM child c WHERE {match}) FROM parent p", 2)


@pytest.mark.parametrize("partition_by", ["none", "key(part)", "range(part)"])
@pytest.mark.parametrize("condition", ["x = 700", "code IN ('p5', 'p700')"])
def test_a_lookup_does_not_read_the_rest_of_its_key(site, partition_by, condition):
    hold_family(site, partition_by)
    with site.cache.transaction() as session:
        before = session.value(ROWS_READ)
        site.assert_same(f"SELECT * FROM child WHERE {condition}", route="local", session=session)
        assert 0 < session.value(ROWS_READ) - before < 10


def test_a_small_scan_gives_the_same_rows_without_the_planner(site):
    hold_family(site, "key(name)")
    for query in [
        "SELECT x FROM child WHERE name = 'p9' ORDER BY code DESC",
        "SELECT name, x, x, 7, name FROM child WHERE name IN ('p3', 'p4') ORDER BY 2 DESC",
        "SELECT FROM child WHERE name = 'p9'",
        "SELECT x FROM child WHERE name = 'p9' AND false",
        "SELECT n IS NULL FROM child WHERE name IS NULL OR name = 'p8' ORDER BY n NULLS FIRST",
        "SELECT x FROM child WHERE name IN ('p3', 'p4') ORDER BY part, x LIMIT 2 OFFSET 1",
        "SELECT part FROM child WHERE name IN ('p3', 'p4') ORDER BY 1 FETCH FIRST 1 ROW WITH TIES",
        "SELECT x FROM child WHERE name = 'p9' AND 1 / (x - 18) + 1 > 0 AND x > 18",
        "SELECT CASE x WHEN 18 THEN code END FROM child WHERE name = 'p9' ORDER BY x",
    ]:
        site.assert_same(query, route="local", ordered="ORDER BY" in query)
