"""`tracking` for all of a server's or an import's tables, and what is said as it is declared."""

import psycopg
import pytest

from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

IMPORT = "IMPORT FOREIGN SCHEMA public FROM SERVER archive INTO public"


def said_of(site, command):
    site.cache.notices.clear()
    site.cache.sql(command)
    return "\n".join(site.cache.notices)


@pytest.mark.parametrize("command", [
    f"ALTER SERVER archive OPTIONS (tracking 'immutable'); {IMPORT}",
    f"{IMPORT}; ALTER SERVER archive OPTIONS (tracking 'immutable')",
    f"{IMPORT} OPTIONS (tracking 'immutable')",
])
def test_a_published_table_keeps_its_log(site, command):
    for table in ["star", "closed"]:
        make_stars(site.repository, 500, table)
    site.repository.sql("SELECT delta.publish('star')")
    assert said_of(site, command) == (
        'caching "closed" by htm(ra, dec), because ra and dec look like a position on the sky'
    )
    for table in ["star", "closed"]:
        site.cache.load(table)
    with site.link.measure() as traffic:
        site.assert_same("TABLE closed", route="local")
    assert traffic.round_trips == 0
    site.repository.sql("UPDATE star SET vt = 0 WHERE id = 1")
    site.assert_same("TABLE star", route="pull")
    site.repository.sql("ALTER TABLE star DISABLE TRIGGER delta_log")
    for vt in range(3):
        site.repository.sql(f"UPDATE star SET vt = {vt}")
        site.assert_same("TABLE star", route="ship")


def test_a_change_of_the_servers_tracking_takes_effect(site):
    site.repository.sql("DROP EXTENSION delta")
    site.stars(500, partition_by=None)
    for change, routes in [("ADD tracking 'immutable'", "local"),
                           ("SET tracking 'checksum'", "local"), ("DROP tracking", "ship")]:
        site.repository.sql("UPDATE star SET vt = vt + 1")
        site.cache.sql(f"ALTER SERVER archive OPTIONS ({change})")
        if routes == "local":
            site.cache.load("star")
        site.assert_same("TABLE star", route=routes)
        if "checksum" in change:
            site.repository.sql("UPDATE star SET vt = 0 WHERE id = 1")
            site.assert_same("TABLE star", route="pull")


def test_the_choice_is_among_the_foreign_tables_columns(archive_site):
    site = archive_site(12)
    make_stars(site.repository, 12000)
    create = """CREATE FOREIGN TABLE {} SERVER archive
                OPTIONS (table_name 'star', tracking 'checksum')"""
    assert "by range(number)" in said_of(
        site, create.format("renamed (number bigint OPTIONS (column_name 'id'), ra float8)")
    )
    site.cache.load("renamed", "number < 500")
    assert len(site.cache.sql("SELECT * FROM renamed WHERE number < 500")) == 499
    assert site.cache.route() == "local"


@pytest.mark.parametrize("options, words", [
    ("tracking 'log'", "the table is not published"),
    ("partition_by 'htm(ra, dec)'", "the table is not published"),
    ("tracking 'checksum', partition_by 'key(name)'", "no index that begins with"),
    ("tracking 'checksum', partition_by 'range(name)'", "has type text"),
    ("tracking 'checksum', partition_by 'range(typo)'", "does not exist"),
    ("tracking 'checksum', SET table_name 'typo'", "no such table"),
])
def test_a_table_that_cannot_be_cached_says_so(site, options, words):
    site.stars(20, partition_by=None)
    said = said_of(site, f"ALTER FOREIGN TABLE star OPTIONS ({options})")
    assert said.startswith('cannot cache "star"') and words in said


def test_a_declaration_does_not_need_the_link(site):
    site.stars(20, partition_by=None)
    site.repository.sql("REVOKE SELECT ON star FROM reader")
    declare = "ALTER SERVER archive OPTIONS ({} tracking 'checksum')"
    assert "may not read" in said_of(site, declare.format("ADD"))
    restore = "BEGIN; SET LOCAL check_function_bodies = off; {}; COMMIT"
    assert said_of(site, restore.format(declare.format("SET"))) == ""
    site.link.cut(stay_down=True)
    assert said_of(site, declare.format("SET")) == ""
    site.cache.sql("DROP USER MAPPING FOR CURRENT_USER SERVER archive")
    assert said_of(site, declare.format("SET")).startswith("could not check")


def test_a_servers_immutable_tables_cannot_be_written(site):
    site.stars(20, partition_by=None)
    site.repository.sql("GRANT ALL ON star TO reader")
    site.cache.sql("ALTER SERVER archive OPTIONS (ADD tracking 'immutable')")
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
        site.cache.sql("DELETE FROM star")
    site.cache.sql("ALTER FOREIGN TABLE star OPTIONS (tracking 'checksum'); DELETE FROM star")
    assert site.assert_same("TABLE star") == []
