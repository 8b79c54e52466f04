"""The speed benchmark's measures. No test here asserts a time."""

import pytest

from bench.client import Client, QueryError
from bench.workloads import Query
from speed.timing import medians, race
from testbed.console import Failure


def test_the_sides_take_turns_at_going_first():
    calls = []

    def side(name, factor):
        return lambda item: calls.append(name) or factor * item

    assert medians([1, 2, 9], side("a", 1), side("b", 10)) == [2, 20]
    assert "".join(calls) == "abbaab"


def test_a_timed_query_gives_all_its_rows_and_its_errors(repository):
    client = Client(repository)
    many = "SELECT generate_series(1, 50000)"
    assert client.timed(many)[1] == client.rows(many)
    with pytest.raises(QueryError, match="division by zero"):
        client.timed("SELECT 1 / 0")


def test_a_wrong_route_or_answer_gives_no_time(site):
    site.stars(200)
    site.cache.load("star")
    oracle, delta = Client(site.repository), Client(site.cache)
    queries = [Query("rows", "SELECT id, vt FROM star")]
    assert len(race(queries, oracle, delta, oracle, route="local")) == 2
    with pytest.raises(Failure, match="expected the route ship"):
        race(queries, oracle, delta, oracle, route="ship")

    delta.rows("SET delta.staleness = '1h'")
    site.repository.sql("UPDATE star SET vt = 0 WHERE id = 1")
    with pytest.raises(QueryError, match="wrong answer"):
        race(queries, oracle, delta, oracle, route="local")
