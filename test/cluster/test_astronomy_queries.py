"""The queries that archives document give the repository's answer, and cost little more."""

import pytest

from query_forms import assert_cheap, plan_nodes, shipping
from sky_survey import make_survey, read_queries

pytestmark = pytest.mark.without_answers


def test_documented_queries_cold_and_warm(site, shared_data):
    make_survey(site, count=50000)
    queries = read_queries(shared_data / "astronomy_queries.sql")
    queries += read_queries(shared_data / "pgsphere_queries.sql")
    site.cache.sql("SELECT FROM photoobj, specobj LIMIT 1")

    answers = []
    with shipping(site.cache):
        for query in queries:
            assert "targets" in query or len(plan_nodes(site.cache, query)) == 1, query
            answers.append(assert_cheap(site, query, ordered=True))
    assert all(answers)
    for _ in ("cold", "warm"):
        for query, answer in zip(queries, answers):
            assert site.cache.sql(query) == answer, query
        site.cache.settle()
