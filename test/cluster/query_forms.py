"""What the tests of planning share: small tables, and ways to look at plans and routes."""

import contextlib

OBSERVATIONS = """
CREATE TABLE observation (id int PRIMARY KEY, star bigint, band text, mag float8, night date);
INSERT INTO observation
SELECT i, nullif(i * 7 % 2100, 0), (ARRAY['u', 'g', 'r', NULL])[i % 4 + 1],
       nullif(i * 37 % 101, 5) / 8.0, date '2020-01-01' + i % 400
FROM generate_series(1, 3000) i;
CREATE INDEX ON observation (star);
ANALYZE observation
"""

# Opaque to the planner, and unknown to the wrapper.
LOCAL_FUNCTION = """
CREATE FUNCTION twice(x float8) RETURNS float8 LANGUAGE plpgsql IMMUTABLE
AS 'BEGIN RETURN 2 * x; END'
"""


def both(site, statement):
    """Runs `statement` at both ends, so that the repository can be the oracle for local objects."""
    site.repository.sql(statement)
    site.cache.sql(statement)


def share_observations(site):
    site.repository.sql(OBSERVATIONS)
    site.share("observation", "range(night)")


def plan_nodes(session, query, params=None):
    def flatten(node):
        return [node, *(each for child in node.get("Plans", []) for each in flatten(child))]

    return flatten(session.value(f"EXPLAIN (VERBOSE, FORMAT JSON) {query}", params)[0]["Plan"])


def remote_sql(session, query, params=None):
    """The SQL of each part of `query`."""
    nodes = plan_nodes(session, query, params)
    return [node["Remote SQL"] for node in nodes if "Remote SQL" in node]


@contextlib.contextmanager
def shipping(session):
    session.sql("SET delta.enabled = off")
    yield
    session.sql("RESET delta.enabled")


def assert_same_on_every_route(site, queries, tables=("star",), **options):
    """Compares the repository's answers with shipped ones, then with those of the store."""
    with shipping(site.cache):
        for query in queries:
            site.assert_same(query, route="ship", **options)
    for table in tables:
        site.cache.load(table)
    for query in queries:
        site.assert_same(query, route="local", **options)


def assert_cheap(site, query, max_bytes=4000, max_round_trips=None, **options):
    with site.link.measure() as traffic:
        rows = site.assert_same(query, **options)
    assert traffic.bytes < max_bytes, (traffic.bytes, query)
    assert max_round_trips is None or traffic.round_trips <= max_round_trips, (traffic, query)
    return rows
