"""A load comes in pieces that are small in bytes, whatever the estimates said."""

import pytest

pytestmark = pytest.mark.without_answers

# Of 45 kB that do not compress, which is more than one piece may be.
ROWS = 900


@pytest.mark.parametrize("key, partition_by, tracking", [
    ("PRIMARY KEY", "none", "auto"),
    ("", "range(id)", "auto"),
    ("PRIMARY KEY", "range(id)", "immutable"),
])
def test_rows_that_have_grown_since_the_table_was_described(site, key, partition_by, tracking):
    site.repository.sql(f"""CREATE TABLE t (id int {key}, payload bytea);
        ALTER TABLE t ALTER payload SET STORAGE EXTERNAL;
        INSERT INTO t SELECT generate_series(1, {ROWS}); ANALYZE t""")
    if tracking == "auto":
        site.share("t", partition_by)
    else:
        site.share("t", None)
        site.cache.sql(f"ALTER FOREIGN TABLE t OPTIONS (partition_by '{partition_by}',"
                       " tracking 'immutable')")
    site.cache.load("t", "false")
    site.repository.sql("""UPDATE t SET payload =
        (SELECT string_agg(sha512(int4send(id * 1000 + i)), '') FROM generate_series(1, 700) i)""")
    with site.link.measure() as traffic:
        site.cache.load("t")
    assert traffic.round_trips > 4
    assert traffic.bytes < 1.05 * ROWS * 700 * 64
    site.assert_same("SELECT count(*), sum(id), sum(length(payload)) FROM t", route="local")
