"""Random queries get one answer from the repository, by shipping, and from the store.

For a longer run, or other queries, set DELTA_QUERY_COUNT and DELTA_QUERY_SEED.
"""

import os

import pytest

from query_forms import LOCAL_FUNCTION, both, share_observations, shipping
from query_generator import QueryGenerator

COUNT = int(os.environ.get("DELTA_QUERY_COUNT", 100))
SEED = int(os.environ.get("DELTA_QUERY_SEED", 1))

NOTES = """
CREATE TABLE note AS
SELECT i AS id, nullif(i * 5 % 17, 3) AS score, (ARRAY['g', 'r', NULL])[i % 3 + 1] AS band
FROM generate_series(1, 40) i;
ANALYZE note
"""


@pytest.mark.parametrize("mixed", [False, True], ids=["whole", "mixed"])
def test_generated_queries_agree(site, mixed):
    site.stars(300)
    site.repository.sql("UPDATE star SET ra = NULL, flags = NULL WHERE id % 29 = 0")
    share_observations(site)
    site.repository.sql("DELETE FROM observation WHERE id > 300; ANALYZE")
    both(site, f"{NOTES}; {LOCAL_FUNCTION}; SET jit = off")
    generator = QueryGenerator(SEED, mixed)
    queries = [generator.query() for _ in range(COUNT)]

    with shipping(site.cache):
        answers = [site.assert_same(query) for query in queries]
    assert sum(map(bool, answers)) > COUNT / 2
    for query in queries:
        site.assert_same(query)  # Whatever the policy has kept so far.
    site.cache.load("star")
    site.cache.load("observation")
    for query in queries:
        site.assert_same(query, route=None if mixed else "local")
