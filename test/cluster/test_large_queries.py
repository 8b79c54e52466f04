"""Analysis grows with the query, can be cancelled, and gives way to shipping past its budget."""

import random
import re
import time
from pathlib import Path

import psycopg
import pytest

pytestmark = pytest.mark.without_answers

OVER_BUDGET = "too complex to analyse"


def megabytes(session, field):
    status = Path(f"/proc/{session.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) / 1024


def processor_seconds(session):
    """Unlike the clock's, these do not depend on what else the machine is doing."""
    fields = Path(f"/proc/{session.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def boxes(count):
    draw = random.Random(count)
    corners = [(draw.uniform(0, 357), draw.uniform(-60, 60)) for _ in range(count)]
    return [f"ra BETWEEN {x:.2f} AND {x + 3:.2f} AND dec BETWEEN {y:.2f} AND {y + 3:.2f}"
            for x, y in corners]


def self_joins(levels):
    steps = "".join(f", c{n + 1} AS (SELECT a.id, b.ra FROM c{n} a JOIN c{n} b ON a.id = b.id)"
                    for n in range(levels))
    return f"WITH c0 AS (SELECT id, ra FROM star WHERE ra < 30){steps} SELECT * FROM c{levels}"


def doubling_unions(levels):
    """Analysis meets the innermost column once for each of 2^levels paths."""
    query = "SELECT dec AS x FROM star WHERE id < 5"
    for _ in range(levels):
        query = f"SELECT x + x AS x FROM ({query} UNION SELECT 1) s"
    return f"WITH s AS MATERIALIZED ({query}) SELECT count(*) FROM s WHERE x > 0"


@pytest.fixture
def held(site):
    site.stars(1000)
    site.cache.load()
    return site


@pytest.mark.parametrize("levels", [10, 40])
def test_ctes_that_join_the_one_before_to_itself_keep_their_footprint(site, levels):
    site.stars(1000)
    site.cache.load("star", "ra < 40")
    assert site.assert_same(self_joins(levels), route="local")


def test_a_cte_that_is_read_too_often_serves_all_its_uses(site):
    site.stars(1000)
    site.cache.load("star", "ra < 40")
    steps = "".join(f", c{n + 1} AS (TABLE c{n} UNION TABLE c{n})" for n in range(9))
    query = (f"WITH c0 AS (SELECT id, ra FROM star){steps}"
             " SELECT id FROM c9 WHERE ra < 30 UNION ALL SELECT id FROM c9 WHERE ra > 300")
    site.assert_same(query)
    assert site.cache.route() != "local"


def test_a_cte_with_many_uses_gets_the_union_of_their_bounds(site):
    site.stars(1000)
    site.cache.load("star", "ra < 120")
    uses = " UNION ALL ".join(f"SELECT id FROM b WHERE ra BETWEEN {n} AND {n + 1}"
                              for n in range(100))
    assert site.assert_same(f"WITH a AS (TABLE star), b AS (TABLE a) {uses}", route="local")


@pytest.mark.parametrize("twice", ["x + x", "coalesce(x, x)"])
def test_subqueries_that_use_a_column_twice_are_answered_locally(held, twice):
    query = "SELECT dec AS x FROM star"
    for _ in range(28):
        query = f"SELECT {twice} AS x FROM ({query} OFFSET 0) s"
    conditions = " AND ".join(f"x > {-n}" for n in range(20))
    held.assert_same(f"SELECT count(*) FROM ({query}) s WHERE {conditions}", route="local")


def test_a_long_union_takes_memory_in_proportion(site):
    site.stars(20000)
    site.cache.load()
    before = megabytes(site.cache, "VmHWM")
    query = " UNION ALL ".join(f"SELECT id FROM star WHERE {box}" for box in boxes(600))
    assert site.assert_same(query, route="local")
    assert megabytes(site.cache, "VmHWM") - before < 150


def test_each_branch_reads_its_own_rows_and_columns(site):
    site.stars(2000)
    site.cache.load("star", "ra < 100")
    site.cache.load("star", "ra > 200 AND vt < 10")
    site.assert_same(
        "WITH east AS (SELECT id, ra FROM star WHERE ra > 210 AND vt < 9)"
        " SELECT id, (SELECT count(*) FROM star WHERE ra BETWEEN 50 AND 60) FROM east"
        " UNION ALL SELECT a.id, b.id FROM star a JOIN star b ON a.ra = b.ra WHERE a.ra < 20"
        " UNION ALL SELECT id, 0 FROM east WHERE ra > 300", route="local")


def test_a_long_list_of_positions_is_answered_locally(held):
    found = held.repository.column("SELECT ra FROM star LIMIT 50")
    members = ", ".join(map(repr, found + [n * 0.036 for n in range(10000)]))
    rows = held.assert_same(f"SELECT id FROM star WHERE ra IN ({members})", route="local")
    assert len(rows) >= len(found)


def test_a_very_long_array_keeps_its_bounds(site):
    site.stars(1000)
    site.cache.load("star", "id BETWEEN 100 AND 900")
    members = "{" + ",".join(str(100 + n * 7 % 801) for n in range(60001)) + ",NULL}"
    rows = site.assert_same(f"SELECT id FROM star WHERE id = ANY ('{members}')", route="local")
    assert len(rows) == 801


def test_a_deep_mixed_query_takes_little_more_memory_than_at_the_repository(held):
    query = "SELECT * FROM " + "(SELECT * FROM " * 200 + "star JOIN pick USING (id)"
    query += " OFFSET 0) s" * 200
    growth = []
    for session in held.repository, held.cache:
        session.sql("CREATE TABLE pick AS SELECT 1::bigint AS id")
        before = megabytes(session, "VmHWM")
        assert len(session.sql(query)) == 1
        growth.append(megabytes(session, "VmHWM") - before)
    assert growth[1] < 2 * growth[0] + 30


def test_parameters_that_repeat_or_come_out_of_order_stay_one(held):
    many = ", ".join(f"${n}" for n in range(3, 2001))
    for session in held.repository, held.cache:
        session.sql("SET plan_cache_mode = force_generic_plan")
        session.sql(f"PREPARE p AS SELECT id / $2 + $1, count(*) FROM star WHERE id IN ({many})"
                    " GROUP BY id / $2 + $1")
    call = f"EXECUTE p({', '.join(str(n * 100 if n < 3 else n) for n in range(1, 2001))})"
    assert sorted(held.cache.sql(call)) == sorted(held.repository.sql(call))
    assert held.cache.route() == "local"


def test_a_small_stack_gives_an_answer_or_the_servers_own_error(held):
    held.cache.sql("SET max_stack_depth = '100kB'")
    answered = 0
    for terms in 5, 20, 40, 60, 200, 1000:
        try:
            held.assert_same(f"SELECT id FROM star WHERE ra{' + dec' * terms} < 0")
            answered += 1
        except psycopg.errors.StatementTooComplex:
            assert terms > 20
    assert answered < 6


def test_a_query_past_its_budget_ships_and_says_so(held):
    query = doubling_unions(22)
    held.assert_same(query, route="ship")
    assert OVER_BUDGET in held.cache.decision()["reason"]
    assert OVER_BUDGET in held.cache.value("SELECT reason FROM delta.explain(%s)", [query])
    held.assert_same(doubling_unions(3), route="local")


def test_the_parts_of_a_query_share_one_budget(held):
    part = doubling_unions(17)
    held.assert_same(part, route="local")
    held.assert_same(" UNION ALL ".join([f"({part}) UNION ALL SELECT 0 WHERE random() > 2"] * 12),
                     route="ship")
    assert OVER_BUDGET in held.cache.decision()["reason"]


def test_nothing_is_analysed_while_delta_is_off(held):
    held.cache.sql("SET delta.enabled = off")
    before = processor_seconds(held.cache)
    for _ in range(10):
        held.assert_same(doubling_unions(22), route="ship")
    assert "delta.enabled" in held.cache.decision()["reason"]
    assert processor_seconds(held.cache) - before < 1


def test_a_long_cover_can_be_cancelled(held):
    """delta.load has no budget, and takes many seconds over these."""
    cones = " OR ".join(f"sind(dec) * sind({n % 80}) + cosd(dec) * cosd({n % 80})"
                        f" * cosd(ra - {n / 10}) > 0.9" for n in range(9000))
    before = processor_seconds(held.cache)
    held.cache.connection.pgconn.send_query(f"SELECT delta.load('star', '{cones}')".encode())
    while processor_seconds(held.cache) - before < 0.5:
        held.cache.connection.pgconn.consume_input()
        assert held.cache.connection.pgconn.is_busy()
        time.sleep(0.02)
    held.cache.connect().sql("SELECT pg_cancel_backend(%s)", [held.cache.pid])
    cancelled_at = processor_seconds(held.cache)
    result = held.cache.connection.pgconn.get_result()
    assert held.cache.connection.pgconn.get_result() is None
    assert result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) == b"57014"
    assert processor_seconds(held.cache) - cancelled_at < 1


def test_a_backend_that_does_not_use_the_pool_does_not_map_it(cache):
    maps = Path(f"/proc/{cache.pid}/maps")
    assert "delta pool" not in maps.read_text()
    cache.sql("SELECT * FROM delta.pool_nodes")
    assert "delta pool" in maps.read_text()
