"""A writer keeps what it has worked out about a table, and notices when that changes."""

import pytest

from testbed.site import publish

ALL = "SELECT * FROM star"
CHANGES = {
    "curve": """SELECT delta.unpublish('star');
                SELECT delta.publish('star', partition_by => 'grid(vt 0 20)')""",
    "depth": """SELECT delta.unpublish('star');
                SELECT delta.publish('star', partition_by => 'htm(ra, dec)', depth => 1)""",
    "primary key": """ALTER TABLE star DROP CONSTRAINT star_pkey, ADD PRIMARY KEY (flags, id)""",
    "type of a position": "ALTER TABLE star ALTER ra TYPE real",
}


def import_again(site):
    site.cache.sql("DROP FOREIGN TABLE star")
    site.share("star", partition_by=None)
    site.cache.load()


def assert_writes_are_pulled(site, writer):
    """Nothing is loaded again, as it would be if the log could not be read."""
    [heap] = site.cache.column("SELECT heap FROM delta.store_tick")
    writer.sql("INSERT INTO star VALUES (5000, 12.5, 3, 1, 2, 3, 4, 5, 'new')")
    writer.sql("UPDATE star SET ra = 200, vt = 19 WHERE id = 7; DELETE FROM star WHERE id = 8")
    site.cache.load()
    site.assert_same(ALL, route="local")
    assert site.cache.column("SELECT heap FROM delta.store_tick") == [heap]


@pytest.mark.parametrize("by_writer", [True, False], ids=["itself", "another"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_writer_logs_by_the_present_definition(site, change, by_writer):
    site.stars(300)
    with site.repository.connect() as writer:
        writer.sql("UPDATE star SET ra = 1 WHERE id = 1")
        (writer if by_writer else site.repository).sql(CHANGES[change])
        import_again(site)
        assert_writes_are_pulled(site, writer)


def test_a_writer_forgets_a_definition_that_was_rolled_back(site):
    site.stars(300)
    site.cache.load()
    with site.repository.connect() as writer:
        writer.sql("BEGIN; SELECT delta.unpublish('star')")
        publish(writer, "star", "grid(vt 0 20)")
        writer.sql("UPDATE star SET vt = 1 WHERE id = 1; ROLLBACK")
        assert_writes_are_pulled(site, writer)
